"""The likelihood of a random-intercept model, by adaptive Gauss-Hermite quadrature.

The intercept of a cluster is sigma * u with u standard normal. The likelihood is then smooth and
even in sigma, and sigma = 0 is an ordinary point. The rule is centred on the mode of u and scaled
by the curvature there (Ranathunga 2021, section 5.3). As in lme4 that is the expected curvature,
which differs from the observed one unless the link is canonical. Under a link that lets a mean
leave its range, the effects that would do so add nothing to the integral.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smallsample.core.checks import check_count
from smallsample.core.types import Floats
from smallsample.errors import LimitError
from smallsample.families import Pointwise
from smallsample.models.clustered.approximation import Approximation, Grade
from smallsample.models.clustered.glmm_laplace import laplace_derivatives
from smallsample.models.clustered.rows import ClusteredRows
from smallsample.numerics.hermite import gauss_hermite
from smallsample.solvers.objective import State

MAX_NODES = 1000
LARGEST_ERROR = 0.25
"""A rule is not accurate where a finer one changes the log-likelihood by this much."""

_MAX_MODE_ITERATIONS = 200
_LEAST_CURVATURE, _FARTHEST_MODE = 1e-3, 1e3
# With fewer nodes the rule says too little about the posterior to estimate the information.
_NODES_FOR_INFORMATION = 5
# The ripple at which Louis's information serves for Newton's steps, and for standard errors.
_MOST_RIPPLE, _NO_RIPPLE = 0.2, 1e-7
_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 2e-5
_NEAR_ZERO, _STEP_OFF_ZERO = 1e-3, 0.1
_FLAT = 1e-4
_FARTHEST_SIGMA, _EXACT_UNCERTAINTY = 1e4, 2.0
_ERRORS = (0.02, 0.1, LARGEST_ERROR)  # at which the grade of a rule falls


def check_nodes(nodes: object) -> int:
    """Return the size of a quadrature rule."""
    count = check_count("nodes", nodes)
    if count > MAX_NODES:
        raise LimitError(f"nodes is limited to {MAX_NODES}, and {count} were asked for.")
    return count


def finer_nodes(nodes: int) -> int:
    """The size of the rule that checks a rule of ``nodes``."""
    return max(2 * nodes + 1, 25)


@dataclass(frozen=True)
class Modes:
    """The normal approximation to each cluster's u, and the rows' derivatives at its centre."""

    centre: Floats
    spread: Floats
    rows: Pointwise


def find_modes(
    rows: ClusteredRows, eta: Floats, sigma: float, start: Floats | None = None
) -> Modes:
    """Find every cluster's mode at once, by Newton's method within a shrinking bracket."""
    concave, u = rows.family.concave, np.zeros(len(rows.starts))
    if concave and start is not None:  # otherwise the mode found could depend on the start
        u = start
    lower, upper = np.full_like(u, -np.inf), np.full_like(u, np.inf)
    if not concave:
        lower, upper = _allowed_effects(rows, eta, sigma)
        margin = np.minimum((upper - lower) / 2, 0.1)
        u = u.clip(lower + margin, upper - margin)
    last_move = np.full_like(u, np.inf)
    for _ in range(_MAX_MODE_ITERATIONS if concave else _MAX_MODE_ITERATIONS // 5):
        at = rows.pointwise(eta + sigma * u[rows.cluster])
        slope = sigma * rows.total(at.score) - u
        step = slope / np.maximum(1 + sigma**2 * rows.total(at.observed), _LEAST_CURVATURE)
        moving = np.abs(step) * (1 + abs(sigma)) > 1e-12 * (1 + np.abs(sigma * u))
        if not moving.any():
            return Modes(u, 1 / np.sqrt(1 + sigma**2 * rows.total(at.expected)), at)
        # If the curvature is at least 1, the mode lies between u and u + slope. That sum can
        # cancel to nothing when u is far out, so the bracket goes twice as far.
        reach = 2 * slope if concave else slope * _FARTHEST_MODE / (np.abs(slope) + 1e-300)
        lower = np.maximum(lower, u + np.minimum(reach, 0))
        upper = np.minimum(upper, u + np.maximum(reach, 0))
        target = u + step
        unsafe = moving & ((target < lower) | (target > upper) | (np.abs(step) > 0.8 * last_move))
        if unsafe.any():
            # Bisect on a scale that is logarithmic far out, where a bracket can span 1e80.
            target = np.where(unsafe, np.sinh((np.arcsinh(lower) + np.arcsinh(upper)) / 2), target)
        u, last_move = target, np.abs(target - u)
    return Modes(u, np.full_like(u, np.nan), at)


def _allowed_effects(rows: ClusteredRows, eta: Floats, sigma: float) -> tuple[Floats, Floats]:
    """The least and greatest u of each cluster that keep its means within their range."""
    down, up = (np.minimum.reduceat(side, rows.starts) for side in rows.room(eta))
    if sigma < 0:
        down, up = up, down
    size = abs(sigma) + 1e-300
    with np.errstate(over="ignore"):
        lower, upper = np.clip([-down / size, up / size], -_FARTHEST_MODE, _FARTHEST_MODE)
    return lower, upper


class MarginalLikelihood(Approximation):
    """The log-likelihood as a function of (coefficients, sigma / unit), with its exact gradient.

    The gradient is that of the quadrature formula, whose nodes move with the parameters, so the
    maximum is the formula's own at any number of nodes.
    """

    def __init__(
        self, rows: ClusteredRows, nodes: int, top: float = np.inf, top_error: float = 0.0
    ) -> None:
        """``top_error`` is what the finer rule adds at the maximum."""
        super().__init__(np.ones(1), top)
        self._rows, self._nodes, self.top_error = rows, nodes, top_error
        self._coarse = nodes < _NODES_FOR_INFORMATION
        self._closed_form = nodes == 1 and rows.family.canonical
        self._modes = np.zeros(len(rows.starts))
        self._exact: tuple[Floats, Floats] | None = None  # a point, and the information there

    @cached_property
    def _blocks(self) -> list[ClusteredRows]:
        return list(self._rows.pooled.blocks(max(self._nodes, 4)))

    def with_nodes(self, nodes: int) -> MarginalLikelihood:
        """The same likelihood by another rule, which starts from the latest modes."""
        other = MarginalLikelihood(self._rows, nodes)
        other._modes = self._modes.copy()
        return other

    @cached_property
    def finer(self) -> MarginalLikelihood:
        """The same likelihood by a rule that is fine enough to judge this one."""
        return self.with_nodes(finer_nodes(self._nodes))

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        value, gradient, *_ = self.integrate(point)
        return value, gradient

    def grade(self, point: Floats, value: float) -> Grade:
        if self._coarse:  # such a rule is meant as an approximation
            return super().grade(point, value)
        if abs(point[-1]) > _FARTHEST_SIGMA:
            return Grade.BROKEN
        if self.uncertainty <= _EXACT_UNCERTAINTY:
            return Grade.EXACT
        # Far below the maximum, a larger error does no harm to a test.
        error = self.finer.integrate(point)[0] - value - self.top_error
        error /= max(1.0, (self.top - value) / 2.5)
        return Grade(sum(not abs(error) < most for most in _ERRORS))

    def evaluate(self, points: Floats) -> State:
        values, gradients, information = map(np.array, zip(*map(self._at, points), strict=True))
        # At sigma = 0 the gradient in sigma vanishes even in a trough, so tilt it there.
        trough = (np.abs(points[:, -1]) < _NEAR_ZERO) & (information[:, -1, -1] < -_FLAT)
        gradients[trough, -1] = -_STEP_OFF_ZERO * information[trough, -1, -1]
        return State.of(values, gradients, information)

    def noise(self, state: State) -> Floats:
        return 1e-15 * np.abs(state.value)

    def _at(self, point: Floats) -> tuple[float, Floats, Floats]:
        louis = self._closed_form or not self._coarse
        value, gradient, information, defect = self.integrate(point, louis=louis)
        ripple = 0.0 if louis else np.inf
        if defect and np.isfinite(information).all():
            # Louis's formula is for the true integral. It serves if the ripples that the rule adds
            # are slight beside the least curvature, on the scale of log(sigma).
            least = np.abs(np.linalg.eigvalsh(information)).min() * (1 + point[-1] ** 2)
            ripple = defect * self._nodes / (least + 1e-300)
        self._exact = (point.copy(), information) if ripple < _NO_RIPPLE else None
        if not ripple < _MOST_RIPPLE:
            changes = gradient - self.gradients_around(point, _FORWARD_STEP)
            information = _symmetric(changes) / _FORWARD_STEP
        return value, gradient, information

    def information(self, point: Floats) -> Floats:
        """Minus the full Hessian; by central differences of the gradient, unless it is known."""
        if self._exact is not None and np.abs(point - self._exact[0]).max() > 1e-8:
            self._at(point)
        if self._exact is not None:
            information = _symmetric(self._exact[1])
        else:
            below, above = (self.gradients_around(point, way * _CENTRAL_STEP) for way in (-1, 1))
            information = _symmetric(below - above) / (2 * _CENTRAL_STEP)
        if point[-1] == 0 and abs(information[-1, -1]) < _FLAT:
            # Discrete data can make the maximum at sigma = 0 a quartic one. Sigma is uncorrelated
            # with the coefficients there, so their errors do not change.
            information[-1, -1] = _FLAT
        return information

    def integrate(
        self, point: Floats, *, louis: bool = False
    ) -> tuple[float, Floats, Floats, float]:
        """The value, the gradient, Louis's information if asked for, and the total defect."""
        size, sigma = len(point), float(point[-1]) * self._rows.unit
        value, gradient, information = 0.0, np.zeros(size), np.zeros((size, size))
        defect, first, self.uncertainty = 0.0, 0, 0.0
        # A trial step may overflow; the solver rejects whatever is not finite.
        with np.errstate(all="ignore"):
            for rows in self._blocks:
                eta, last = (
                    rows.predictor(point[:-1]),
                    self._modes[first : first + len(rows.starts)],
                )
                modes, first = find_modes(rows, eta, sigma, last.copy()), first + len(last)
                parts = self._integrate_block(rows, eta, sigma, modes, louis)
                last[:] = modes.centre if np.isfinite(parts[0]) else 0.0
                widest = modes.spread.max(where=modes.spread < 1, initial=0.0) * abs(point[-1])
                self.uncertainty = max(self.uncertainty, widest)
                value, gradient = value + parts[0], gradient + parts[1]
                information, defect = information + parts[2], defect + parts[3]
        units = np.append(np.ones(size - 1), self._rows.unit)
        return value, gradient * units, information * np.outer(units, units), defect

    def _integrate_block(
        self, rows: ClusteredRows, eta: Floats, sigma: float, modes: Modes, louis: bool
    ) -> tuple[float, Floats, Floats | float, float]:
        if self._closed_form and np.isfinite(modes.spread[0]):
            return *laplace_derivatives(rows, eta, sigma, modes.centre, modes.rows), 0.0
        posterior = _posterior(rows, eta, sigma, modes, self._nodes)
        gradient = _gradient(rows, eta, sigma, modes, posterior)
        if not louis:
            return posterior.value, gradient, 0.0, 0.0
        defect = float(np.abs(posterior.defect).sum())
        return posterior.value, gradient, _louis_information(rows, posterior), defect

    def modes_at(self, point: Floats) -> Modes:
        """The modes of all the clusters, found from the latest."""
        rows = self._rows.pooled
        return find_modes(
            rows, rows.predictor(point[:-1]), point[-1] * self._rows.unit, self._modes
        )


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


@dataclass(frozen=True)
class _Posterior:
    """The integrand at the nodes of one block.

    ``slopes`` are the derivatives of its logarithm, times the nodes' shares. ``defect`` is the
    derivative of each log integral in the log of the rule's spread, which is 0 for an exact rule.
    """

    value: float
    defect: Floats  # (clusters,)
    slopes: Floats  # (clusters, nodes)
    u: Floats  # (clusters, nodes)
    shares: Floats  # (clusters, nodes)
    cluster_score: Floats  # (clusters, nodes)
    score: Floats  # (n, nodes)
    curvature: Floats  # (n, nodes)


def _posterior(
    rows: ClusteredRows, eta: Floats, sigma: float, modes: Modes, nodes: int
) -> _Posterior:
    points, log_weights = gauss_hermite(nodes)
    u = modes.centre[:, None] + modes.spread[:, None] * points
    at = rows.pointwise(eta[:, None] + (sigma * u)[rows.cluster])
    terms = rows.total(at.loglik) - u**2 / 2 + (log_weights + points**2 / 2)
    highest = terms.max(axis=1)
    shares = np.exp(terms - highest[:, None])
    sums = shares.sum(axis=1)
    shares /= sums[:, None]
    value, cluster_score = (
        float((highest + np.log(sums * modes.spread)).sum()),
        rows.total(at.score),
    )
    slopes = shares * (sigma * cluster_score - u)
    defect = 1 + modes.spread * (slopes @ points)
    return _Posterior(value, defect, slopes, u, shares, cluster_score, at.score, at.observed)


def _gradient(
    rows: ClusteredRows, eta: Floats, sigma: float, modes: Modes, posterior: _Posterior
) -> Floats:
    """Return the posterior mean of the score, plus the effect of the moving centre and spread."""
    at, centre, spread, cluster = modes.rows, modes.centre, modes.spread, rows.cluster
    row_slope = at.expected * rows.family.information_slope(eta + sigma * centre[cluster], at)
    if rows.bounded:  # a row without weight may lie beyond the range
        row_slope[rows.weights == 0] = 0.0
    curvature, weight_slope = rows.total(at.observed), rows.total(row_slope)
    # Derivatives of the formula in the precision 1 / spread**2, and in the equation of the mode.
    by_precision = -0.5 * spread**2 * posterior.defect
    by_mode = (posterior.slopes.sum(axis=1) + by_precision * sigma**3 * weight_slope) / (
        1 + sigma**2 * curvature
    )
    by_eta = rows.weights * (
        np.einsum("ik,ik->i", posterior.shares[cluster], posterior.score)
        - sigma * by_mode[cluster] * at.observed
        + sigma**2 * by_precision[cluster] * row_slope
    )
    by_sigma = (
        np.vdot(posterior.shares * posterior.u, posterior.cluster_score)
        + by_mode @ (rows.total(at.score) - sigma * curvature * centre)
        + by_precision @ (2 * sigma * rows.total(at.expected) + sigma**2 * weight_slope * centre)
    )
    return np.append(by_eta @ rows.matrix, by_sigma)


def _louis_information(rows: ClusteredRows, posterior: _Posterior) -> Floats:
    """Return the posterior mean of the curvature less the posterior variance of the score."""
    matrix, u, shares = rows.matrix, posterior.u, posterior.shares
    size = matrix.shape[1] + 1
    weighted = shares[rows.cluster] * posterior.curvature
    information = np.empty((size, size))
    information[:-1, :-1] = (matrix.T * (rows.weights * weighted.sum(axis=1))) @ matrix
    information[-1, :-1] = (
        rows.weights * np.einsum("ik,ik->i", weighted, u[rows.cluster])
    ) @ matrix
    information[:-1, -1] = information[-1, :-1]
    information[-1, -1] = np.vdot(rows.total(weighted), u**2)
    scores = np.stack(
        [rows.total(posterior.score * column[:, None]) for column in matrix.T]
        + [u * posterior.cluster_score]
    )
    scores -= (scores * shares).sum(axis=2, keepdims=True)
    deviations = (scores * np.sqrt(shares)).reshape(size, -1)
    return information - deviations @ deviations.T
