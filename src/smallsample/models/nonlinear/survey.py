"""The extremes of the parameters and of a curve over a whole region, not just near its centre.

Each goal has a search of its own, which finds a local maximum. Unless the problem shows itself to
be nearly linear, a walk then covers the region, and the searches start again from its best points
and from each other's answers, until a round brings nothing new.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smallsample.core.types import Bools, Floats, Ints
from smallsample.models.nonlinear.cuts import cut_down
from smallsample.models.nonlinear.extremes import Extremes, climb
from smallsample.models.nonlinear.goals import Goals
from smallsample.models.nonlinear.region import Region, blocks, describe
from smallsample.models.nonlinear.walk import (
    at_landmarks,
    linear_inverse,
    positions,
    refit_linear,
    walk,
)

#: Searches that all gain a digit in this many steps show a nearly linear problem.
_REGULAR_STEPS = 1.5
#: So does a statistic in this range of thresholds halfway to each answer; an ellipsoid has 1/4.
_HALFWAY = (0.15, 0.4)
#: Pieces of the region count if the statistic between them stays below this many thresholds.
RIDGE = 4.0
_ROUNDS, _SHARING_ROUNDS = 5, 4
#: A round that moves no goal by this share of its scale is the last.
_NOTABLE = 5e-4
_BETTER = 1e-3  # in the statistic
_FAR = 30  # in a goal's spreads
_LARGEST_POOL, _NEIGHBOURS = 1000, 500
#: The walk's points fall into districts. A goal restarts in its best few, if they come close.
_DISTRICTS, _RIVALS, _CLOSE = 16, 3, 0.1


class Survey:
    """The best that is known of each goal. ``doubtful`` marks those that were rising to the end.

    ``better`` is a point that fits better than the centre, if the search came upon one. The region
    is ``rugged`` if a limit of the curve has several local maxima, in several nonlinear parameters.
    """

    def __init__(
        self, region: Region, goals: Goals, *, tolerance: float = 1e-8, known: Floats | None = None
    ) -> None:
        self.region, self.goals, self.tolerance = region, goals, tolerance
        self.found = found = climb(region, goals, goals.every, tolerance=tolerance)
        self.doubtful: Bools = np.zeros(len(goals.every), dtype=bool)
        self.better: Floats | None = None
        self.rugged = False
        self.known = np.empty((0, len(region.centre))) if known is None else known
        if region.linear.all() and not region.kinked and not np.isnan(found.values).any():
            return
        regular = found.iterations.max() <= _REGULAR_STEPS * -np.log10(tolerance)
        with np.errstate(all="ignore"):
            self._finish(found, goals.every)
            halfway = region.statistic((self.points + region.centre) / 2) / region.threshold
            regular &= ((halfway > _HALFWAY[0]) & (halfway < _HALFWAY[1])).all()
            sharp = at_landmarks(region, RIDGE)
            self.known = np.concatenate([self.known, sharp])
            if self._share() or region.kinked or len(sharp) or not regular:
                self._widen()

    @property
    def points(self) -> Floats:
        """The answers that lie in the region, or within rounding of it."""
        return self.found.points[self.found.statistics <= self.region.threshold * 1.0001]

    @property
    def _inside(self) -> Bools:
        """Which searches ended short of the region's edge."""
        return self.found.statistics < 0.99 * self.region.threshold

    @property
    def curve_limits(self) -> Floats:
        """The least and greatest value (m, 2) of the curve; inf if unbounded, NaN if not found."""
        goals, found, values = self.goals, self.found, self.found.values
        if self.region.kinked:  # as a kink nears an observation, rounding ends an endless climb
            rise = values - goals.central
            stalled = self._inside & ~found.settled & (rise > _FAR * goals.spread)
            values = np.where(rise > goals.ceiling / 1e4, np.inf, np.where(stalled, np.nan, values))
        return np.asarray(values[goals.first :].reshape(-1, 2) * [-1, 1])

    @property
    def parameter_limits(self) -> Floats:
        """The same (p, 2) for the parameters."""
        region, goals, found = self.region, self.goals, self.found
        own = goals.every[: goals.first]
        distance = (goals(found.points[own], own)[0] - goals.central[own]) / goals.spread[own]
        # Far out, only overflow stops a search inside the region, and only rounding makes it creep.
        endless = (distance > _FAR) & (self._inside | ~found.settled)[own]
        values = np.where(endless, np.inf, np.where(self.doubtful[own], np.nan, found.values[own]))
        bounds = np.column_stack([-region.lower, region.upper])
        return np.asarray(np.minimum(values.reshape(-1, 2), bounds) * [-1, 1])

    def doubts(self, names: Sequence[str]) -> list[str]:
        """The warning that the centre is only a local minimum, if that was found."""
        if self.better is None:
            return []
        return [
            f"The estimate is only a local minimum: {describe(names, self.better)} fits better. "
            "The limits are measured from the estimate, so start again from those values."
        ]

    def _widen(self) -> None:
        region, found, generator = self.region, self.found, np.random.default_rng(0)
        # A mirrored solution gives the same curves, but it would spoil the parameters' limits.
        ridge = RIDGE if region.kinked or self.goals.surface.size else 1.0
        several = bool((~region.linear).sum() > 1)
        for _ in range(_ROUNDS if not region.linear.all() else 0):
            before = found.values.copy()
            cloud = walk(region, self._pool(), ridge, generator)
            if (statistics := region.statistic(cloud)).min() < -_BETTER:
                self.better = cloud[statistics.argmin()]
            (which, starts), (adjacent, answers) = self._rivals(cloud), self._adjacent()
            self._restart(np.r_[which, adjacent], np.vstack([starts, answers]))
            if region.kinked and several:
                self._restart(*self._neighbours(generator))
            self._share()
            self.doubtful = self._gained(found.values, before, _NOTABLE)
            self.rugged |= several and bool(self.doubtful[self.goals.first :].any())
            if not self.doubtful.any():
                break
        # Just past a pole, the curve may be infinite in the other direction too.
        poles = self.goals.first + np.flatnonzero(np.isinf(found.values[self.goals.first :]))
        poles = poles[np.isfinite(found.values[poles ^ 1])]
        beyond = found.points[poles] + 1e-4 * (found.points[poles] - region.centre)
        self._restart(poles ^ 1, np.clip(beyond, region.lower, region.upper))

    def _pool(self) -> Floats:
        points = np.concatenate([self.points, self.known])
        return points[:: 1 + 2 * (len(points) // _LARGEST_POOL)]

    def _gained(self, values: Floats, before: Floats, share: float) -> Bools:
        margin = share * self.goals.scale(before, self.goals.every)
        return np.asarray((values > before + margin) | np.isnan(before) & (values > -np.inf))

    def _share(self) -> bool:
        """Restart each search that another's answer beats, until none does. Tell if any gained."""
        before = self.found.values.copy()
        for _ in range(_SHARING_ROUNDS if len(self.points) else 0):
            pool = self._pool()
            best, holders = (part.ravel() for part in self.goals.surface.records(pool))
            own = (pool[:, :, None] * [-1, 1]).reshape(len(pool), -1)
            best, holders = np.r_[own.max(axis=0), best], np.r_[own.argmax(axis=0), holders]
            beaten = np.flatnonzero(self._gained(best, self.found.values, 2e-6))
            if not len(beaten):
                break
            self._restart(beaten, pool[holders[beaten]])
        return bool(self._gained(self.found.values, before, 1e-4).any())

    def _rivals(self, cloud: Floats) -> tuple[Ints, Floats]:
        """Goals to search again, and from where: the best points of their best districts."""
        region, goals, found = self.region, self.goals, self.found
        places = positions(region, np.concatenate([cloud, found.points]))
        labels, homes = np.split(districts(places, len(cloud)), [len(cloud)])
        values = np.full((_DISTRICTS, len(goals.every)), -np.inf)
        starts = np.empty((*values.shape, len(region.centre)))
        for district in np.unique(labels):
            values[district], starts[district] = _stretch(region, goals, cloud[labels == district])
        floor = np.fmax(found.values, values.max(axis=0))
        close = values >= floor - _CLOSE * goals.scale(floor, goals.every)
        close &= values >= np.sort(values, axis=0)[-_RIVALS]
        close[homes, goals.every] &= self._gained(values[homes, goals.every], found.values, 1e-6)
        return np.nonzero(close)[1], starts[close]

    def _adjacent(self) -> tuple[Ints, Floats]:
        """Each limit of the curve, with the answers at the grid's previous and next points."""
        own = self.goals.every[self.goals.first :]
        which, others = np.r_[own[2:], own[:-2]], np.r_[own[:-2], own[2:]]
        finite = np.isfinite(self.found.values[which] + self.found.values[others])
        return which[finite], self.found.points[others[finite]]

    def _neighbours(self, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """Starts near each answer, since the next kink may hide a slightly higher maximum."""
        region, which = self.region, np.flatnonzero(np.isfinite(self.found.values))
        which = np.repeat(which, np.clip(_NEIGHBOURS // len(self.goals.every), 2, 24))
        points = self.found.points[which]
        noise = generator.standard_normal(points.shape) * generator.uniform(
            0.03, 0.3, (len(which), 1)
        )
        steps = np.einsum("bi,bij->bj", noise, region.local_axes(points, np.ones(len(which))))
        return which, np.clip(points + steps, region.lower, region.upper)

    def _restart(self, which: Ints, starts: Floats) -> None:
        """Search again from these starts, and keep the better answers."""
        if not len(which):
            return
        again = climb(self.region, self.goals, which, starts=starts, tolerance=self.tolerance)
        # A search can slip off a narrow summit, and then its start is the better answer.
        initial, statistics = self.goals(starts, which)[0], self.region.statistic(starts)
        scale, excess = self.goals.scale(initial, which), statistics / self.region.threshold - 1
        initial -= np.maximum(excess, 0.0) * scale
        slipped = (excess <= 1e-4) & ~(again.values >= initial - 1e-6 * scale)
        slipped &= ~(np.isnan(again.values) & np.isnan(self.found.values[which]))
        again.values[slipped], again.points[slipped] = initial[slipped], starts[slipped]
        again.statistics[slipped], again.settled[slipped] = statistics[slipped], False
        self._finish(again, which)
        order = np.argsort(again.values)  # where a goal repeats, its best answer is written last
        order = order[(again.values[order] > np.fmax(self.found.values, -np.inf)[which[order]])]
        for mine, theirs in zip(self.found, again, strict=True):
            mine[which[order]] = theirs[order]

    def _finish(self, found: Extremes, which: Ints) -> None:
        """Take up the searches that a kink has stopped."""
        stuck = np.flatnonzero(~found.settled & ~np.isinf(found.values))
        if not (self.region.kinked and len(stuck)):
            return
        precision = max(self.tolerance, 1e-9) * self.goals.spread[which[stuck]]
        values, points = cut_down(
            self.region, self.goals, which[stuck], found.points[stuck], precision
        )
        inside = found.statistics[stuck] <= self.region.threshold * 1.000001
        held = np.where(inside, self.goals(found.points[stuck], which[stuck])[0], -np.inf)
        found.values[stuck] = np.where(np.isinf(values) & ~inside, np.nan, np.maximum(values, held))
        moved = stuck[values > held]
        found.points[moved] = points[values > held]
        found.statistics[moved] = self.region.statistic(found.points[moved])


def districts(places: Floats, count: int) -> Ints:
    """For each place, the nearest of a few of the first ``count`` that lie far from one another."""
    distances = [np.linalg.norm(places - places[0], axis=1)]
    for _ in range(_DISTRICTS - 1):
        farthest = np.min(distances, axis=0)[:count].argmax()
        distances.append(np.linalg.norm(places - places[farthest], axis=1))
    return np.asarray(np.argmin(distances, axis=0))


def _stretch(region: Region, goals: Goals, points: Floats) -> tuple[Floats, Floats]:
    """Each goal's best value and point, when the points' linear parameters may move to the edge.

    For least squares, the region is an ellipsoid in those parameters and the move is exact.
    """
    centred = refit_linear(region, points)  # the move is from the middle of that ellipsoid
    points = np.where(
        (region.statistic(centred) < region.statistic(points))[:, None], centred, points
    )
    best = np.full(len(goals.every), -np.inf)
    origins = np.tile(points[0], (len(best), 1))
    moves = np.zeros(origins.shape)
    for block in blocks(points, len(best)):
        local, values = region.expand(block, region.linear), goals.table(block)
        gradients = np.zeros((*block.shape, len(best)))
        for place in np.flatnonzero(region.linear):
            shift = region.errors * (np.arange(block.shape[1]) == place)
            gradients[:, place] = (goals.table(block + shift) - values) / shift[place]
        directions = linear_inverse(region, block, local) @ gradients
        variances = np.einsum("big,big->bg", directions, gradients)
        room = 0.9999 * np.maximum(region.threshold - local.value, 0.0)
        steps = np.nan_to_num(
            directions * np.sqrt(room[:, None] / variances)[:, None], posinf=0, neginf=0
        )
        steps = steps.clip((region.lower - block)[:, :, None], (region.upper - block)[:, :, None])
        values = np.fmax(values + np.einsum("big,big->bg", steps, gradients), -np.inf)
        top = values.argmax(axis=0)
        higher = np.flatnonzero(values[top, goals.every] > best)
        best[higher], origins[higher] = values[top[higher], higher], block[top[higher]]
        moves[higher] = steps[top[higher], :, higher]
    for share in (0.9, 0.7, 0.5, 0.0):  # draw back the moves that were not exact
        outside = ~(region.statistic(origins + moves) <= region.threshold)
        if not outside.any():
            break
        moves[outside] *= share
    return np.fmax(goals(origins + moves, goals.every)[0], -np.inf), origins + moves


def parameter_survey(region: Region) -> Survey:
    """The survey for the least and greatest value of each parameter."""
    return Survey(region, Goals(region), tolerance=1e-11)
