"""Set up a batch of generalised linear models and run the right solver on it."""

from dataclasses import dataclass, replace

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.models.families import Family
from smallsample.models.kernel.adjusted import cauchy_mode, cauchy_prior, reduce_bias
from smallsample.models.kernel.basis import Basis, apply
from smallsample.models.kernel.likelihood import Likelihood
from smallsample.models.kernel.newton import finish, maximise, plain_newton
from smallsample.models.kernel.recession import proves_maximum, recession_of

METHODS = ("ml", "firth", "cauchy")


@dataclass(frozen=True)
class Solved:
    """Points (B, p) and covariances (B, p, p) in the basis of ``likelihood``.

    ``separated`` marks the problems whose maximum likelihood estimate is infinite.
    """

    likelihood: Likelihood
    points: Floats
    covariances: Floats
    converged: Bools
    separated: Bools

    @property
    def coefficients(self) -> Floats:
        """The estimates (B, p) for the caller's columns."""
        return apply(self.likelihood.basis.back, self.points)

    @property
    def covariance(self) -> Floats:
        """Their covariances (B, p, p), at a dispersion of 1."""
        back = self.likelihood.basis.back
        product = back @ self.covariances @ back.swapaxes(-1, -2)
        return (product + product.swapaxes(1, 2)) / 2


def likelihood_of(
    matrix: Floats,
    y: Floats,
    weights: Floats | None,
    offset: Floats | None,
    family: Family,
    *,
    tau: float = 0.0,
    prior: Floats | None = None,
) -> Likelihood:
    """The likelihood for a matrix of full rank. Unit weights and zero offsets cost nothing."""
    weights = None if weights is None or (weights == 1).all() else weights
    offset = None if offset is None or not offset.any() else offset
    typical = weights if weights is None or weights.ndim == 1 else weights.mean(axis=0)
    return Likelihood(Basis.of(matrix, typical, prior), y, weights, offset, family, tau)


def solve(
    matrix: Floats,
    y: Floats,
    weights: Floats | None,
    offset: Floats | None,
    family: Family,
    *,
    method: str,
    batch: int = 1,
    intercept: int | None = None,
) -> Solved:
    """Fit each problem by ``method``, one of :data:`METHODS`.

    ``intercept`` is the position of the column of ones, which has a prior of its own.
    """
    nowhere = np.zeros(batch, dtype=bool)
    with np.errstate(all="ignore"):
        if method == "cauchy":
            functions, scales = cauchy_prior(matrix, family, intercept)
            prior = functions / scales[..., None]
            likelihood = likelihood_of(matrix, y, weights, offset, family, prior=prior)
            found = cauchy_mode(likelihood, batch, functions, scales)
            return Solved(likelihood, found[0], found[2], found[1], nowhere)
        likelihood = likelihood_of(matrix, y, weights, offset, family)
        if method == "ml" or family.name == "gaussian":  # least squares has no bias to reduce
            return _maximum_likelihood(likelihood, batch)
        if family.canonical:
            return penalised(replace(likelihood, tau=0.5), batch)
        points, converged = reduce_bias(likelihood, likelihood.start(batch))
        return Solved(likelihood, points, likelihood.covariance(points), converged, nowhere)


def penalised(likelihood: Likelihood, batch: int = 1, *, augmented: bool = False) -> Solved:
    """Maximise penalised likelihoods; ``augmented`` asks for logistf's covariance."""
    with np.errstate(all="ignore"):
        points, _, converged = maximise(likelihood, likelihood.start(batch))
        covariances = likelihood.covariance(points, augmented=augmented)
    return Solved(likelihood, points, covariances, converged, np.zeros(batch, dtype=bool))


def _maximum_likelihood(likelihood: Likelihood, batch: int) -> Solved:
    solution = plain_newton(likelihood, likelihood.start(batch))
    separated = np.zeros(batch, dtype=bool)
    if likelihood.family.name != "gaussian":
        for index in np.flatnonzero(~proves_maximum(likelihood, solution.points)):
            problem = likelihood.select(slice(index, index + 1))
            regular = np.isfinite(problem.basis.back).all()
            separated[index] = regular and recession_of(problem) is not None
    points, _, converged = finish(likelihood, solution, ~separated)
    covariances = likelihood.covariance(points)
    return Solved(likelihood, points, covariances, converged & ~separated, separated)
