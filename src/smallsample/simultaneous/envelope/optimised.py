"""The envelope of a curve over a region, by constrained optimisation.

Each end of each point is a search of its own, and a search finds a local maximum. So the searches
share what they find: where one's answer beats another's at that other's point, the other starts
again from there. If the problem shows itself to be irregular, more starts are tried.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.models.nonlinear.extremes import (
    Extremes,
    Goals,
    coordinates,
    make_goals,
    maximise,
    parameter_limits,
)
from smallsample.models.nonlinear.region import Region
from smallsample.simultaneous.envelope.sampling import boundary_points
from smallsample.simultaneous.envelope.surface import Surface, Task

#: Searches that all end within this many steps show a nearly linear problem.
REGULAR_ITERATIONS = 8
_SHARING_ROUNDS = 6
_PROBES = 256
_LARGEST_POOL = 2000
_RESTARTED_POINTS = 9


@dataclasses.dataclass(frozen=True)
class Envelope:
    """The extremes of the curve and of the parameters; inf if unbounded, NaN if not found."""

    curve: Floats  # (m, 2), lower and upper
    parameters: Floats  # (p, 2)


def optimise_envelope(task: Task) -> Envelope:
    """The least and greatest value of the curve at each grid point, over the region."""
    region, surface = task.region, task.surface
    first = 2 * len(region.centre)  # searches for the parameters come before those for the curve
    goals = _goals(region, surface)
    if task.endless is not None:
        ends, finite = np.full(2 * surface.size, np.inf), np.flatnonzero(~task.endless.ravel())
        if len(finite):
            ends[finite] = maximise(region, goals, first + finite).values
        return Envelope(ends.reshape(-1, 2) * [-1, 1], np.full((first // 2, 2), np.nan))
    found = maximise(region, goals, np.arange(len(goals.central)))
    if not task.convex or np.isnan(found.values).any():
        regular = found.iterations.max() <= REGULAR_ITERATIONS
        if _share(region, surface, goals, found, np.empty((0, first // 2))) or not regular:
            _widen(region, surface, goals, found)
    return Envelope(found.values[first:].reshape(-1, 2) * [-1, 1], parameter_limits(region, found))


def _goals(region: Region, surface: Surface) -> Goals:
    first = 2 * len(region.centre)

    def objective(points: Floats, which: Ints) -> tuple[Floats, Floats]:
        values, gradients = surface.paired(points, np.maximum(which - first, 0) // 2)
        signs = 2.0 * (which % 2) - 1
        values, gradients = values * signs, gradients * signs[:, None]
        own = which < first
        if own.any():
            values[own], gradients[own] = coordinates(points[own], which[own])
        return values, gradients

    scale = np.repeat([0.0, surface.scale], [first, 2 * surface.size])
    return make_goals(region, objective, len(scale), scale)


def _pool(region: Region, found: Extremes, probes: Floats) -> Floats:
    points = found.points[found.statistics <= region.threshold * 1.0001]
    return np.concatenate([points[:: 1 + 2 * (len(points) // _LARGEST_POOL)], probes])


def _share(region: Region, surface: Surface, goals: Goals, found: Extremes, probes: Floats) -> bool:
    """Restart each search that another point beats, until none does. Tell whether any gained."""
    first, gained = 2 * len(region.centre), False
    for _ in range(_SHARING_ROUNDS):
        pool = _pool(region, found, probes)
        best, holders = (part.ravel() for part in surface.records(pool))
        margin = 1e-7 * (np.abs(best - goals.central[first:]) + goals.spread[first:])
        with np.errstate(invalid="ignore"):
            beaten = np.flatnonzero(~(best - margin <= found.values[first:]) & np.isfinite(best))
        if not len(beaten):
            break
        if not _restart(region, goals, found, first + beaten, pool[holders[beaten]]):
            break
        gained = True
    return gained


def _widen(region: Region, surface: Surface, goals: Goals, found: Extremes) -> None:
    """Look for other local maxima: from the region's far corners, and among boundary points."""
    first = 2 * len(region.centre)
    rows = np.unique(np.linspace(0, surface.size - 1, _RESTARTED_POINTS).astype(np.int64))
    which = (first + 2 * rows[:, None] + [0, 1]).ravel()
    corners = found.points[:first][found.statistics[:first] <= region.threshold * 1.001]
    if len(corners):
        starts = np.tile(corners, (len(which), 1))
        _restart(region, goals, found, np.repeat(which, len(corners)), starts)
    centres = np.tile(region.centre, (_PROBES, 1))
    _share(
        region, surface, goals, found, boundary_points(region, centres, np.random.default_rng(0))
    )
    _try_neighbours(region, goals, found)
    # Just past a pole, the curve may be infinite in the other direction too.
    poles = first + np.flatnonzero(np.isinf(found.values[first:]))
    poles = poles[np.isfinite(found.values[poles ^ 1])]
    if len(poles):
        beyond = found.points[poles] + 1e-4 * (found.points[poles] - region.centre)
        _restart(region, goals, found, poles ^ 1, np.clip(beyond, region.lower, region.upper))


def _try_neighbours(region: Region, goals: Goals, found: Extremes) -> None:
    """Where the answer jumps between adjacent grid points, try each side's branch on the other."""
    first = 2 * len(region.centre)
    earlier = np.arange(first, len(found.values) - 2)
    for _ in range(_SHARING_ROUNDS):
        jumps = earlier[region.radii(found.points[earlier + 2] - found.points[earlier]) > 0.5]
        which, sources = np.append(jumps, jumps + 2), np.append(jumps + 2, jumps)
        if not len(jumps) or not _restart(region, goals, found, which, found.points[sources]):
            break


def _restart(region: Region, goals: Goals, found: Extremes, which: Ints, starts: Floats) -> bool:
    """Run searches again and keep the better answers. Tell whether any is clearly better."""
    again = maximise(region, goals, which, starts=starts)
    before = found.values.copy()
    for place in np.flatnonzero(~np.isnan(again.values)):
        slot = which[place]
        if not again.values[place] <= found.values[slot]:
            found.values[slot], found.points[slot] = again.values[place], again.points[place]
            found.statistics[slot] = again.statistics[place]
    with np.errstate(invalid="ignore"):
        margin = 1e-6 * (np.abs(before - goals.central) + goals.spread)
        rose = found.values > before + margin
    return bool((rose | (np.isnan(before) & ~np.isnan(found.values))).any())
