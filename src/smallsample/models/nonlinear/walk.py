"""Spread points over a confidence region, into its thin arms and across low ridges.

The walk is in the parameters that enter the curve nonlinearly. The others are refitted at each
point, as in variable projection, so the points lie along the floors of the deviance's valleys.
"""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from smallsample.core.types import Floats
from smallsample.models.nonlinear.region import Expansion, Region

_GENERATIONS, _BROOD = 8, 160
_FARTHEST_RADII = 1e3
_SHARPENINGS, _MOST_PAIRS, _LEAST_SLID = (1e-3, 300.0), 6, 12


def walk(region: Region, seeds: Floats, ridge: float, generator: np.random.Generator) -> Floats:
    """Points of the region that paths from ``seeds`` reach without passing ``ridge`` thresholds."""
    points = np.concatenate([region.centre[None], seeds])
    points = points[region.radii(points - region.centre) < _FARTHEST_RADII]
    statistics = region.statistic(points)
    for _ in range(0 if region.linear.all() else _GENERATIONS):
        # The lowest point of each cell breeds, so a thin arm gets as many steps as the bulk.
        order = np.argsort(statistics)
        lowest = order[np.unique(_cells(region, points[order]), return_index=True)[1]]
        weights = np.where(statistics[lowest] <= 1.01 * region.threshold, 1.0, 0.3)
        parents = points[generator.choice(lowest, _BROOD, p=weights / weights.sum())]
        children = refit_linear(region, _step(region, parents, generator))
        found = region.statistic(children)
        kept = np.maximum(found, region.statistic((parents + children) / 2)) <= (
            ridge * region.threshold
        )
        kept &= region.radii(children - region.centre) < _FARTHEST_RADII
        allowed = np.full(_BROOD, region.threshold * (ridge if region.kinked else 1.0))
        kept &= ~region.leaps(parents, children, kept[:, None] & ~region.linear, allowed)
        points, statistics = np.r_[points, children[kept]], np.r_[statistics, found[kept]]
    return points[statistics <= region.threshold]


def at_landmarks(region: Region, ridge: float) -> Floats:
    """Points of the region whose curves have a step or a kink at one of its landmarks.

    They lie in arms so thin that a walk can miss them. Each nonlinear parameter is tried as the
    place, while another, which may be a width or a rate, is made far smaller or larger.
    """
    found, nonlinear = [np.empty((0, len(region.centre)))], np.flatnonzero(~region.linear).tolist()
    pairs = list(itertools.permutations(nonlinear, 2))[:_MOST_PAIRS] if region.landmarks else []

    def placed(place: int, other: int, factor: float) -> Floats:
        points = np.tile(region.centre, (len(region.landmarks), 1))
        points[:, other] *= factor
        points[:, place] = region.landmarks
        return np.clip(points, region.lower, region.upper)

    for place, group in itertools.groupby(pairs, lambda pair: pair[0]):
        trials = [placed(*pair, factor) for pair in group for factor in _SHARPENINGS]
        found.append(_slide(region, refit_linear(region, np.concatenate(trials)), place, ridge))
    if region.kinked and region.landmarks:
        found += [refit_linear(region, placed(place, place, 1.0)) for place in nonlinear]
    points = np.concatenate(found)
    points = points[region.statistic(points) <= region.threshold] if len(points) else points
    for share in np.linspace(0, 1, 9)[1:-1]:  # keep those that no high ridge cuts off
        if len(points):
            between = refit_linear(region, region.centre + share * (points - region.centre))
            points = points[region.statistic(between) <= ridge * region.threshold]
    return points


def _slide(region: Region, points: Floats, place: int, ridge: float) -> Floats:
    """Slide each trial's most promising steps until the observation under each is fitted."""
    statistics = region.statistic(points).reshape(-1, len(region.landmarks))
    counts = np.maximum((statistics <= ridge * region.threshold).sum(axis=1), _LEAST_SLID)
    best = statistics.argsort(axis=1).argsort(axis=1) < counts[:, None]
    points, statistics = np.compress(best.ravel(), points, axis=0), statistics[best]
    free = region.linear | (np.arange(len(region.centre)) == place)
    sliding, active = dataclasses.replace(region, linear=free), np.arange(len(points))
    for _ in range(3):
        moved = refit_linear(region, refit_linear(sliding, points[active]))
        lower = (after := region.statistic(moved)) < statistics[active]
        if not len(active := active[lower]):
            break
        points[active], statistics[active] = moved[lower], after[lower]
    return points


def positions(region: Region, points: Floats) -> Floats:
    """Coordinates that tell apart points far out, and points near zero, where curves degenerate."""
    errors, free = region.errors[~region.linear], points[:, ~region.linear]
    centre = region.centre[~region.linear]
    return np.hstack(
        [np.arcsinh(2 * (free - centre) / errors), np.log(abs(free) / errors + 1e-3) / 2]
    )


def _cells(region: Region, points: Floats) -> Floats:
    cells = np.floor(3 * positions(region, points))
    return np.asarray(cells @ np.exp(np.arange(cells.shape[1]) / cells.shape[1]))


def _step(region: Region, parents: Floats, generator: np.random.Generator) -> Floats:
    """Steps of all sizes: most follow the region's local shape, and some move one parameter."""
    sizes = np.exp(generator.uniform(-3, 1.5, len(parents)))
    axes = region.local_axes(parents, sizes)
    steps = np.einsum("bi,bij->bj", generator.standard_normal(parents.shape), axes)
    single = np.arange(0, len(parents), 3)
    places = generator.choice(np.flatnonzero(~region.linear), len(single))
    noise = generator.standard_normal(len(single))
    shifts = 2 * noise * sizes[single] * region.errors[places]
    steps[single] = 0.0
    steps[single, places] = np.where(single % 2, shifts, np.expm1(noise) * parents[single, places])
    return np.asarray(np.clip(parents + steps, region.lower, region.upper))


def linear_inverse(region: Region, points: Floats, local: Expansion) -> Floats:
    """The inverse curvature (B, p, p) in the linear parameters that no bound holds; 0 elsewhere."""
    held = (points <= region.lower) & (local.slope > 0) | (points >= region.upper) & (
        local.slope < 0
    )
    free = region.linear & ~held & np.reshape(np.isfinite(local.curvature).all((1, 2)), (-1, 1))
    both, identity = free[:, :, None] & free[:, None, :], np.eye(len(region.centre))
    padded = local.curvature * (1 + 1e-12 * identity) + 1e-30 * identity * region.metric
    return np.asarray(np.linalg.inv(np.where(both, padded, identity)) * both)


def refit_linear(region: Region, points: Floats) -> Floats:
    """Each point with its linear parameters moved to the least statistic, within their bounds."""
    for _ in range(region.linear.any() * (1 + np.isfinite([region.lower, region.upper]).any())):
        local = region.expand(points, region.linear)
        moves = np.einsum("bij,bj->bi", linear_inverse(region, points, local), local.slope)
        points = np.clip(points - np.nan_to_num(moves), region.lower, region.upper)
    return points
