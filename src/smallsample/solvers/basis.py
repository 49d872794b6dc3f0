"""A model matrix in coordinates where its columns are orthonormal, and products with it.

Working in these coordinates makes every solver indifferent to the units of the columns and to
correlation between them. A unit step changes the linear predictor by 1 in root mean square.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from smallsample.core.types import Floats, Ints
from smallsample.numerics.stacks import apply, invert_triangle

_BLOCK_CELLS = 1 << 17
_MOST_PAIR_CELLS = 1 << 23
_LEAST_BATCH_FOR_PAIRS = 6
_MOST_OUTER_CELLS = 1 << 14

# Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each pass over
# a batch takes its working arrays from the system afresh, which costs as much as the arithmetic.
np.empty(4_000_000)


@dataclass(frozen=True)
class Basis:
    """``columns`` is (n, p), or (B, n, p) with one matrix a problem.

    Coefficients are ``back @ point``, and a point is ``forward @ coefficients``.
    """

    columns: Floats
    back: Floats
    forward: Floats

    @classmethod
    def of(
        cls, matrix: Floats, weights: Floats | None, prior: Floats | None = None, unit: float = 1.0
    ) -> Basis:
        """The basis of a matrix of full rank; ``prior`` holds further rows that may supply rank.

        ``unit`` is the change in the linear predictor that a unit step makes.
        """
        triangle = _quick_triangle(matrix, prior) if weights is None else None
        if triangle is None:
            triangle = _stable_triangle(matrix, weights, prior)
        total = matrix.shape[-2] if weights is None else weights.sum()
        forward = triangle / (unit * math.sqrt(total))
        back = invert_triangle(forward)
        # Each column is contiguous, which suits the products with weights.
        return cls(
            (back.swapaxes(-1, -2) @ matrix.swapaxes(-1, -2)).swapaxes(-1, -2), back, forward
        )

    def detached(self) -> Basis:
        """The same basis, without any large working storage that this one holds."""
        return self if self._outer is not None else Basis(self.columns, self.back, self.forward)

    @cached_property
    def shared(self) -> bool:
        """Whether one matrix serves every problem."""
        return self.columns.ndim == 2

    def select(self, problems: Ints | slice) -> Basis:
        """The basis of some of the problems."""
        if self.shared:
            return self
        return Basis(self.columns[problems], self.back[problems], self.forward[problems])

    def times(self, points: Floats) -> Floats:
        """X b for each problem: (B, p) to (B, n)."""
        return points.dot(self.columns.T) if self.shared else apply(self.columns, points)

    def project(self, values: Floats) -> Floats:
        """X' u for each problem: (B, n) to (B, p)."""
        return values.dot(self.columns) if self.shared else (values[:, None] @ self.columns)[:, 0]

    def gram(self, weights: Floats) -> Floats:
        """X' diag(w) X for each problem: (B, n) to (B, p, p)."""
        if self._outer is not None:
            return np.asarray(weights.dot(self._outer).reshape(self._stack))
        count, width = self.columns.shape[-2:]
        if self._use_pairs(len(weights)):
            return (self._pairs @ weights.T).T.take(_triangle(width)[2], axis=1)
        total = np.zeros((len(weights), width, width))
        for rows in _blocks(count, len(weights) * width):
            block = self.columns[..., rows, :]
            total += (block.swapaxes(-1, -2) * weights[:, None, rows]) @ block
        return total

    def quadratic(self, matrices: Floats) -> Floats:
        """x' V x for each row x and each problem's symmetric V: (B, p, p) to (B, n)."""
        if self._outer is not None:
            return np.asarray(matrices.reshape(len(matrices), -1).dot(self._outer.T))
        count, width = self.columns.shape[-2:]
        if self._use_pairs(len(matrices)):
            first, second, _, multiplicity = _triangle(width)
            return (matrices[:, first, second] * multiplicity) @ self._pairs
        result = np.empty((len(matrices), count))
        for rows in _blocks(count, len(matrices) * width):
            block = self.columns[..., rows, :].swapaxes(-1, -2)
            np.einsum("...ji,...ji->...i", matrices @ block, block, out=result[:, rows])
        return result

    def squared_products(self, factors: Floats, matrices: Floats, fuller: Basis) -> Floats:
        """The sum over pairs of rows of u v (x' V z)**2 x z', where u and v are their factors.

        In x' V z, the rows are those of ``fuller``.
        """
        if len(factors) == 1 and fuller is self and self._outer is not None:  # from third moments
            width = self.columns.shape[1]
            moments = (self.columns.T * factors).dot(self._outer).reshape(-1, width)
            each = moments.dot(matrices[0]).reshape(width, width, width)
            turned = each.transpose(2, 1, 0).reshape(-1, width)
            return np.asarray(each.reshape(width, -1).dot(turned)[None])
        products = fuller.columns @ matrices @ fuller.columns.swapaxes(-1, -2)
        scaled = factors[:, :, None] * self.columns
        return scaled.swapaxes(1, 2) @ (products**2 @ scaled)

    def _use_pairs(self, batch: int) -> bool:
        # With the products of all pairs of columns at hand, a whole batch is one matrix product.
        cells = self.columns.size * (self.columns.shape[-1] + 1) // 2
        return self.shared and batch >= _LEAST_BATCH_FOR_PAIRS and cells <= _MOST_PAIR_CELLS

    @cached_property
    def _outer(self) -> Floats | None:
        """Each row's outer product, flattened, if that is small; it needs no unpacking."""
        if not self.shared or self.columns.size * self.columns.shape[1] > _MOST_OUTER_CELLS:
            return None
        rows = self.columns.T
        return (rows[:, None] * rows).reshape(-1, len(self.columns)).T

    @cached_property
    def _stack(self) -> tuple[int, int, int]:
        return -1, self.columns.shape[1], self.columns.shape[1]

    @cached_property
    def _pairs(self) -> Floats:
        rows = np.ascontiguousarray(self.columns.T)
        width = len(rows)
        pairs, done = np.empty((width * (width + 1) // 2, rows.shape[1])), 0
        for first in range(width):
            np.multiply(rows[first], rows[first:], out=pairs[done : done + width - first])
            done += width - first
        return pairs


def _quick_triangle(matrix: Floats, prior: Floats | None) -> Floats | None:
    """R from the cross-product, which squares the condition number; None if that is large."""
    if matrix.ndim > 2:
        return None
    product = matrix.T.dot(matrix) if prior is None else matrix.T.dot(matrix) + prior.T.dot(prior)
    triangle, failed = lapack.dpotrf(product)
    pairs = zip(triangle.diagonal().tolist(), product.diagonal().tolist(), strict=True)
    sound = not failed and all(root * root > 1e-4 * square for root, square in pairs)
    return np.asarray(triangle) if sound else None


def _stable_triangle(matrix: Floats, weights: Floats | None, prior: Floats | None) -> Floats:
    """R of the QR decomposition, built up from blocks of rows."""
    count, width = matrix.shape[-2:]
    triangle = np.zeros((*matrix.shape[:-2], 0, width)) if prior is None else prior
    roots = np.ones(count) if weights is None else np.sqrt(weights)
    for rows in _blocks(count, matrix[..., 0, :].size):
        block = matrix[..., rows, :] * roots[rows, None]
        triangle = np.asarray(np.linalg.qr(np.concatenate([triangle, block], axis=-2), mode="r"))
    return triangle


def _blocks(count: int, cells_a_row: int) -> list[slice]:
    step = max(_BLOCK_CELLS // max(cells_a_row, 1), 64)
    return [slice(start, start + step) for start in range(0, count, step)]


@cache
def _triangle(width: int) -> tuple[Ints, Ints, Ints, Floats]:
    """The upper triangle's rows and columns, each cell's place in it, and its multiplicities."""
    first, second = np.triu_indices(width)
    place = np.empty((width, width), dtype=np.int64)
    place[first, second] = place[second, first] = np.arange(len(first))
    return first, second, place, np.where(first == second, 1.0, 2.0)
