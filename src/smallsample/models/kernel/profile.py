"""Profile one likelihood: constrained maxima for tests, and confidence limits.

All coefficients are handled as one batch. The joint Newton iteration of Venzon and Moolgavkar
(1988) goes first; whatever it does not settle is found by a bracketed search.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from smallsample.core.types import Bools, Floats
from smallsample.models.kernel.basis import apply, definite_inverse, dot, invert
from smallsample.models.kernel.bracket import LEAST_GAIN, search_upper_limits
from smallsample.models.kernel.joint import joint_newton
from smallsample.models.kernel.likelihood import Likelihood, State
from smallsample.models.kernel.newton import safeguarded

RUGGED_LEVERAGE = 0.5
# Once some row's predictor is this far on its own side, less leverage can give several maxima.
_NEAR_SEPARATION = 10.0
_LEVERAGE_NEAR_SEPARATION = 0.25
_MOST_COLUMNS_TO_STRETCH = 12
_MOST_COLUMNS_TO_SCATTER = 6
_MOST_CELLS = 1 << 22
_MOST_CELLS_TOGETHER = 2000
_USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class Profile:
    """One likelihood with its supremum ``top``; ``state`` is given if ``point`` attains that.

    Linear functions are given on the caller's coefficients, one a row. Without ``search``, a
    penalised likelihood is taken to have one branch.
    """

    likelihood: Likelihood
    point: Floats
    top: float
    state: State | None = None
    search: bool = True

    @classmethod
    def around(cls, likelihood: Likelihood, point: Floats, *, search: bool = True) -> Profile:
        """The profile of a likelihood whose maximum is at ``point``."""
        with np.errstate(all="ignore"):
            state = likelihood.evaluate(point[None])
        return cls(likelihood, point, float(state.value[0]), state, search)

    @property
    def attained(self) -> bool:
        """Whether the supremum is a maximum."""
        return self.state is not None

    @cached_property
    def leverages(self) -> Floats:
        """The leverage of each row, counting only rows that carry little information."""
        likelihood = self.likelihood
        basis = likelihood.penalty_basis or likelihood.basis
        information = likelihood.weighted(likelihood.pointwise(self.point[None]).expected)
        inverse = definite_inverse(basis.gram(information))
        return np.asarray(np.where(information < 2, information * basis.quadratic(inverse), 0.0)[0])

    @cached_property
    def rugged(self) -> bool:
        """Whether the penalty can outweigh the likelihood's concavity, and give several maxima."""
        if not (self.search and self.likelihood.tau and self.state is not None):
            return False
        leverages = self.state.leverage if self.likelihood.weights is None else self.leverages
        if not leverages.max() > _LEVERAGE_NEAR_SEPARATION:
            return False
        eta = self.likelihood.predictor(self.point[None])
        steep = (eta * self.likelihood.family.edge(self.likelihood.y)).max() > _NEAR_SEPARATION
        least = _LEVERAGE_NEAR_SEPARATION if steep else RUGGED_LEVERAGE
        return bool(leverages.max() > least and self.leverages.max() > least)

    @cached_property
    def zero_maxima(self) -> tuple[Floats, Floats]:
        """``maxima`` with each coefficient, in turn, held at zero."""
        width = len(self.point)
        with np.errstate(all="ignore"):
            if self._usual is None:
                return self.maxima(np.eye(width), np.zeros(width))
            points, tops = (part[:width].copy() for part in self._usual)
            return self._maxima(np.eye(width), np.zeros(width), (points, tops))

    def coefficient_limits(self, alpha: float, directions: Floats | None = None) -> Floats:
        """``limits`` for the coefficients themselves."""
        width = len(self.point)
        with np.errstate(all="ignore"):
            if alpha != _USUAL_ALPHA or self._usual is None:
                return self.limits(np.eye(width), alpha, directions)
            ends, finite = np.vstack([-np.eye(width), np.eye(width)]), np.zeros(2 * width, bool)
            found = self._upper_limits(ends, _root(alpha), finite, self._usual[0][width:])
        return np.column_stack([-found[:width], found[width:]])

    def maxima(self, functions: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The best point and objective with each function, in turn, held at its value."""
        with np.errstate(all="ignore"):
            parts = [self._maxima(functions[at], values[at]) for at in self._parts(len(values))]
        points, tops = map(np.concatenate, zip(*parts, strict=True))
        return points, tops

    def restricted(self, functions: Floats, values: Floats) -> tuple[Floats, float]:
        """The coefficients and the maximum with all the functions held at their values at once."""
        with np.errstate(all="ignore"):
            rows, sizes = self._unit_rows(functions)
            points, tops = self._restricted(rows[None], (values / sizes)[None])
        return self.likelihood.basis.back @ points[0], float(tops[0])

    def limits(self, functions: Floats, alpha: float, directions: Floats | None = None) -> Floats:
        """Lower and upper limits (k, 2) for each function; NaN where the search failed.

        ``directions`` says where each estimate lies: 0 if finite, +1 or -1 if infinite, and NaN if
        the supremum is reached at either infinity.
        """
        root = _root(alpha)
        ends = np.concatenate([-functions, functions])
        heading = np.zeros(len(functions)) if directions is None else directions
        heading = np.concatenate([-heading, heading])
        found, bounded = np.full(len(ends), np.inf), np.flatnonzero(heading <= 0)
        with np.errstate(all="ignore"):
            for part in self._parts(len(bounded)):
                chosen = bounded[part]
                found[chosen] = self._upper_limits(ends[chosen], root, heading[chosen] < 0)
        return np.asarray(found.reshape(2, -1).T * [-1, 1])

    def _parts(self, count: int) -> list[slice]:
        step = max(_MOST_CELLS // len(self.point) ** 2, 1)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _unit_rows(self, functions: Floats) -> tuple[Floats, Floats]:
        rows = functions @ self.likelihood.basis.back
        sizes = np.sqrt(dot(rows, rows))
        return rows / sizes[:, None], sizes

    def _maxima(
        self, functions: Floats, values: Floats, joint: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        rows, sizes = self._unit_rows(functions)
        wanted = values / sizes
        points, tops = joint or self._joint(rows, wanted)
        rest = np.flatnonzero(np.isnan(tops) | self.rugged)
        if rest.size:
            other_points, others = self._restricted(rows[rest, None], wanted[rest, None])
            better = np.isnan(tops[rest]) | (others > tops[rest])
            points[rest[better]], tops[rest[better]] = other_points[better], others[better]
        return points, tops

    def _restricted(self, rows: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Safeguarded maxima under (B, k, p) constraints, the best from several starts."""
        starts = self._starts(rows, wanted)
        repeated = np.tile(rows, (len(starts), 1, 1))
        likelihood = self.likelihood.detached()
        found, _ = safeguarded(likelihood, np.concatenate(starts), repeated, gain=LEAST_GAIN)
        tops = np.where(found.converged, found.values, -np.inf).reshape(len(starts), -1)
        better = tops.argmax(axis=0) * len(rows) + np.arange(len(rows))
        usable = found.converged[better]
        points = np.where(usable[:, None], found.points[better], np.nan)
        return points, np.where(usable, found.values[better], np.nan)

    def _starts(self, rows: Floats, wanted: Floats) -> list[Floats]:
        """Points that meet the constraints: near the estimate, and near a predictor of zero.

        Where there may be several branches, also the quadratic model's maximum, and points near
        multiples of the estimate, along which separated data keep their fit.
        """
        nearest, current = np.linalg.pinv(rows).astype(float), rows @ self.point
        bases = [self.point + np.zeros_like(rows[:, 0]), np.zeros_like(rows[:, 0])]
        if self.rugged and self.state is not None and len(self.point) <= _MOST_COLUMNS_TO_STRETCH:
            along = rows @ self.state.inverse[0]
            pull = apply(invert(along @ rows.swapaxes(1, 2)), wanted - current)
            bases += [self.point + apply(along.swapaxes(1, 2), pull), 3 * bases[0]]
            stretch = np.nan_to_num(dot(wanted, current) / dot(current, current)).clip(0.5, 20)
            bases.append(stretch[:, None] * self.point)
            if len(self.point) <= _MOST_COLUMNS_TO_SCATTER:  # branches lie every way around there
                spread = 1 + np.linalg.norm(bases[-1], axis=1, keepdims=True) / 2
                axes = np.concatenate([np.eye(len(self.point)), -np.eye(len(self.point))])
                bases += [bases[-1] + spread * axis for axis in axes]
        return [base + apply(nearest, wanted - apply(rows, base)) for base in bases]

    def _upper_limits(
        self, functions: Floats, root: float, from_infinity: Bools, joint: Floats | None = None
    ) -> Floats:
        rows, sizes = self._unit_rows(functions)
        level = self.top - root * root / 2
        if joint is None:
            joint, _ = self._joint(rows, np.full(len(rows), np.nan), root)
        limits = dot(rows, joint)
        rest = np.flatnonzero(~(limits > rows @ self.point))
        if rest.size:
            starts = np.tile(self.point, (rest.size, 1))
            limits[rest] = self._search(rows[rest], starts, root, from_infinity[rest])
        rest = np.flatnonzero(np.isfinite(limits) & self.rugged)
        while rest.size:  # go on wherever another branch is still above the level at the limit
            points, tops = self._restricted(rows[rest, None], limits[rest, None])
            rest, points = rest[tops > level + 1e-6], points[tops > level + 1e-6]
            if rest.size:
                limits[rest] = self._search(rows[rest], points, root, from_infinity[rest])
                rest = rest[np.isfinite(limits[rest])]
        return limits * sizes

    def _search(self, rows: Floats, starts: Floats, root: float, from_infinity: Bools) -> Floats:
        along = rows if self.state is None else rows @ self.state.inverse[0]
        spread = dot(along, rows)
        return search_upper_limits(
            self.likelihood.detached(),
            rows,
            starts,
            paths=along / spread[:, None],
            reach=np.minimum(root * np.sqrt(spread) / 2, 1.0),
            inside=np.where(from_infinity, -np.inf, dot(rows, starts)),
            top=self.top,
            root=root,
        )

    def _joint(self, rows: Floats, wanted: Floats, root: float = 0.0) -> tuple[Floats, Floats]:
        if self.state is None:
            return np.full(rows.shape, np.nan), np.full(len(rows), np.nan)
        level = self.top - root * root / 2
        return joint_newton(self.likelihood.detached(), self.point, self.state, rows, wanted, level)

    @cached_property
    def _usual(self) -> tuple[Floats, Floats] | None:
        """``_joint`` for each coefficient's test, lower limit and upper limit at the usual level.

        On a small problem, one batch of all these costs little more than either part alone.
        """
        if self.state is None or self.likelihood.basis.columns.size > _MOST_CELLS_TOGETHER:
            return None
        rows, _ = self._unit_rows(np.eye(len(self.point)))
        wanted = np.repeat([0.0, np.nan, np.nan], len(rows))
        return self._joint(np.concatenate([rows, -rows, rows]), wanted, _root(_USUAL_ALPHA))


def _root(alpha: float) -> float:
    return -float(special.ndtri(alpha / 2))
