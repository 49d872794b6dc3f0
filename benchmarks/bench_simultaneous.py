"""The exact critical value beside multcomp's, and how families and bands grow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import smallsample as ss
from benchmarks.harness import Growth, Row, grow, timed
from smallsample.numerics.multivariate import TOLERANCE
from smallsample.r.session import call_r

# confint(glht) asks for probabilities to 1e-3, and the density at the quantile is about 0.13.
MULTCOMP_ACCURACY = 8e-3


def groups(levels: int, *, balanced: bool = False) -> ss.Fit:
    """A binomial one-way layout."""
    counts = np.random.default_rng(0).integers(10, 40, (2, levels))
    yes, no = np.full((2, levels), 20) if balanced else counts
    data = pd.DataFrame({"cell": [f"g{k:02}" for k in range(levels)], "yes": yes, "no": no})
    return ss.glm("cbind(yes, no) ~ cell", data)


def beside_multcomp(job: str, fit: ss.Fit, *, target: float, repeats: int) -> Row:
    """Our whole call, with its p-values, against R's ``confint`` alone, timed inside R."""
    seconds, ours = timed(lambda: ss.simultaneous(fit, ss.pairwise("cell")))
    arrays = {
        "estimate": fit.params.to_numpy(),
        "covariance": fit.covariance.to_numpy(),
        "rows": ours.contrasts.to_numpy(),
    }
    runs = [call_r("multcomp", "timed_quantile", **arrays) for _ in range(repeats)]
    gap = abs(ours.critical_value - runs[0]["value"])
    peer_seconds = min(run["seconds"] for run in runs)
    return Row(job, "multcomp confint(glht)", seconds, peer_seconds, gap, MULTCOMP_ACCURACY, target)


def run() -> Iterator[Row]:
    data = ss.datasets.load("depression")
    fit = ss.glm("cbind(high, low) ~ cell", data.assign(cell=data["age"] + " " + data["group"]))
    yield beside_multcomp("Exact intervals, 15 depression pairs", fit, target=5, repeats=3)
    balanced = groups(20, balanced=True)
    seconds, ours = timed(lambda: ss.simultaneous(balanced, ss.pairwise("cell")))
    gap = abs(ours.critical_value - stats.studentized_range.ppf(0.95, 20, np.inf) / np.sqrt(2))
    job = "Exact intervals, 190 balanced pairs"
    yield Row(job, "the studentised range, for accuracy", seconds, None, gap, TOLERANCE, budget=5)


def run_slow() -> Iterator[Row]:
    yield beside_multcomp("Exact intervals, 190 pairs", groups(20), target=1, repeats=1)


def growth() -> Iterator[Growth]:
    few, many = groups(7), groups(21)
    yield grow(
        "Exact simultaneous intervals",
        ("21 pairs", "210 pairs"),
        lambda: ss.simultaneous(few, ss.pairwise("cell")),
        lambda: ss.simultaneous(many, ss.pairwise("cell")),
    )
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"x": generator.normal(size=10_000), "y": generator.poisson(2, 10_000)})
    small, large = (ss.glm("y ~ ns(x, 4)", data[:n], family="poisson") for n in (1000, 10_000))
    yield grow(
        "Corrected tube band of a spline",
        ("1,000 rows", "10,000 rows"),
        lambda: ss.band(small, {"x": (-2, 2)}, method="tube-corrected"),
        lambda: ss.band(large, {"x": (-2, 2)}, method="tube-corrected"),
    )
