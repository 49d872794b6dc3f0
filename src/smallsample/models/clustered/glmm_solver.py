"""Maximise the likelihood of a random-intercept model, at the edges of its range too."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from smallsample.core.types import Floats
from smallsample.errors import DataError
from smallsample.models.clustered.approximation import CheckedProfile
from smallsample.models.clustered.clusters import Clusters
from smallsample.models.clustered.glmm_likelihood import MarginalLikelihood
from smallsample.models.clustered.glmm_modes import Modes
from smallsample.models.clustered.maximum import Maximum
from smallsample.models.clustered.rows import ClusteredRows, IndependentFit
from smallsample.models.problem import Problem
from smallsample.numerics.stacks import definite_inverse
from smallsample.solvers.limits import critical_root
from smallsample.solvers.newton import maximise, safeguarded

_STARTING_SIGMA, _MODERATE_VARIANCE, _CLEAR = 0.8, 2.0, 3.0
_ROUGH_NODES, _MANY_ROWS = 7, 2000
# A sigma that raises the log-likelihood by less than this share of its size is rounding error.
_NO_GAIN = 1e-12
# A rule of this size is accurate up to this sigma, so an ascent that passes it is running away.
_RUNAWAY_NODES, _ACCURATE_SIGMA = 101, 5.0
_LARGEST_ERROR_AT_LIMIT = 0.02
_INEXACT_LIMIT = (
    "The quadrature is not accurate as far out as the upper limit of sigma, so that limit, and "
    "any wide limits of the coefficients, are rough. Use more nodes."
)


@dataclass(frozen=True)
class InterceptMaximum(Maximum):
    """``rows`` are along the finite axes, and separated ones among them have no weight.

    The log-likelihoods lack the family's constant. ``sigma`` is infinite if the likelihood rises
    for ever in it, and NaN if it is undetermined. ``finer_change`` is what a finer rule adds to
    the log-likelihood, and ``finer_gradient`` its gradient.
    """

    likelihood: MarginalLikelihood
    rows: ClusteredRows
    nodes: int
    sigma: float
    finer_change: float
    finer_gradient: Floats
    modes: Modes | None

    def last_limits(self, alpha: float) -> Floats:
        if not self.converged:
            return np.full(2, np.nan)
        profile, root, unit = self.finite, critical_root(alpha), self.back[-1, -1]
        level, along = profile.top - root**2 / 2, np.eye(len(profile.point))[-1:]
        # The likelihood is even in sigma, so a search can end on the mirror image of a limit.
        with np.errstate(all="ignore"):
            far = profile.ends(along, root)[0]
            lower = 0.0 if self.independent >= level else abs(profile.ends(-along, root)[0, -1])

        def excess(sigma: float) -> float:
            return float(profile.maxima(np.eye(len(self.back))[-1:], np.array([sigma]))[0] - level)

        lower *= unit
        if not lower <= self.sigma:
            lower = np.nan
            with suppress(ValueError):  # a restricted fit may fail
                lower = optimize.brentq(excess, 0.0, self.sigma, xtol=1e-9)
        if abs(far[-1]) > _ACCURATE_SIGMA and self.nodes > 1:
            error = MarginalLikelihood(self.rows, 4 * self.nodes).integrate(far)[0] - level
            if not abs(error - self.finer_change) < _LARGEST_ERROR_AT_LIMIT:
                self.likelihood.doubts[_INEXACT_LIMIT] = True
        return np.array([lower, abs(far[-1]) * unit])

    @property
    def finer_move(self) -> float:
        """How many standard errors one Newton step under the finer rule moves the estimates."""
        assert self.finite.state is not None
        gradient = self.finer_gradient
        return float(np.sqrt(gradient @ self.finite.state.inverse[0] @ gradient))


def has_replicates(problem: Problem, clusters: Clusters, weights: Floats) -> bool:
    """Whether sigma can be estimated: one yes-or-no outcome a cluster says nothing about it."""
    if not problem.family.binary:
        return bool(weights.any())
    return bool(max(clusters.total(np.sign(weights)).max(), weights.max()) > 1)


def solve_intercept(problem: Problem, clusters: Clusters, nodes: int) -> InterceptMaximum:
    """Find the maximum over the coefficients and sigma >= 0."""
    plain, all_weights = IndependentFit.of(problem), problem.outcome.weights
    weights = np.where(plain.separated, 0.0, all_weights)
    rows = ClusteredRows.of(problem, clusters, plain.back @ plain.axes, weights)
    likelihood, start = MarginalLikelihood(rows, nodes), np.append(plain.start, _STARTING_SIGMA)
    position, top, converged = start * np.nan, np.nan, False
    information = np.outer(position, position)
    if not has_replicates(problem, clusters, weights):
        sigma = np.nan
    elif _runs_away(rows, start):
        sigma = np.inf
    else:
        if rows.bounded:
            start = _within_range(likelihood, start, rows)
        elif rows.family.concave:
            start = _by_moments(rows.pooled, start)
        with np.errstate(all="ignore"):
            if nodes > 2 * _ROUGH_NODES and len(rows.y) > _MANY_ROWS and rows.family.concave:
                likelihood, start = _head_start(likelihood, start, nodes)
            position, top, converged = (part[0] for part in maximise(likelihood, start[None]))
        if top <= plain.loglik + _NO_GAIN * (1 + abs(plain.loglik)):
            position, top, converged = np.append(plain.position, 0.0), plain.loglik, True
        position[-1] = abs(position[-1])
        sigma, information = float(position[-1]) * rows.unit, likelihood.information(position)
        if rows.bounded and not (converged and np.isfinite(information).all()):
            raise out_of_range(rows)

    change, gradient = 0.0, np.zeros_like(position)
    if 0 < sigma < np.inf:
        value, gradient = likelihood.finer.gradient(position)
        change = value - top

    def whole() -> MarginalLikelihood:
        every_row = ClusteredRows.of(problem, clusters, plain.back, all_weights)
        return MarginalLikelihood(every_row, nodes, top, change)

    likelihood.top, likelihood.top_error = top, change
    return InterceptMaximum.at(
        likelihood,
        position,
        float(top),
        information,
        **plain.with_further(1, rows.unit),
        kind=CheckedProfile,
        converged=converged,
        whole=whole,
        likelihood=likelihood,
        rows=rows,
        nodes=nodes,
        sigma=sigma,
        finer_change=change,
        finer_gradient=gradient,
        modes=likelihood.modes_at(position) if np.isfinite(sigma) else None,
    )


def _by_moments(rows: ClusteredRows, start: Floats) -> Floats:
    """A start from the scatter of the clusters' scores, if they vary clearly but moderately."""
    at = rows.pointwise(rows.predictor(start[:-1]))
    scores, sums = rows.total(at.score), rows.total(at.expected) + 1e-300
    excess = scores @ (scores / sums) - len(sums)
    variance = excess / sums.sum()
    if not (excess > _CLEAR * np.sqrt(2 * len(sums)) and variance < _MODERATE_VARIANCE):
        return start
    # To second order, this change of the predictors keeps the means as the effects are added.
    weighted = rows.matrix.T * (rows.weights * at.expected)
    shift = definite_inverse((weighted @ rows.matrix)[None])[0] @ weighted @ at.bend * variance / 2
    moved = np.append(start[:-1] - shift, np.sqrt(variance) / rows.unit)
    return moved if np.isfinite(moved).all() else start


def _head_start(
    likelihood: MarginalLikelihood, start: Floats, nodes: int
) -> tuple[MarginalLikelihood, Floats]:
    """The likelihood and a start from a small rule, whose steps are cheap."""
    rough = likelihood.with_nodes(_ROUGH_NODES)
    found, _ = safeguarded(rough, start[None], gain=1e-2)
    usable = found.converged[0] and _STARTING_SIGMA / 4 < found.points[0, -1] < _ACCURATE_SIGMA
    return (rough.with_nodes(nodes), found.points[0]) if usable else (likelihood, start)


def _within_range(likelihood: MarginalLikelihood, start: Floats, rows: ClusteredRows) -> Floats:
    """The start, with a sigma so small that every cluster's mode gives valid means."""
    for shrinkage in 0.5 ** np.arange(10):
        point = np.append(start[:-1], start[-1] * shrinkage)
        if np.isfinite(likelihood.integrate(point)[1]).all():
            return point
    raise out_of_range(rows)


def out_of_range(rows: ClusteredRows) -> DataError:
    """The error for a link under which the cluster effects leave no valid mean."""
    family = rows.family
    return DataError(
        f"glmm cannot fit these data with the {family.link.name} link: the cluster effects take "
        "some mean to the edge of its range, where the quadrature does not apply. Use "
        f"link={family.links[0]!r}, or gee() for population effects on this scale."
    )


def _runs_away(rows: ClusteredRows, start: Floats) -> bool:
    """Whether sigma is infinite because no cluster has both a success and a failure.

    Any rule of fixed size has a maximum at some finite sigma even then, made by its own error.
    """
    if (
        not rows.family.binary
        or rows.bounded
        or (rows.total(rows.y) * rows.total(1 - rows.y)).any()
    ):
        return False
    with np.errstate(all="ignore"):
        found, _ = safeguarded(MarginalLikelihood(rows, _RUNAWAY_NODES), start[None], gain=1e-6)
    return bool(abs(found.points[0, -1]) > _ACCURATE_SIGMA)
