"""The geometric constants of the tube formula, for a box mapped onto the unit sphere.

Sun and Loader (1994) write the formula with a volume, a boundary volume and curvature terms.
All are combinations of the intrinsic volumes L_0, ..., L_d of the image, which give every term in
any dimension. The volumes are measured on a triangulation of the grid, without derivatives.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smallsample.core.types import Floats
from smallsample.numerics.angles import radius_tail
from smallsample.numerics.sphere import arc_lengths

MAX_DIMENSION = 4  # beyond it, the angles of a simplex have no closed form

_THICKNESS = 1e-4
_TINY = 1e-200

_Chain = tuple[tuple[int, ...], ...]


def curve_length(units: Floats) -> Floats:
    """The length of the curve through unit vectors (..., n, rank), for an odd n.

    Arcs on the grid and on every other point of it are extrapolated to a spacing of zero. A step
    to the opposite point, as where the curve passes through the origin, adds nothing.
    """

    def polygon(points: Floats) -> Floats:
        arcs = arc_lengths(points[..., 1:, :], points[..., :-1, :])
        return np.asarray(np.minimum(arcs, np.pi - arcs).sum(axis=-1))

    fine, coarse = polygon(units), polygon(units[..., ::2, :])
    return np.asarray(fine + np.maximum(fine - coarse, 0.0) / 3)


def intrinsic_volumes(units: Floats) -> Floats:
    """L_0, ..., L_d for unit vectors on a grid (n_1, ..., n_d, rank), each n odd."""
    dimension = units.ndim - 1
    if dimension == 1:
        return np.array([1.0, curve_length(units)])
    # A thin copy of the box itself keeps every simplex solid where the image collapses.
    box = np.meshgrid(*(np.linspace(0, _THICKNESS, n) for n in units.shape[:-1]), indexing="ij")
    points = np.concatenate([units, np.stack(box, axis=-1)], axis=-1)
    fine = _complex_volumes(points)
    coarse = _complex_volumes(points[(slice(None, None, 2),) * dimension])
    return fine + (fine - coarse) / 3


def _complex_volumes(points: Floats) -> Floats:
    """Inclusion and exclusion over all simplices of the triangulation."""
    dimension = points.ndim - 1
    volumes = np.zeros(dimension + 1)
    volumes[0] = 1.0
    for chain in _chains(((0,) * dimension,)):
        corners = [
            points[
                tuple(
                    slice(start, size - last + start)
                    for start, last, size in zip(offset, chain[-1], points.shape, strict=False)
                )
            ].reshape(-1, points.shape[-1])
            for offset in chain
        ]
        for order, volume in _simplex_volumes(np.stack(corners)):
            volumes[order] += (-1) ** (len(chain) - 1 - order) * volume
    return volumes


def _chains(chain: _Chain) -> Iterator[_Chain]:
    """The shapes of simplex in Kuhn's triangulation: rising sequences of a cube's corners."""
    for corner in itertools.product(*(range(low, 2) for low in chain[-1])):
        if corner != chain[-1]:
            yield (*chain, corner)
            yield from _chains((*chain, corner))


def _simplex_volumes(corners: Floats) -> Iterator[tuple[int, float]]:
    """For each face of simplices (k + 1, n, rank): its dimension, and volume times outer angle."""
    for base in range(len(corners) - 1):
        edges = np.delete(corners, base, axis=0) - corners[base]
        yield from _faces_from(np.einsum("anr,bnr->abn", edges, edges), base, 1, np.ones(1))


def _faces_from(gram: Floats, first: int, order: int, size: Floats) -> Iterator[tuple[int, float]]:
    """Extend a face by each edge from ``first`` on. ``gram`` is of the edges, less that face."""
    for edge in range(first, len(gram)):
        square = np.maximum(gram[edge, edge], _TINY)
        others = [index for index in range(len(gram)) if index != edge]
        along = gram[edge, others]
        across = gram[np.ix_(others, others)] - along[:, None] * (along / square)
        volume = size * np.sqrt(square) / order
        yield order, float(np.sum(volume * _outer_angle(across)))
        yield from _faces_from(across, edge, order + 1, volume)


def _outer_angle(gram: Floats) -> Floats:
    """The share of directions that make an obtuse angle with each of up to three edges."""
    count = len(gram)
    share = np.full(gram.shape[-1], 0.5**count)
    for first, second in itertools.combinations(range(count), 2):
        lengths = np.sqrt(np.maximum(gram[first, first] * gram[second, second], _TINY))
        share += np.arcsin(np.clip(gram[first, second] / lengths, -1, 1)) / 2 ** (count - 1) / np.pi
    return share


def tail_constants(volumes: Floats) -> Floats:
    """Sun and Loader's constants (kappa_0, zeta_0 / 2, ...) from L_0, ..., L_d on the last axis."""
    size = volumes.shape[-1]
    weights = np.zeros((size, size))
    for order in range(size):
        for step in range(order // 2 + 1):
            ways = math.perm(order, 2 * step) / math.factorial(step)
            weights[order, size - 1 - order + 2 * step] = ways * (-0.25 / np.pi) ** step
    return volumes @ weights


def tube_tail(value: ArrayLike, constants: Floats, df: float | None) -> Floats:
    """The one-sided tube formula: chi-square tails, or F tails for an estimated variance."""
    size = constants.shape[-1]
    terms = [
        constants[..., size - rank] * radius_tail(value, rank, df) / _sphere_area(rank)
        for rank in range(1, size + 1)
    ]
    return np.asarray(np.sum(terms, axis=0))


def _sphere_area(coordinates: int) -> float:
    return float(2 * np.pi ** (coordinates / 2) / special.gamma(coordinates / 2))
