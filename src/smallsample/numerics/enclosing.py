"""Cones that hold a set of unit vectors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from smallsample.core.types import Floats
from smallsample.numerics.sphere import Directions, normalise, random_rotations

_REWEIGHTINGS = 60
_MAX_SUBSPACES = 8
_SAMPLE_ROWS = 3000
_FACE_REPLICATES = 8
_FACE_POINTS = 512


@dataclass(frozen=True)
class Cone:
    """All directions within ``opening`` radians of the span of ``basis``, which is (rank, r)."""

    basis: Floats
    opening: float

    def angles(self, units: Floats) -> Floats:
        """The angle from each unit vector to the cone's central subspace."""
        inside = units @ self.basis
        outside = np.linalg.norm(units - inside @ self.basis.T, axis=-1)
        return np.asarray(np.arctan2(outside, np.linalg.norm(inside, axis=-1)))


def enclosing_cones(units: Floats, *, continuous: bool) -> Iterator[Cone]:
    """Narrow cones that hold every vector of ``units`` (..., rank), for several central spaces.

    The search for a centre is approximate, but each opening is measured on all the vectors. With
    ``continuous`` they sample a smooth map on a grid, and the opening allows for the bulge between
    grid points.
    """
    rank = units.shape[-1]
    flat = units.reshape(-1, rank)
    sample = flat[np.linspace(0, len(flat) - 1, min(len(flat), _SAMPLE_ROWS)).astype(np.intp)]
    sizes = np.unique(np.linspace(1, rank - 1, _MAX_SUBSPACES).round().astype(int))
    bases = [_central_subspace(sample, int(size)) for size in sizes]
    aligned = flat * np.where(flat @ bases[0] < 0, -1.0, 1.0)
    bases += [axis[:, None] for axis in map(_cap_centre, (flat, aligned)) if axis.any()]
    for basis in bases:
        squares = np.sin(Cone(basis, 0.0).angles(units)) ** 2
        widest = (squares + _bulge(squares) if continuous else squares).max()
        yield Cone(basis, float(np.arcsin(np.sqrt(min(widest, 1.0)))))


def _bulge(values: Floats) -> Floats:
    """How far a smooth function can rise above its values between grid points."""
    rise = np.zeros_like(values)
    for axis in range(values.ndim):
        ends = [(int(other == axis),) * 2 for other in range(values.ndim)]
        rise += np.pad(np.maximum(-np.diff(values, 2, axis=axis), 0.0), ends, mode="edge") / 8
    return rise


def _cap_centre(units: Floats) -> Floats:
    """The centre of the smallest cap that holds the vectors, if a hemisphere does.

    It points to the nearest point of their convex hull.
    """
    system = np.vstack([units.T, np.ones(len(units))])
    weights, _ = optimize.nnls(system, np.eye(len(system))[-1], maxiter=100 * len(units))
    return normalise(weights @ units)


def _central_subspace(units: Floats, size: int) -> Floats:
    """Principal axes, reweighted towards the vectors that lie furthest from them."""
    weights = np.full(len(units), 1 / len(units))
    found = []
    for _ in range(_REWEIGHTINGS):
        basis = np.linalg.eigh((units.T * weights) @ units)[1][:, -size:]
        distances = np.maximum(1 - np.sum((units @ basis) ** 2, axis=1), 1e-16)
        found.append((distances.max(), basis))
        weights *= np.exp(distances / distances.max() / 2)
        weights /= weights.sum()
    return np.asarray(min(found, key=lambda pair: pair[0])[1])


def face_weights(units: Floats, *, seed: int) -> Floats:
    """Estimates (replicates, rank + 1) of the conic intrinsic volumes of the rows' convex cone.

    Entry k is the chance that a normal vector projects onto a face of dimension k. The largest
    inner product with a direction of the cone then has the chi law on k degrees of freedom.
    """
    rank = units.shape[1]
    generator = np.random.default_rng(seed)
    points = Directions(rank, generator).draw(_FACE_POINTS)
    weights = np.zeros((_FACE_REPLICATES, rank + 1))
    for row, rotation in enumerate(random_rotations(_FACE_REPLICATES, rank, generator)):
        for point in np.vstack([points, -points]) @ rotation:
            shares, _ = optimize.nnls(units.T, point, maxiter=100 * len(units))
            weights[row, min(np.count_nonzero(shares), rank)] += 1 / (2 * _FACE_POINTS)
    return weights
