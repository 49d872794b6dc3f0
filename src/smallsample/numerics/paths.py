"""Short paths and trees through points with given distances."""

from __future__ import annotations

import numpy as np

from smallsample.core.types import Floats, Ints

_STARTS = 16
_GAIN = 1e-12
_MAX_REVERSALS = 200


def short_path(distances: Floats) -> tuple[Ints, Floats]:
    """An order that visits every point by a short open path, and that path's length.

    ``distances`` is (batch, m, m). The best nearest-neighbour path from several starts is improved
    by reversing stretches of it (2-opt).
    """
    batch, count, _ = distances.shape
    each = np.arange(batch)[:, None]
    starts = np.unique(np.linspace(0, count - 1, _STARTS).astype(np.int64))
    orders = np.stack([_nearest_neighbours(distances, start) for start in starts])
    lengths = distances[each, orders[..., :-1], orders[..., 1:]].sum(axis=-1)
    order = _reverse_stretches(distances, orders[lengths.argmin(axis=0), each[:, 0]])
    return order, distances[each, order[:, :-1], order[:, 1:]].sum(axis=-1)


def _nearest_neighbours(distances: Floats, start: int) -> Ints:
    batch, count, _ = distances.shape
    each = np.arange(batch)
    order = np.full((batch, count), start, dtype=np.int64)
    barred = np.zeros((batch, count))
    for step in range(1, count):
        barred[each, order[:, step - 1]] = np.inf
        order[:, step] = (distances[each, order[:, step - 1]] + barred).argmin(axis=1)
    return order


def _reverse_stretches(distances: Floats, order: Ints) -> Ints:
    """Make the best reversal until none helps. A point at no distance from all closes the tour."""
    batch, count, _ = distances.shape
    padded = np.pad(distances, ((0, 0), (0, 1), (0, 1)))
    tour = np.pad(order, ((0, 0), (1, 1)), constant_values=count)
    places, active = np.arange(count + 2), np.arange(batch)
    for _ in range(_MAX_REVERSALS):
        stops = tour[active]
        between = padded[active[:, None, None], stops[:, :, None], stops[:, None, :]]
        legs = np.diagonal(between, offset=1, axis1=1, axis2=2)
        gains = legs[:, :, None] + legs[:, None, :] - between[:, :-1, :-1] - between[:, 1:, 1:]
        gains = np.triu(gains, 2).reshape(len(active), -1)
        helps = gains.max(axis=1) > _GAIN
        if not helps.any():
            break
        first, last = np.divmod(gains.argmax(axis=1)[helps, None], count + 1)
        moved = np.where((places > first) & (places <= last), first + last + 1 - places, places)
        active = active[helps]
        tour[active] = np.take_along_axis(stops[helps], moved, axis=1)
    return tour[:, 1:-1]


def spanning_tree(distances: Floats) -> Floats:
    """The m - 1 edge lengths of a shortest tree through m points (Prim's algorithm)."""
    count = len(distances)
    nearest, barred, edges = np.full(count, np.inf), np.zeros(count), np.empty(count - 1)
    latest = 0
    for step in range(count - 1):
        barred[latest] = np.inf
        nearest = np.minimum(nearest, distances[latest]) + barred
        latest = int(nearest.argmin())
        edges[step] = nearest[latest]
    return edges
