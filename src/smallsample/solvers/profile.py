"""Profile one objective: restricted maxima for tests, and confidence limits.

All coefficients are handled as one batch. Tests and limits read the same profile, so that the test
of a limit gives the limit's own error rate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.numerics.stacks import apply, dot
from smallsample.solvers.limits import (
    LEAST_GAIN,
    Maxima,
    bracket_limits,
    critical_root,
    joint_newton,
)
from smallsample.solvers.newton import safeguarded
from smallsample.solvers.objective import Objective, State

USUAL_ALPHA = 0.05
USUAL_ROOT = critical_root(USUAL_ALPHA)
_MOST_CELLS = 1 << 22


@dataclass(frozen=True)
class Profile:
    """An objective with its supremum ``top``; ``state`` is given if ``point`` attains that.

    The caller's coefficients are ``back @ point``, and linear functions are given on those, one a
    row. If the objective is ``cheap``, one batch of all tests and usual limits costs little more
    than either part alone, and they are found together.
    """

    objective: Objective
    back: Floats
    point: Floats
    top: float
    state: State | None = None
    cheap: bool = False

    @cached_property
    def zero_maxima(self) -> Floats:
        """The maximum with each coefficient, in turn, held at zero."""
        width = len(self.back)
        with np.errstate(all="ignore"):
            rows, wanted = self._coefficient_rows[0][:width, None], np.zeros((width, 1))
            joint = self._usual and self._usual.part(slice(width))
            return self.improve(rows, wanted, self.restricted_maxima(rows, wanted, joint)).values

    def maxima(self, functions: Floats, values: Floats) -> Floats:
        """The maximum with each function, in turn, held at its value; NaN if it was not found."""
        parts = self._parts(len(values))
        return np.concatenate(
            [self._held(functions[at, None], values[at, None]).values for at in parts]
        )

    def restricted(self, functions: Floats, values: Floats) -> tuple[Floats, float]:
        """The coefficients and the maximum with all the functions held at their values at once."""
        found = self._held(functions[None], values[None])
        return self.back @ found.points[0], float(found.values[0])

    def coefficient_limits(self, alpha: float, directions: Floats | None = None) -> Floats:
        """``limits`` for the coefficients themselves."""
        width = len(self.back)
        with np.errstate(all="ignore"):
            if alpha != USUAL_ALPHA or self._usual is None:
                return self.limits(np.eye(width), alpha, directions)
            rows, sizes = self._coefficient_rows
            ends = self.ends(rows[width:], USUAL_ROOT, joint=self._usual.part(slice(width, None)))
        return np.asarray((dot(rows[width:], ends) * sizes[width:]).reshape(2, -1).T)

    def limits(self, functions: Floats, alpha: float, directions: Floats | None = None) -> Floats:
        """Lower and upper limits (k, 2) for each function; NaN where the search failed.

        ``directions`` says where each estimate lies: 0 if finite, +1 or -1 if infinite, and NaN if
        the supremum is reached at either infinity.
        """
        both = np.concatenate([-functions, functions])
        heading = np.zeros(len(functions)) if directions is None else directions
        heading = np.concatenate([-heading, heading])
        found, bounded = np.full(len(both), np.inf), np.flatnonzero(heading <= 0)
        with np.errstate(all="ignore"):
            for part in self._parts(len(bounded)):
                rows, sizes = self.unit_rows(both[bounded[part]])
                ends = self.ends(rows, critical_root(alpha), heading[bounded[part]] < 0)
                found[bounded[part]] = dot(rows, ends) * sizes
        return np.asarray(found.reshape(2, -1).T * [-1, 1])

    def unit_rows(self, functions: Floats) -> tuple[Floats, Floats]:
        """Linear functions as unit rows in the objective's coordinates, and their lengths."""
        rows = functions @ self.back
        sizes = np.sqrt(dot(rows, rows))
        return rows / sizes[..., None], sizes

    def recentred(self) -> Profile:
        """The profile around the highest maximum that is found, if there can be several."""
        return self

    def improve(self, rows: Floats, wanted: Floats, found: Maxima) -> Maxima:
        """Restricted maxima, raised wherever a higher branch is found, if there can be several."""
        return found

    def restricted_maxima(
        self, rows: Floats, wanted: Floats, joint: Maxima | None = None
    ) -> Maxima:
        """The first maxima that are found under (B, k, p) constraints."""
        found = joint or Maxima.unknown(len(rows), len(self.point))
        if joint is None and rows.shape[1] == 1:
            found = self.joint(rows[:, 0], wanted[:, 0])
        rest = np.isnan(found.values).nonzero()[0]
        if not rest.size:
            return found
        rows, wanted = rows[rest], wanted[rest]
        # Start near the estimate, and near a linear predictor of zero.
        nearest = np.linalg.pinv(rows).astype(float)
        starts = [
            base + apply(nearest, wanted - rows @ base) for base in (self.point, 0 * self.point)
        ]
        return found.raised(rest, self.best_of(np.array(starts), rows))

    def best_of(self, starts: Floats, rows: Floats) -> Maxima:
        """The best maxima with ``rows`` held, from those starts (S, B, p) that are not NaN."""
        which, problems = np.nonzero(np.isfinite(starts).all(axis=2))
        if not which.size:
            return Maxima.unknown(*starts.shape[1:])
        objective, points = self.objective.detached(), starts.copy()
        found, _ = safeguarded(objective, starts[which, problems], rows[problems], gain=LEAST_GAIN)
        values = np.full(starts.shape[:2], -np.inf)
        points[which, problems] = found.points
        values[which, problems] = np.where(found.converged, found.values, -np.inf)
        best = values.argmax(axis=0), np.arange(len(rows))
        failed = np.where(np.isinf(values[best]), np.nan, 0.0)
        return Maxima(points[best] + failed[:, None], values[best] + failed, np.nan * failed)

    def ends(
        self,
        rows: Floats,
        root: float,
        from_infinity: Bools | bool = False,
        joint: Maxima | None = None,
    ) -> Floats:
        """The points at which unit rows reach their upper limits."""
        ends = (joint or self.joint(rows, np.full(len(rows), np.nan), root)).points
        rest = (~(dot(rows, ends - self.point) > 0)).nonzero()[0]
        if rest.size:
            ends, starts = ends.copy(), np.tile(self.point, (rest.size, 1))
            far = np.broadcast_to(from_infinity, len(rows))[rest]
            ends[rest] = self.bracket(rows[rest], starts, root, far)
        return ends

    def bracket(
        self, rows: Floats, starts: Floats, root: float, from_infinity: Bools | bool = False
    ) -> Floats:
        """``ends`` by a bracketed search from given points within the region."""
        return bracket_limits(
            self.objective.detached(),
            rows,
            starts,
            along=rows if self.state is None else rows @ self.state.inverse[0],
            tops=np.full(len(rows), self.top),
            root=root,
            from_infinity=from_infinity,
        )

    def _parts(self, count: int) -> list[slice]:
        step = max(_MOST_CELLS // len(self.point) ** 2, 1)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _held(self, functions: Floats, values: Floats) -> Maxima:
        with np.errstate(all="ignore"):
            rows, sizes = self.unit_rows(functions)
            return self.improve(rows, values / sizes, self.restricted_maxima(rows, values / sizes))

    def joint(self, rows: Floats, wanted: Floats, root: float = 0.0) -> Maxima:
        """What the joint iteration finds for ``wanted`` values or, where those are NaN, limits."""
        count = len(rows)
        if self.state is None:
            return Maxima.unknown(*rows.shape)
        same, tops = np.zeros(count, dtype=int), np.full(count, self.top)
        points, state = self.point[None].take(same, 0), self.state.select(same)
        return joint_newton(self.objective.detached(), points, state, rows, wanted, tops, root)

    @cached_property
    def _coefficient_rows(self) -> tuple[Floats, Floats]:
        """Unit rows for the tests, lower limits and upper limits, and their signed lengths."""
        sizes = np.sqrt(dot(self.back, self.back))
        rows = self.back / sizes[:, None]
        return np.concatenate([rows, -rows, rows]), np.concatenate([sizes, -sizes, sizes])

    @cached_property
    def _usual(self) -> Maxima | None:
        """``joint`` for each coefficient's test, lower limit and upper limit, if it is cheap."""
        if self.state is None or not self.cheap:
            return None
        wanted = np.zeros(3 * len(self.back))
        wanted[len(self.back) :] = np.nan
        return self.joint(self._coefficient_rows[0], wanted, USUAL_ROOT)
