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
from smallsample.models.nonlinear.region import Region, blocks
from smallsample.simultaneous.envelope.sampling import boundary_sample
from smallsample.simultaneous.envelope.surface import Surface, Task

#: Searches that all end within this many steps show a nearly linear problem.
REGULAR_ITERATIONS = 12
_SHARING_ROUNDS = 6
_PROBES = 1000
_LARGEST_POOL = 1000
_RESTARTED_POINTS = 9
_CORNER_PARAMETERS = 8
_FARTHEST_START = 1e3
_RIVAL_RADII = 0.6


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
        best, holders = surface.records(pool)
        best, holders = best.ravel(), holders.ravel()
        margin = 1e-6 * (np.abs(best - goals.central[first:]) + goals.spread[first:])
        with np.errstate(invalid="ignore"):
            beaten = np.flatnonzero(~(best - margin <= found.values[first:]) & np.isfinite(best))
        if not _restart(region, goals, found, first + beaten, pool[holders[beaten]]):
            break
        gained = True
    return gained


def _widen(region: Region, surface: Surface, goals: Goals, found: Extremes) -> None:
    """Look for other local maxima, from the region's corners and from points on its boundary."""
    first = 2 * len(region.centre)
    rows = np.unique(np.linspace(0, surface.size - 1, _RESTARTED_POINTS).astype(np.int64))
    which = (first + 2 * rows[:, None] + [0, 1]).ravel()
    corners = _moderate(region, found.points[:first][: 2 * _CORNER_PARAMETERS])
    _restart(
        region, goals, found, np.repeat(which, len(corners)), np.tile(corners, (len(which), 1))
    )
    probes = boundary_sample(region, surface, _PROBES, np.random.default_rng(0))
    _share(region, surface, goals, found, probes)
    for _ in range(2):
        pool = _moderate(region, _pool(region, found, probes))
        if not _restart(region, goals, found, *_rivals(region, surface, goals, found, pool)):
            break
        _share(region, surface, goals, found, probes)
    # Just past a pole, the curve may be infinite in the other direction too.
    poles = first + np.flatnonzero(np.isinf(found.values[first:]))
    poles = poles[np.isfinite(found.values[poles ^ 1])]
    beyond = found.points[poles] + 1e-4 * (found.points[poles] - region.centre)
    _restart(region, goals, found, poles ^ 1, np.clip(beyond, region.lower, region.upper))


def _moderate(region: Region, points: Floats) -> Floats:
    """The points near enough to the centre for a search to find its way back from them."""
    return points[region.radii(points - region.centre) < _FARTHEST_START]


def _rivals(
    region: Region, surface: Surface, goals: Goals, found: Extremes, pool: Floats
) -> tuple[Ints, Floats]:
    """For each search, the best point that is well away from its answer, if that comes close."""
    first = 2 * len(region.centre)
    answers = found.points[first:] - region.centre
    lengths, weighted = region.radii(answers) ** 2, answers @ region.metric / region.threshold
    best, starts = (0.7 * found.values + 0.3 * goals.central)[first:], found.points[first:].copy()
    rivalled = np.zeros(len(best), dtype=bool)
    for block in blocks(pool, surface.size) if len(pool) else ():
        offsets = block - region.centre
        squared = region.radii(offsets)[:, None] ** 2 - 2 * offsets @ weighted.T + lengths
        values = (surface.values(block)[:, :, None] * [-1, 1]).reshape(len(block), -1)
        values = np.where((squared > _RIVAL_RADII**2) & ~np.isnan(values), values, -np.inf)
        higher = values.max(axis=0) > best
        best[higher], starts[higher] = values.max(axis=0)[higher], block[values.argmax(0)[higher]]
        rivalled |= higher
    return first + np.flatnonzero(rivalled), starts[rivalled]


def _restart(region: Region, goals: Goals, found: Extremes, which: Ints, starts: Floats) -> bool:
    """Run searches again and keep the better answers. Tell whether any is clearly better."""
    if not len(which):
        return False
    again = maximise(region, goals, which, starts=starts)
    before = found.values.copy()
    for place in np.flatnonzero(~np.isnan(again.values)):
        slot = which[place]
        if not again.values[place] <= found.values[slot]:
            found.values[slot], found.points[slot] = again.values[place], again.points[place]
            found.statistics[slot] = again.statistics[place]
    with np.errstate(invalid="ignore"):
        margin = 1e-4 * (np.abs(before - goals.central) + goals.spread)
        rose = found.values > before + margin
    return bool((rose | (np.isnan(before) & ~np.isnan(found.values))).any())
