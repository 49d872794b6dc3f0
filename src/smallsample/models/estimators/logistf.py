"""Firth's logistic regression as logistf fits it, and the maxima of any penalised likelihood."""

from dataclasses import dataclass

import numpy as np

from smallsample.core.types import Floats
from smallsample.families import Family
from smallsample.models.estimators.base import Estimator, Sample, Solved
from smallsample.solvers.likelihood import SMALL_LEVERAGE, Likelihood
from smallsample.solvers.maxima import profile_around
from smallsample.solvers.newton import maximise


@dataclass(frozen=True)
class Logistf(Estimator):
    """Firth's logistic regression with logistf's start, and its covariance from augmented data."""

    tau: float = 0.5
    search: bool = True

    name = "logistf"
    description = "Firth's penalised likelihood"
    reduces_bias = True
    augments_errors = True
    default_interval = "profile"

    def solve(self, sample: Sample) -> Solved:
        likelihood = sample.penalised(self.tau)
        points, _, converged = maximise(likelihood, likelihood.start(len(sample)))
        covariances = likelihood.evaluate(points, augmented=True).inverse
        return Solved(likelihood, points, covariances, converged)

    def solve_one(self, sample: Sample) -> Solved:
        likelihood = sample.penalised(self.tau)
        start = _from_zero(likelihood) if likelihood.offset is None else likelihood.start(1)
        return search_penalised(likelihood, start, search=self.search, augmented=True)

    def objection(self, family: Family) -> str | None:
        if family.binary and family.canonical and family.has_likelihood:
            return None
        return "method='logistf' is for the binomial family with the logit link."

    def penalty(self, family: Family) -> float:
        return self.tau


def _from_zero(likelihood: Likelihood) -> Floats:
    """Zero, or if all leverages are small Newton's step from there, which is least squares."""
    columns = (likelihood.penalty_basis or likelihood.basis).columns
    total = len(columns) if likelihood.weights is None else likelihood.weights.sum()
    if np.count_nonzero(np.einsum("ij,ij->i", columns, columns) > SMALL_LEVERAGE * total):
        return np.zeros((1, len(likelihood.basis.back)))
    return likelihood.basis.project(likelihood.weighted(likelihood.y - 0.5)[None]) * (4 / total)


def solve_penalised(likelihood: Likelihood, batch: int, start: Floats | None = None) -> Solved:
    """The first maximum of each penalised likelihood."""
    points, _, converged = maximise(likelihood, likelihood.start(batch) if start is None else start)
    return Solved(likelihood, points, likelihood.covariance(points), converged)


def search_penalised(
    likelihood: Likelihood, start: Floats, *, search: bool = True, augmented: bool = False
) -> Solved:
    """Climb from ``start`` and, with ``search``, on to any higher maximum that is found."""
    found = maximise(likelihood, start)
    first = profile_around(likelihood, found.points[0], search=search, augmented=augmented)
    best = first.recentred()
    notes: tuple[str, ...] = ()
    if best.top > first.top and found.converged[0]:
        notes = (
            "The penalised likelihood has more than one local maximum, because some rows have very "
            f"high leverage. The highest found is reported; it is {best.top - first.top:.3g} above "
            "the one nearest the usual start, where R may stop.",
        )
    point, converged = best.point[None], found.converged | (best.top > first.top)
    if not augmented:
        covariances = likelihood.covariance(point)
    else:
        state = best.state if best is first else None
        covariances = (state or likelihood.evaluate(point, augmented=True)).inverse
    return Solved(likelihood, point, covariances, converged, profile=best, notes=notes)
