"""Profile limits and restricted maxima for a batch of linear functions, one a problem.

The joint Newton iteration of Venzon and Moolgavkar (1988) settles most of them in a few passes.
The rest go to a bracketed search, which needs no maximum to start from.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from smallsample.core.types import Bools, Floats, Ints
from smallsample.numerics.stacks import apply, dot
from smallsample.solvers.newton import is_sound, safeguarded
from smallsample.solvers.objective import Objective, State

LEAST_GAIN = 1e-13
"""A restricted fit stops when its objective can rise by no more than this."""

_ERROR = 1e-8  # of the objective, or of its fall from the maximum if that is below 1
_MOST_JOINT_STEPS = 25
_MOST_BRACKET_STEPS = 150
_ASTRAY = 1e4


class Maxima(NamedTuple):
    """Restricted maxima: points (B, p), values (B,) and leverages as in ``State``; or NaN."""

    points: Floats
    values: Floats
    leverage: Floats

    @classmethod
    def unknown(cls, batch: int, width: int) -> Maxima:
        """Maxima that have not been found."""
        values = np.full(batch, np.nan)
        return cls(np.full((batch, width), np.nan), values, values.copy())

    def part(self, which: Ints | slice) -> Maxima:
        """Some of the maxima."""
        return Maxima(self.points[which], self.values[which], self.leverage[which])

    def raised(self, which: Ints, other: Maxima) -> Maxima:
        """These maxima, with those at ``which`` replaced wherever ``other`` is higher."""
        better = np.isnan(self.values[which]) | (other.values > self.values[which])
        result = Maxima(*(whole.copy() for whole in self))
        for whole, part in zip(result, other, strict=True):
            whole[which[better]] = part[better]
        return result


def critical_root(alpha: float) -> float:
    """The signed root of the likelihood-ratio statistic at a two-sided limit."""
    return -float(special.ndtri(alpha / 2))


def batch_limits(objective: Objective, points: Floats, rows: Floats, alpha: float) -> Floats:
    """The limits (B, m, 2) of m linear functions, for B problems with maxima at ``points``."""
    state, root = objective.evaluate(points), critical_root(alpha)
    free, limits = np.full(len(points), np.nan), []
    for row in np.concatenate([-rows, rows]):
        unit = np.tile(row / np.linalg.norm(row), (len(points), 1))
        ends = joint_newton(objective, points, state, unit, free, state.value, root).points
        rest = np.flatnonzero(~(dot(unit, ends - points) > 0))
        ends[rest] = bracket_limits(
            objective.select(rest),
            unit[rest],
            points[rest],
            along=apply(state.inverse[rest], unit[rest]),
            tops=state.value[rest],
            root=root,
        )
        limits.append(ends @ row)
    return np.asarray(np.reshape(limits, (2, len(rows), -1)).T * [-1, 1])


def joint_newton(
    objective: Objective,
    points: Floats,
    state: State,
    rows: Floats,
    wanted: Floats,
    tops: Floats,
    roots: Floats | float,
) -> Maxima:
    """The points where the gradient is a multiple of each row.

    The iteration starts from ``points``, whose state is given. It brings each row's linear function
    to its ``wanted`` value or, where that is NaN, raises the function until the signed root of the
    fall from the maximum, ``tops``, has risen to ``roots``.
    """
    found = Maxima.unknown(*rows.shape)
    active: Ints = np.arange(len(rows))
    to_level, levels = np.isnan(wanted), tops + tops - roots * roots  # twice the level to reach
    for iteration in range(_MOST_JOINT_STEPS):
        ascent, along = apply(state.inverse, state.gradient), apply(state.inverse, rows)
        rise, spread, points = dot(ascent, state.gradient), dot(along, rows), points + ascent
        highest = state.value + state.value + rise  # twice the top of the quadratic model
        # Where that model never reaches the level, climb without a pull.
        pull = (wanted - dot(rows, points)) / spread
        np.sqrt(np.maximum(highest - levels, 0) / spread, out=pull, where=to_level)
        move = pull[:, None] * along
        points += move
        size = np.abs(dot(ascent + move, state.gradient + pull[:, None] * rows))
        if not iteration:
            fall = np.abs(tops + tops - highest + pull * pull * spread)
            last, allowed = size, _ERROR * np.minimum(fall, 1) + 1e-16
        # The error left in the objective is the squared step, times the rate at which steps shrink.
        shrinkage = size / last
        done = size * np.sqrt(np.fmin(shrinkage + 1e-4, 1)) < allowed
        going = (shrinkage < (0.7 if iteration > 4 else 4.0)) > done
        if np.count_nonzero(going) < len(going):
            ended = (done & (~to_level | (pull > 0))).nonzero()[0]
            values = (highest - pull * pull * spread) / 2
            if len(ended) == len(found.values):
                return Maxima(points, values, state.leverage)
            for whole, part in zip(found, (points, values, state.leverage), strict=True):
                whole[active[ended]] = part[ended]
            keep = going.nonzero()[0]
            if not keep.size:
                break
            active, points, rows, size = active[keep], points[keep], rows[keep], size[keep]
            wanted, to_level, levels = wanted[keep], to_level[keep], levels[keep]
            objective, allowed = objective.select(keep), allowed[keep]
        state, last = objective.evaluate(points), size
    return found


def bracket_limits(
    objective: Objective,
    rows: Floats,
    starts: Floats,
    *,
    along: Floats,
    tops: Floats,
    root: float,
    from_infinity: Bools | bool = False,
) -> Floats:
    """For each unit row (B, p), the point of its profile where the signed root rises to ``root``.

    The search takes Newton steps on the signed root, kept within a bracket. It sets out from
    ``starts``, which are within the interval unless the estimate lies at minus infinity. ``along``
    is the covariance times the row. The point is NaN where the search fails.
    """
    spread = dot(along, rows)
    points, anchors, paths = starts.copy(), starts.copy(), along / spread[:, None]
    inside = np.where(from_infinity, -np.inf, dot(rows, starts))
    outside, reach = np.full(len(rows), np.inf), np.minimum(root * np.sqrt(spread) / 2, 1.0)
    trial, limits = dot(rows, starts) + reach, np.full(rows.shape, np.nan)
    active: Ints = np.arange(len(rows))
    blocked = np.zeros(len(rows), dtype=bool)  # whether the far end is outside the model's bounds
    for _ in range(_MOST_BRACKET_STEPS):
        if not active.size:
            break
        row, here, before, anchor = rows[active], trial[active], points[active], anchors[active]
        part, shift = objective.select(active), (here - dot(row, before))[:, None]
        guesses = [
            anchor + (here - dot(row, anchor))[:, None] * row,  # taken if all are out of bounds
            before + shift * paths[active],
            here[:, None] * row,
        ]
        start = _highest(part, np.stack(guesses))
        found, gradients = safeguarded(part, start, row[:, None], gain=LEAST_GAIN)
        beyond = np.isnan(found.points[:, 0]) & (found.values == -np.inf)
        # A fit that ran off along a flat direction has lost its digits, and is no start for others.
        astray = ~found.converged & (np.abs(found.points - start).max(axis=1) > _ASTRAY)
        found.points[beyond], found.points[astray] = (
            before[beyond],
            here[astray, None] * row[astray],
        )
        secant = (found.points - before) / shift
        paths[active] = np.where((np.abs(shift) > 1e-4) & ~beyond[:, None], secant, paths[active])
        points[active] = found.points
        signed_root = np.sqrt(2 * np.maximum(tops[active] - found.values, 0))
        within = signed_root < root
        inside[active[within]], outside[active[~within]] = here[within], here[~within]
        blocked[active[~within]] = beyond[~within]
        anchors[active[within]] = found.points[within]
        newton = here - (root - signed_root) * signed_root / dot(gradients, row)
        done = found.converged & (np.abs(signed_root - root) < 1e-7) & np.isfinite(newton)
        limits[active[done]] = (found.points + (newton - here)[:, None] * row)[done]
        # An interval that reaches the model's bounds ends there.
        ended = blocked[active] & (outside[active] - inside[active] < 1e-9)
        limits[active[ended]], done = anchors[active[ended]], done | ended
        # A bracket that closes on no root had its far end on a lower branch: open it again.
        narrow = outside[active] - here < 1e-4 * (root - signed_root)
        closed = active[within & narrow & ~blocked[active]]
        outside[closed], reach[closed] = np.inf, 0.01
        reach[active] *= 2
        trial[active] = _next_trial(newton, inside[active], outside[active], reach[active])
        active = active[(np.isfinite(found.values) | beyond) & ~done]
    return limits


def _highest(objective: Objective, guesses: Floats) -> Floats:
    """Of (k, B, p) guesses, each problem's highest."""
    problems = np.arange(guesses.shape[1])
    state = objective.select(np.tile(problems, len(guesses))).evaluate(np.concatenate(guesses))
    values = np.where(is_sound(objective, state), state.value, -np.inf)
    return np.asarray(guesses[values.reshape(guesses.shape[:2]).argmax(axis=0), problems])


def _next_trial(newton: Floats, inside: Floats, outside: Floats, reach: Floats) -> Floats:
    """Newton's value if it is in the bracket; else the middle, or the far end of an open one."""
    low = np.where(np.isfinite(inside), inside, outside - reach)
    high = np.where(np.isfinite(outside), outside, inside + reach)
    fallback = np.where(np.isinf(outside), high, np.where(np.isinf(inside), low, (low + high) / 2))
    return np.where((newton > low) & (newton < high), newton, fallback)
