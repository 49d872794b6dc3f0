"""Statistics as points on a sphere, and evenly spread directions to compare them with."""

from __future__ import annotations

import numpy as np

from smallsample.core.types import Floats

_RANK_TOLERANCE = 1e-7  # singular values of unit rows, relative to the largest
_SAME_DIRECTION = 1e-12  # 1 - correlation


def covariance_root(covariance: Floats) -> Floats:
    """A matrix ``root`` with ``root @ root.T`` equal to the covariance, singular or not.

    It works on the correlation matrix, so that the scale of a coefficient does not matter.
    Leading axes hold several matrices.
    """
    scales = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    safe = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe[..., :, None] / safe[..., None, :])
    noise = values.shape[-1] * np.finfo(float).eps * values[..., -1:]
    roots = np.sqrt(np.where(values > noise, values, 0.0))
    return np.asarray(scales[..., :, None] * vectors * roots[..., None, :])


def normalise(vectors: Floats) -> Floats:
    """The vectors along the last axis at unit length. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1.0))


def unit_rows(covariance: Floats, rows: Floats) -> Floats:
    """Unit vectors whose inner products are the correlations of ``rows @ estimate``.

    ``rows`` is (..., p) and the result is (..., rank), in the coordinates of their own span.
    """
    units = normalise(rows @ covariance_root(covariance))
    triangle = np.linalg.qr(units.reshape(-1, units.shape[-1]), mode="r")
    _, sizes, axes = np.linalg.svd(triangle, full_matrices=False)
    return normalise(units @ axes[sizes > _RANK_TOLERANCE * sizes[0]].T)


def distinct_rows(units: Floats, *, sides: int) -> Floats:
    """Unit rows without repeats. With two sides, a row and its negative are the same."""
    products = units @ units.T
    same = (np.abs(products) if sides == 2 else products) > 1 - _SAME_DIRECTION
    return np.asarray(units[~np.tril(same, -1).any(axis=1)])


def arc_lengths(first: Floats, second: Floats) -> Floats:
    """Angles between unit vectors, accurate when they are close."""
    apart = np.linalg.norm(first - second, axis=-1)
    return np.asarray(2 * np.arctan2(apart, np.linalg.norm(first + second, axis=-1)))


def random_rotations(count: int, dimension: int, generator: np.random.Generator) -> Floats:
    """Independent uniform orthogonal matrices, (count, dimension, dimension)."""
    orthogonal, triangle = np.linalg.qr(generator.standard_normal((count, dimension, dimension)))
    return np.asarray(orthogonal * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None, :])


class Directions:
    """A stream of unit vectors from a scrambled Sobol sequence.

    Together with their negatives they cover the sphere evenly. Coordinates are made in pairs,
    from a share of the remaining squared length and an angle, which preserves area.
    """

    def __init__(self, dimension: int, generator: np.random.Generator) -> None:
        from scipy.stats import qmc

        self.dimension = dimension
        self._sobol = qmc.Sobol(dimension - 1, seed=generator)

    def draw(self, count: int) -> Floats:
        """The next ``count`` vectors, (count, dimension). The first count is a power of two."""
        cube = self._sobol.random(count)
        pairs = self.dimension // 2
        turns, shares = cube[:, :pairs] * (2 * np.pi), cube[:, pairs:]
        if self.dimension % 2 == 0:
            turns[:, 0] /= 2  # the negatives supply the other half
        halves_left = self.dimension / 2 - 1 - np.arange(shares.shape[1])
        left = np.ones((count, shares.shape[1] + 1))
        np.cumprod(shares ** (1 / halves_left), axis=1, out=left[:, 1:])
        radii = np.sqrt(-np.diff(left, axis=1, append=0.0))
        paired, unpaired = radii[:, :pairs], radii[:, pairs:]
        return np.hstack([paired * np.cos(turns), paired * np.sin(turns), unpaired])
