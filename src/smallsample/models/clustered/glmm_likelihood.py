"""The likelihood of a random-intercept model, by adaptive Gauss-Hermite quadrature.

The intercept of a cluster is sigma * u with u standard normal. The likelihood is then smooth and
even in sigma, and sigma = 0 is an ordinary point. The rule is centred on the mode of u and scaled
by the curvature there (Ranathunga 2021, section 5.3). As in lme4 that is the expected curvature,
which differs from the observed one unless the link is canonical. Under a link that lets a mean
leave its range, the effects that would do so add nothing to the integral.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smallsample.core.checks import check_count
from smallsample.core.types import Floats
from smallsample.errors import LimitError
from smallsample.models.clustered.approximation import Approximation, Grade
from smallsample.models.clustered.glmm_derivatives import Integral, integral
from smallsample.models.clustered.glmm_modes import Modes, find_modes
from smallsample.models.clustered.rows import ClusteredRows
from smallsample.solvers.objective import State

MAX_NODES = 1000
LARGEST_ERROR = 0.25
"""A rule is not accurate where a finer one changes the log-likelihood by this much."""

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
        self._units = np.array([1.0] * rows.matrix.shape[1] + [rows.unit])
        # The latest point, the modes there, and their slopes in the parameters if those are known.
        self._point, self._modes = 0 * self._units, np.zeros(len(rows.starts))
        self._slopes = np.zeros((len(self._point), len(self._modes)))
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
        return self.integrate(point)[:2]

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
        return State.of(*map(np.array, zip(*map(self._at, points), strict=True)))

    def noise(self, state: State) -> Floats:
        return 1e-15 * np.abs(state.value)

    def _at(self, point: Floats) -> tuple[float, Floats, Floats]:
        hessian = self._rows.family.canonical or not self._coarse
        value, gradient, information, defect = self.integrate(point, hessian=hessian)
        ripple = 0.0 if hessian else np.inf
        if defect and np.isfinite(information).all():
            # Louis's formula is for the true integral. It serves if the ripples that the rule adds
            # are slight beside the least curvature, on the scale of log(sigma).
            least = np.abs(np.linalg.eigvalsh(information)).min() * (1 + point[-1] ** 2)
            ripple = defect * self._nodes / (least + 1e-300)
        self._exact = (point.copy(), information) if ripple < _NO_RIPPLE else None
        if not ripple < _MOST_RIPPLE:
            changes = gradient - self.gradients_around(point, _FORWARD_STEP)
            information = _symmetric(changes) / _FORWARD_STEP
        if abs(point[-1]) < _NEAR_ZERO and information[-1, -1] < -_FLAT:
            # At sigma = 0 the gradient in sigma vanishes even in a trough, so tilt it there.
            gradient[-1] = -_STEP_OFF_ZERO * information[-1, -1]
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

    def integrate(self, point: Floats, *, hessian: bool = False) -> Integral:
        """The rule at a point; its information is worked out only if it is wanted."""
        own = point * self._units
        sigma, move, self._point = float(own[-1]), own - self._point, own
        starts = self._modes + move @ self._slopes if move @ move < 1 else self._modes.copy()
        parts, first, self.uncertainty = [], 0, 0.0
        # A trial step may overflow; the solver rejects whatever is not finite.
        with np.errstate(all="ignore"):
            for rows in self._blocks:
                eta, at = rows.predictor(own[:-1]), slice(first, first + len(rows.starts))
                modes, first = find_modes(rows, eta, sigma, starts[at]), at.stop
                part, slopes = integral(rows, eta, sigma, modes, self._nodes, hessian)
                found = math.isfinite(part.value)
                self._modes[at], self._slopes[:, at] = (modes.centre, slopes) if found else (0, 0)
                widest = modes.spread.max(where=modes.spread < 1, initial=0.0) * abs(point[-1])
                self.uncertainty = max(self.uncertainty, widest)
                parts.append(part)
            value, gradient, information, defect = (
                sum(rest, one) for one, *rest in zip(*parts, strict=True)
            )
        units = self._units
        return Integral(value, gradient * units, information * units * units[:, None], defect)

    def modes_at(self, point: Floats) -> Modes:
        """The modes of all the clusters, found from the latest."""
        rows, own = self._rows.pooled, point * self._units
        return find_modes(rows, rows.predictor(own[:-1]), own[-1], self._modes)


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
