"""Designs that use uncertain prior information, beside R's ciuupi and ciuupi2."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import smallsample as ss
from benchmarks.harness import Growth, Row, grow, timed
from smallsample.prior import CIUUPIDesign
from smallsample.prior.assessment import clear_cache
from smallsample.r.session import run_r
from smallsample.r.tools.ciuupi_design import r_settings


def uncached(rho: float, df: int | None = None, intervals: int | None = None) -> CIUUPIDesign:
    """Solve for the standard lambda, and find the true minimum coverage."""
    clear_cache()
    return ss.ciuupi_design(rho, df=df, intervals=intervals)


def against_r(job: str, peer: str, rho: float, df: int | None, target: float) -> Row:
    """The difference is the largest in b or s at the knots."""
    seconds, design = timed(partial(uncached, rho, df))
    reply = run_r("ciuupi", "solve_design", design=r_settings(design.settings))
    difference = float(np.abs(design.bsvec - reply.value["bsvec"]).max())
    return Row(job, peer, seconds, reply.seconds, difference, 1e-3 if df else 5e-4, target)


def run() -> Iterator[Row]:
    def precise() -> CIUUPIDesign:
        clear_cache()
        return ss.ciuupi_design(-0.7071, df=8, precise=True)

    seconds, design = timed(precise)
    job = "Precise prior-information design, 8 degrees of freedom"
    yield Row(job, "nominal coverage", seconds, None, 0.95 - design.min_coverage, 1e-6, budget=1)


def run_slow() -> Iterator[Row]:
    job = "Prior-information design, "
    yield against_r(job + "known variance", "ciuupi::bs_ciuupi", -0.399855, None, 500)
    yield against_r(job + "76 degrees of freedom", "ciuupi2::bsciuupi2", -0.707, 76, 1000)


def growth() -> Iterator[Growth]:
    def interval(rows: int) -> object:
        random = np.random.default_rng(rows)
        data = pd.DataFrame({"x": random.normal(size=rows), "z": random.normal(size=rows)})
        data["y"] = random.binomial(1, 1 / (1 + np.exp(-0.5 - data["x"])))
        fit = ss.glm("y ~ x + z", data)
        return partial(ss.ciuupi, fit, theta="-((Intercept) + z) / x", tau="z")

    job, sizes = "Likelihood interval with prior information", ("5,000 rows", "50,000 rows")
    yield grow(job, sizes, interval(5000), interval(50_000))
    few, many = partial(uncached, 0.6, intervals=3), partial(uncached, 0.6, intervals=30)
    yield grow("Prior-information design", ("3 intervals", "30 intervals"), few, many)
