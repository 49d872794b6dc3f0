"""Parameter vectors drawn from a confidence region (Mazumdar 1995, chapters 2 and 4)."""

from __future__ import annotations

import math

import numpy as np

from smallsample.core.types import Floats
from smallsample.models.nonlinear.region import Region, zero_crossings
from smallsample.simultaneous.envelope.surface import Surface, Task

SAMPLERS = ("boundary", "uniform", "normal")
DEFAULT_DRAWS = {"boundary": 2_000, "uniform": 20_000, "normal": 20_000}

# The thesis's box reaches 2.5 standard errors each way, for two parameters at 95%. For other
# regions it keeps that proportion to the ellipsoid.
_BOX_RADII = 2.5 / math.sqrt(-2 * math.log(0.05))
_ROUNDS = 5
_FARTHEST_RADII = 1e4


def draw_points(task: Task, sampler: str, draws: int, generator: np.random.Generator) -> Floats:
    """Those of ``draws`` random parameter vectors that lie in the region."""
    region = task.region
    if sampler == "boundary":
        return boundary_sample(region, task.surface, draws, generator)
    root, shape = _root(region.metric), (draws, len(region.centre))
    if sampler == "uniform":
        back = np.eye(len(root)) if task.back is None else task.back
        reach = _BOX_RADII * math.sqrt(region.threshold) * np.linalg.norm(root @ back.T, axis=0)
        points = (
            region.centre + np.linalg.solve(back, (reach * generator.uniform(-1, 1, shape)).T).T
        )
    else:
        points = region.centre + generator.standard_normal(shape) @ root
    points = points[((points >= region.lower) & (points <= region.upper)).all(axis=1)]
    return points[region.statistic(points) <= region.threshold]


def _boundary_points(region: Region, origins: Floats, generator: np.random.Generator) -> Floats:
    """Where a random ray from each origin leaves the region, approached from inside.

    A ray that meets a bound slides along it. One that never leaves ends far away.
    """
    directions = generator.standard_normal(origins.shape)
    directions *= math.sqrt(region.threshold) / np.linalg.norm(directions, axis=1)[:, None]
    distinct, index = np.unique(origins, axis=0, return_inverse=True)
    local = region.expand(distinct)
    roots = _root(local.curvature + 1e-6 * region.metric)[index.ravel()]
    rays = np.einsum("bi,bij->bj", directions, roots)
    lengths = _exits(region, origins, rays, local.value[index.ravel()])
    return np.clip(origins + lengths[:, None] * rays, region.lower, region.upper)


def boundary_sample(
    region: Region, surface: Surface, draws: int, generator: np.random.Generator
) -> Floats:
    """Rays from the centre first, and then from just inside the points that set the band.

    The later rounds reach the tips of a curved region, which rays from the centre cannot.
    """
    points = origins = np.empty((0, len(region.centre)))
    for batch in np.array_split(np.arange(draws), min(_ROUNDS, draws)):
        starts = np.tile(region.centre, (len(batch), 1))
        if len(points):
            chosen = generator.choice(np.unique(surface.records(points)[1]), len(batch))
            near = points[chosen] + 0.1 * (origins[chosen] - points[chosen])
            inside = region.statistic(near) < region.threshold
            starts[inside] = near[inside]
        points = np.concatenate([points, _boundary_points(region, starts, generator)])
        origins = np.concatenate([origins, starts])
    return points


def _root(metric: Floats) -> Floats:
    """A matrix ``R`` with ``R'R`` the inverse of ``metric``; or a stack of them."""
    scale = np.sqrt(np.einsum("...ii->...i", metric))[..., None, :]
    unit = metric / scale / np.swapaxes(scale, -1, -2) + 1e-13 * np.eye(metric.shape[-1])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(unit)) / scale)


def _exits(region: Region, origins: Floats, rays: Floats, statistics: Floats) -> Floats:
    """The last length inside along each ray: by strides outward, then by safeguarded secants."""
    edge, units = math.sqrt(region.threshold), region.radii(rays)
    low, high = np.zeros(len(rays)), np.full(len(rays), np.inf)
    below, above = np.sqrt(np.abs(statistics)) - edge, np.full(len(rays), np.inf)
    active = np.arange(len(rays))
    for step in range(60):
        # Strides are short beside the distance from the centre, so none leaps to another piece.
        reached = origins[active] + low[active, None] * rays[active]
        distance = region.radii(reached - region.centre)
        stride = np.minimum(np.maximum(low[active], 1), np.maximum(distance / 2, 1) / units[active])
        stride *= zero_crossings(reached, reached + stride[:, None] * rays[active]).min(
            1, initial=1
        )
        with np.errstate(invalid="ignore"):
            # Aim a little inside, so that the search ends on a point of the region.
            share = (-1e-4 * edge - below[active]) / (above[active] - below[active])
            share = np.where((share > 0) & (step % 3 != 2), share, 0.5)
        trial = low[active] + np.where(np.isinf(high[active]), stride, share * (high - low)[active])
        points = origins[active] + trial[:, None] * rays[active]
        values = region.statistic(np.clip(points, region.lower, region.upper))
        gap = np.sqrt(np.maximum(values, 0.0)) - edge
        inside = gap <= 0
        low[active[inside]], below[active[inside]] = trial[inside], gap[inside]
        high[active[~inside]], above[active[~inside]] = trial[~inside], gap[~inside]
        bracketed = high[active] - low[active] <= 1e-6 * low[active]
        active = active[(below[active] < -2e-4 * edge) & ~bracketed & (distance < _FARTHEST_RADII)]
        if not len(active):
            break
    return low
