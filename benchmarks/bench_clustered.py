"""Random-intercept fits beside ``glmer``, and how the clustered models grow."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import smallsample as ss
from benchmarks.harness import Growth, Row, grow, timed
from smallsample.r.model import model_input
from smallsample.r.session import run_r

NODES = 25
SIMULATED = "y ~ x + treated + (1 | litter)"


def litters(count: int) -> pd.DataFrame:
    """Clusters of two to eight subjects, one row each."""
    random = np.random.default_rng(count)
    litter = np.repeat(np.arange(count), random.integers(2, 9, count))
    x, treated = random.normal(size=len(litter)), litter % 2
    eta = -0.5 + 0.6 * x + 0.4 * treated + random.normal(size=count)[litter]
    y = random.binomial(1, 1 / (1 + np.exp(-eta)))
    return pd.DataFrame({"litter": litter, "x": x, "treated": treated, "y": y})


def against_glmer(job: str, formula: str, data: pd.DataFrame, repeats: int) -> Row:
    """Time both from the formula; the difference is in standard errors."""
    seconds, fit = timed(lambda: ss.glmm(formula, data, nodes=NODES), repeats=5 * repeats)
    model = model_input(fit.call)
    replies = [run_r("lme4", "glmer_estimates", model=model, nodes=NODES) for _ in range(repeats)]
    gaps = (np.append(fit.params, fit.sigma) - replies[0].value) / np.append(fit.bse, fit.sigma_se)
    return Row(
        job=job,
        peer=f"lme4::glmer(nAGQ = {NODES})",
        seconds=seconds,
        peer_seconds=min(reply.seconds for reply in replies),
        difference=float(np.abs(gaps).max()),
        tolerance=1e-2,
        target=5,
    )


def run() -> Iterator[Row]:
    formula = "cbind(survived, died) ~ treated + (1 | litter)"
    yield against_glmer("Random intercept, teratology", formula, ss.datasets.load("teratology"), 7)
    yield against_glmer("Random intercept, 5,000 clusters", SIMULATED, litters(5000), 1)


def growth() -> Iterator[Growth]:
    tables = litters(5000), litters(50_000)
    jobs = {
        "Random intercept": partial(ss.glmm, SIMULATED),
        "Exchangeable GEE": partial(ss.gee, "y ~ x + treated", cluster="litter"),
        "Quadratic exponential": partial(ss.qem, "y ~ treated", cluster="litter"),
    }
    for name, job in jobs.items():
        yield grow(name, ("5,000 clusters", "50,000"), *(partial(job, table) for table in tables))
