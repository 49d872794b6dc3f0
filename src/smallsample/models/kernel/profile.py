"""Profile one likelihood: constrained maxima for tests, and confidence limits.

All coefficients are handled as one batch. The joint Newton iteration of Venzon and Moolgavkar
(1988) goes first; whatever it does not settle is found by a bracketed search.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from smallsample.core.types import Bools, Floats, Ints
from smallsample.models.kernel.basis import apply, dot
from smallsample.models.kernel.likelihood import Likelihood, State
from smallsample.models.kernel.newton import safeguarded

# The error that remains in a limit or in the objective is of the order of this squared step.
_SQUARED_STEP = 1e-9
_JOINT_STEPS = 25
_SEARCH_STEPS = 100
_GAIN = 1e-13
_MOST_CELLS = 1 << 22

# From the problems, their points, the quadratic model's peak, its step to there and a'Va, to the
# multiple of the linear function that is added to the gradient.
Multiplier = Callable[[Ints, Floats, Floats, Floats, Floats], Floats]


@dataclass(frozen=True)
class Profile:
    """One likelihood with its supremum ``top``; ``state`` is given if ``point`` attains that.

    Linear functions are given on the caller's coefficients, one a row.
    """

    likelihood: Likelihood
    point: Floats
    top: float
    state: State | None = None

    @classmethod
    def around(cls, likelihood: Likelihood, point: Floats) -> Profile:
        """The profile of a likelihood whose maximum is at ``point``."""
        with np.errstate(all="ignore"):
            state = likelihood.evaluate(point[None])
        return cls(likelihood, point, float(state.value[0]), state)

    @property
    def attained(self) -> bool:
        """Whether the supremum is a maximum."""
        return self.state is not None

    def maxima(self, functions: Floats, values: Floats) -> Floats:
        """The maximum of the objective with each function, in turn, held at its value."""
        with np.errstate(all="ignore"):
            parts = self._parts(len(functions))
            return np.concatenate([self._maxima(functions[part], values[part]) for part in parts])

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
        root = -float(special.ndtri(alpha / 2))
        ends = np.concatenate([-functions, functions])
        heading = np.zeros(len(functions)) if directions is None else directions
        heading = np.concatenate([-heading, heading])
        found, bounded = np.full(len(ends), np.inf), np.flatnonzero(heading <= 0)
        with np.errstate(all="ignore"):
            for part in self._parts(len(bounded)):
                chosen = bounded[part]
                found[chosen] = self._upper_limits(ends[chosen], root, heading[chosen] < 0)
        return found.reshape(2, -1).T * [-1, 1]

    def _parts(self, count: int) -> list[slice]:
        step = max(_MOST_CELLS // len(self.point) ** 2, 1)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _unit_rows(self, functions: Floats) -> tuple[Floats, Floats]:
        rows = functions @ self.likelihood.basis.back
        sizes = np.sqrt(dot(rows, rows))
        return rows / sizes[:, None], sizes

    def _maxima(self, functions: Floats, values: Floats) -> Floats:
        rows, sizes = self._unit_rows(functions)
        wanted = values / sizes

        def multiplier(at: Ints, points: Floats, _: Floats, step: Floats, spread: Floats) -> Floats:
            return (wanted[at] - dot(rows[at], points + step)) / spread

        _, tops = self._joint_newton(rows, multiplier)
        rest = np.flatnonzero(np.isnan(tops))
        if rest.size:
            tops[rest] = self._restricted(rows[rest, None], wanted[rest, None])[1]
        return tops

    def _restricted(self, rows: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Safeguarded maxima under (B, k, p) constraints, the better of two starts.

        A penalised likelihood need not be concave, so one start is near the estimate and the
        other near a linear predictor of zero.
        """
        nearest = np.linalg.pinv(rows)
        cold = apply(nearest, wanted)
        warm = self.point + apply(nearest, wanted - rows @ self.point)
        likelihood, starts = self.likelihood.detached(), np.concatenate([warm, cold])
        found, _ = safeguarded(likelihood, starts, np.concatenate([rows, rows]), gain=_GAIN)
        tops = np.where(found.converged, found.values, -np.inf).reshape(2, -1)
        better = tops.argmax(axis=0) * len(rows) + np.arange(len(rows))
        usable = found.converged[better]
        points = np.where(usable[:, None], found.points[better], np.nan)
        return points, np.where(usable, found.values[better], np.nan)

    def _upper_limits(self, functions: Floats, root: float, from_infinity: Bools) -> Floats:
        rows, sizes = self._unit_rows(functions)
        level = self.top - root * root / 2

        def multiplier(_: Ints, __: Floats, peak: Floats, ___: Floats, spread: Floats) -> Floats:
            return np.sqrt(2 * (peak - level) / spread)

        limits = dot(rows, self._joint_newton(rows, multiplier)[0])
        rest = np.flatnonzero(~(limits > rows @ self.point))
        if rest.size:
            limits[rest] = self._search(rows[rest], root, from_infinity[rest])
        return limits * sizes

    def _joint_newton(self, rows: Floats, multiplier: Multiplier) -> tuple[Floats, Floats]:
        """Points where the gradient is a multiple of each row, and the objective there; or NaN."""
        batch = len(rows)
        found, tops = np.full(rows.shape, np.nan), np.full(batch, np.nan)
        if self.state is None:
            return found, tops
        likelihood = self.likelihood.detached()
        active: Ints = np.arange(batch)
        points, last = np.tile(self.point, (batch, 1)), np.full(batch, np.inf)
        state = State(*(np.repeat(part, batch, axis=0) for part in self.state))
        for iteration in range(_JOINT_STEPS):
            ascent, along = apply(state.inverse, state.gradient), apply(state.inverse, rows)
            peak, spread = state.value + dot(ascent, state.gradient) / 2, dot(along, rows)
            pull = multiplier(active, points, peak, ascent, spread)
            steps = ascent + pull[:, None] * along
            size = dot(steps, state.gradient + pull[:, None] * rows)
            points = points + steps
            done = np.abs(size) < _SQUARED_STEP
            going = ~done & (size < last * (0.7 if iteration > 2 else 2.0))
            if not going.all():
                found[active[done]] = points[done]
                tops[active[done]] = (peak - pull * pull * spread / 2)[done]
                active, points, rows, size = active[going], points[going], rows[going], size[going]
                if not active.size:
                    break
            state, last = likelihood.evaluate(points), size
        return found, tops

    def _search(self, rows: Floats, root: float, from_infinity: Bools) -> Floats:
        """Upper limits by Newton steps on the signed root, kept inside a bracket."""
        batch, likelihood = len(rows), self.likelihood.detached()
        points, paths = np.tile(self.point, (batch, 1)), rows.copy()
        inside = np.where(from_infinity, -np.inf, rows @ self.point)
        outside, reach = np.full(batch, np.inf), np.ones(batch)
        if self.state is not None:
            along = rows @ self.state.inverse[0]
            paths = along / dot(along, rows)[:, None]
            reach = np.minimum(root * np.sqrt(dot(along, rows)) / 2, 1.0)
        trial, limits = rows @ self.point + reach, np.full(batch, np.nan)
        active: Ints = np.arange(batch)
        for _ in range(_SEARCH_STEPS):
            row, here, before = rows[active], trial[active], points[active]
            shift = (here - dot(row, before))[:, None]
            start = _better_start(likelihood, before + shift * paths[active], before + shift * row)
            found, gradients = safeguarded(likelihood, start, row[:, None], gain=_GAIN)
            secant = (found.points - before) / shift
            paths[active] = np.where(np.abs(shift) > 1e-4, secant, paths[active])
            points[active] = found.points
            signed_root = np.sqrt(2 * np.maximum(self.top - found.values, 0))
            within = signed_root < root
            inside[active[within]], outside[active[~within]] = here[within], here[~within]
            newton = here - (root - signed_root) * signed_root / dot(gradients, row)
            done = found.converged & (np.abs(signed_root - root) < 1e-7) & np.isfinite(newton)
            limits[active[done]] = newton[done]
            reach[active] *= 2
            trial[active] = _next_trial(newton, inside[active], outside[active], reach[active])
            active = active[found.converged & ~done]
            if not active.size:
                break
        return limits


def _better_start(likelihood: Likelihood, first: Floats, second: Floats) -> Floats:
    values = np.nan_to_num(likelihood.evaluate(np.concatenate([first, second])).value, nan=-np.inf)
    return np.where((values[: len(first)] >= values[len(first) :])[:, None], first, second)


def _next_trial(newton: Floats, inside: Floats, outside: Floats, reach: Floats) -> Floats:
    """Newton's value if it is in the bracket; else the middle, or the far end of an open one."""
    low = np.where(np.isfinite(inside), inside, outside - reach)
    high = np.where(np.isfinite(outside), outside, inside + reach)
    fallback = np.where(np.isinf(outside), high, np.where(np.isinf(inside), low, (low + high) / 2))
    return np.where((newton > low) & (newton < high), newton, fallback)
