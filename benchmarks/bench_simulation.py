"""A coverage study at n = 50, against a loop over R's glm and brglmFit on the same responses."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

import smallsample as ss
from benchmarks.harness import Growth, Row, grow, timed
from smallsample.r.session import run_r
from smallsample.simulation import CoverageStudy
from smallsample.simulation.chunks import chunk_generator
from smallsample.simulation.draws import draw_responses

RUNS = 2000  # one chunk
X = np.linspace(-2, 2, 50)
TRUTH = (-0.5, 0.8)


def study(estimator: str, runs: int, interval: str = "wald") -> CoverageStudy:
    options = {"estimators": estimator, "intervals": interval, "runs": runs, "progress": False}
    return ss.simulate_coverage("y ~ x", {"x": X}, TRUTH, **options)


def against_loop(estimator: str, peer: str) -> Row:
    """Our time includes the draws and tables. The difference is in coverage, bias and length."""
    seconds, result = timed(partial(study, estimator, RUNS))
    means = special.expit(TRUTH[0] + TRUTH[1] * X)
    responses = draw_responses(chunk_generator(0, 0, 0), RUNS, means)
    reply = run_r(
        "coverage_loop", "slope_fits", x=X, responses=responses, reduce_bias=estimator == "firth"
    )
    errors, reach = reply.value[:, 0] - TRUTH[1], special.ndtri(0.975) * reply.value[:, 1]
    theirs = [np.mean(np.abs(errors) <= reach), errors.mean(), 2 * reach.mean()]
    ours = result.to_frame().iloc[1][["coverage", "bias", "length"]].to_numpy(dtype=float)
    return Row(
        job=f"Coverage study, {RUNS:,} runs at n = {len(X)}, {estimator}",
        peer=peer,
        seconds=seconds,
        peer_seconds=reply.seconds,
        difference=float(np.abs(ours - theirs).max()),
        tolerance=1e-4,  # R's default stopping rule; one run more or less covered is 5e-4
        target=50,
    )


def run() -> Iterator[Row]:
    yield against_loop("ml", "a loop over glm")
    yield against_loop("firth", "a loop over brglmFit")


def growth() -> Iterator[Growth]:
    few, many = (partial(study, "firth", runs, "profile") for runs in (4000, 40_000))
    yield grow("Coverage of Firth's profile limits", ("4,000 runs", "40,000 runs"), few, many)
