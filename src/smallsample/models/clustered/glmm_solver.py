"""Maximise the likelihood of a random-intercept model, at the edges of its range too."""

from dataclasses import dataclass, replace

import numpy as np

from smallsample.core.types import Floats
from smallsample.models.clustered.ascent import Point, maximise
from smallsample.models.clustered.clusters import Clusters
from smallsample.models.clustered.coordinates import Coordinates, ignoring_clusters
from smallsample.models.clustered.glmm_likelihood import ClusteredRows, MarginalLikelihood
from smallsample.models.clustered.maximum import Maximum
from smallsample.models.problem import Problem

_STARTING_SIGMA = 0.8
# A sigma that raises the log-likelihood by less than this share of its size is rounding error.
_NO_GAIN = 1e-12
# A rule of this size is accurate up to this sigma, so an ascent that passes it is running away.
_RUNAWAY_NODES, _RUNAWAY_SIGMA = 101, 5.0


@dataclass(frozen=True)
class InterceptSolution:
    """``rows`` are in the finite coordinates, and separated ones among them have no weight.

    ``independent`` is the log-likelihood at sigma = 0; like the peak's, it lacks the constant.
    ``sigma`` is infinite if the likelihood rises for ever in it, and NaN if it is undetermined.
    """

    maximum: Maximum
    rows: ClusteredRows
    independent: float
    sigma: float

    @property
    def predictor(self) -> Floats:
        """The finite part of the linear predictor of ``rows``."""
        return self.rows.matrix @ self.maximum.peak.position[:-1] + self.rows.offset


def sorted_rows(
    problem: Problem, clusters: Clusters, back: Floats, weights: Floats
) -> ClusteredRows:
    """The rows in the order of their clusters, with the model matrix times ``back``."""
    order = np.argsort(clusters.codes, kind="stable")
    codes = clusters.codes[order]
    return ClusteredRows(
        problem.family,
        (problem.matrix @ back)[order],
        problem.design.offset[order],
        problem.outcome.y[order],
        weights[order],
        codes,
        np.flatnonzero(np.diff(codes, prepend=-1)),
    )


def has_replicates(problem: Problem, clusters: Clusters, weights: Floats) -> bool:
    """Whether sigma can be estimated: one yes-or-no outcome a cluster says nothing about it."""
    if problem.family.name == "poisson":
        return bool(weights.any())
    return bool(max(clusters.total(np.sign(weights)).max(), weights.max()) > 1)


def solve_intercept(problem: Problem, clusters: Clusters, nodes: int) -> InterceptSolution:
    """Find the maximum over the coefficients and sigma >= 0."""
    fixed, start = ignoring_clusters(problem)
    all_weights = problem.outcome.weights
    weights = np.where(fixed.separated(len(all_weights)), 0.0, all_weights)
    rows = sorted_rows(problem, clusters, fixed.basis, weights)
    likelihood = MarginalLikelihood(rows, nodes)
    eta = rows.matrix @ start + rows.offset
    independent = float(rows.weights @ problem.family.pointwise(eta, rows.y).loglik)
    start = np.append(start, _STARTING_SIGMA)

    if not has_replicates(problem, clusters, weights):
        peak, reached, sigma = _nowhere(start), False, np.nan
    elif _runs_away(rows, start):
        peak, reached, sigma = _nowhere(start), False, np.inf
    else:
        peak, reached = maximise(likelihood, start)
        if peak.value <= independent + _NO_GAIN * (1 + abs(independent)):
            peak, reached = likelihood.at(np.append(start[:-1], 0.0)), True
        elif peak.position[-1] < 0:
            peak = likelihood.at(np.append(peak.position[:-1], -peak.position[-1]))
        sigma = float(peak.position[-1])

    def whole() -> MarginalLikelihood:
        return MarginalLikelihood(sorted_rows(problem, clusters, fixed.back, all_weights), nodes)

    maximum = Maximum(likelihood, _with_sigma(fixed), peak, reached, whole)
    return InterceptSolution(maximum, rows, independent, sigma)


def _with_sigma(fixed: Coordinates) -> Coordinates:
    """The coordinates of the coefficients, with sigma itself as the last one."""
    recession = fixed.recession
    if recession is not None:
        recession = replace(recession, span=np.pad(recession.span, [(0, 1), (0, 0)]))
    return Coordinates(_bordered(fixed.back), _bordered(fixed.finite), recession)


def _bordered(matrix: Floats) -> Floats:
    bordered = np.zeros((matrix.shape[0] + 1, matrix.shape[1] + 1))
    bordered[:-1, :-1], bordered[-1, -1] = matrix, 1.0
    return bordered


def _nowhere(start: Floats) -> Point:
    unknown = np.full_like(start, np.nan)
    return Point(unknown, np.nan, unknown, None)


def _runs_away(rows: ClusteredRows, start: Floats) -> bool:
    """Whether sigma is infinite because no cluster has both a success and a failure.

    Any rule of fixed size has a maximum at some finite sigma even then, made by its own error.
    """
    if rows.family.name != "binomial" or (rows.total(rows.y) * rows.total(1 - rows.y)).any():
        return False
    peak, _ = maximise(MarginalLikelihood(rows, _RUNAWAY_NODES), start, tolerance=1e-6)
    return bool(abs(peak.position[-1]) > _RUNAWAY_SIGMA)


def quadrature_error(solution: InterceptSolution, nodes: int) -> tuple[float, float]:
    """How a rule of ``nodes`` changes the log-likelihood, and about how far it moves the estimates.

    The move is one Newton step, measured in standard errors.
    """
    maximum = solution.maximum
    finer = MarginalLikelihood(solution.rows, nodes).evaluate(maximum.peak.position)
    move = np.sqrt(finer.gradient @ maximum.spread @ finer.gradient)
    return finer.value - maximum.peak.value, float(move)
