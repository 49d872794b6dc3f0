"""One step towards the extreme of a function over a region, for many functions at once.

With the statistic's quadratic model ``D + 2 g'd + d'Hd`` and the function's gradient ``a``, the
best step is ``d = H^-1 (t a - g)``, where the multiplier ``t`` puts the model on the threshold.
For a linear model that is the exact answer. Otherwise it is a Gauss-Newton step, whose rate of
convergence depends on the model's intrinsic curvature and not on how it is parameterised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.models.nonlinear.region import Region

#: A step is at most this many times its start's distance from the centre, or radii if more.
LONGEST_STEP = 10.0
_RIDGE = 1e-14
_TINY = 1e-280


class Iterates:
    """The state of B searches. One array holds it, so that selecting searches is one operation."""

    def __init__(self, table: Floats, count: int) -> None:
        self.table = table
        self.count = count
        self.statistic = table[:, 0]
        self.objective = table[:, 1]
        self.point = table[:, 2 : 2 + count]
        self.slope = table[:, 2 + count : 2 + 2 * count]
        self.gradient = table[:, 2 + 2 * count : 2 + 3 * count]
        self.curvature = table[:, 2 + 3 * count :].reshape(-1, count, count)

    def select(self, chosen: Bools) -> Iterates:
        """The chosen searches."""
        return Iterates(self.table[chosen], self.count)

    def where(self, chosen: Bools, others: Iterates) -> Iterates:
        """These states where chosen, and the other states elsewhere."""
        return Iterates(np.where(chosen[:, None], self.table, others.table), self.count)


class Step(NamedTuple):
    """A proposed step for each search."""

    move: Floats  # (B, p)
    multiplier: Floats  # (B,); zero if the quadratic model cannot reach the region
    size: Floats  # (B,), the squared length of the move in the damped curvature
    length: Floats  # (B,), the length of the move in radii
    damping: Floats  # (B,), as used


def propose(region: Region, state: Iterates, damping: Floats, level: Bools) -> Step:
    """The next step of each search, damped further if it would be too long.

    Where ``level`` is set, the step lowers the statistic and leaves the objective as it is.
    """
    longest = LONGEST_STEP * np.maximum(1.0, region.radii(state.point - region.centre))
    step = _damped_step(region, state, damping, level)
    for _ in range(4):
        too_long = step.length > longest
        if not too_long.any():
            break
        needed = 2 * step.size / (region.threshold * step.length * longest)
        step = _damped_step(region, state, np.where(too_long, needed, step.damping), level)
    return step


def _damped_step(region: Region, state: Iterates, damping: Floats, level: Bools) -> Step:
    curvature = state.curvature + damping[:, None, None] * region.metric
    diagonal = np.einsum("bii->bi", curvature)
    diagonal += _RIDGE * diagonal + 1e-40 * np.diag(region.metric)
    room = region.threshold - state.statistic
    if np.isfinite(region.lower).any() or np.isfinite(region.upper).any():
        move, multiplier = _bounded_move(region, state, curvature, room, level)
    else:
        move, multiplier = _free_move(curvature, state.slope, state.gradient, room, level)
    size = np.einsum("bi,bij,bj->b", move, curvature, move)
    return Step(move, multiplier, np.abs(size), region.radii(move), damping)


def _free_move(
    curvature: Floats,
    slope: Floats,
    gradient: Floats,
    room: Floats,
    level: Bools,
) -> tuple[Floats, Floats]:
    sides = np.stack([slope, gradient], axis=2)
    solved = np.linalg.solve(curvature, sides)
    products = sides.transpose(0, 2, 1) @ solved
    reach = np.maximum(products[:, 1, 1], _TINY)
    to_boundary = np.sqrt(np.maximum(room + products[:, 0, 0], 0.0) / reach)
    multiplier = np.where(level, products[:, 0, 1] / reach, to_boundary)
    return multiplier[:, None] * solved[:, :, 1] - solved[:, :, 0], multiplier


def _bounded_move(
    region: Region, state: Iterates, curvature: Floats, room: Floats, level: Bools
) -> tuple[Floats, Floats]:
    """The move within the bounds, by an active set that changes one parameter a round."""
    least, most = region.lower - state.point, region.upper - state.point
    side = (most <= 0).astype(float) - (least >= 0)  # -1 or 1 where held at a bound
    searches = np.arange(len(room))
    for _ in range(3 * state.count + 2):
        free = side == 0
        forced = np.where(free, 0.0, np.where(side < 0, least, most))
        shift = np.einsum("bij,bj->bi", curvature, forced)
        move, multiplier = _free_move(
            curvature * (free[:, :, None] & free[:, None, :] | np.eye(state.count, dtype=bool)),
            (state.slope + shift) * free,
            state.gradient * free,
            room - np.einsum("bi,bi->b", 2 * state.slope + shift, forced),
            level,
        )
        move += forced
        inside = np.clip(move, least, most)
        share = np.where(inside != move, inside / move, 1.0)
        pull = state.slope + np.einsum("bij,bj->bi", curvature, move)
        inward = side * (pull - multiplier[:, None] * state.gradient)
        crossing = share.min(axis=1) < 1
        releasing = ~crossing & (inward.max(axis=1) > 0)
        if not (crossing | releasing).any():
            break
        first = searches[crossing], share.argmin(axis=1)[crossing]
        side[first] = np.sign(move[first])
        side[searches[releasing], inward.argmax(axis=1)[releasing]] = 0.0
    return inside, multiplier
