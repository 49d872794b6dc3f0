"""Linear algebra on stacks of small matrices, one matrix a problem."""

from collections.abc import Callable
from functools import cache, partial
from math import log

import numpy as np
from scipy.linalg import lapack

from smallsample.core.types import Bools, Floats

_FEW_CELLS = 1500  # below this, a general inverse costs less than a Cholesky factor's
_MANY, _NARROW = 48, 12  # so many matrices of this width or less are quickest to sweep together


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix, or one shared matrix, times each vector."""
    if matrices.ndim == 2:
        return vectors @ matrices.T
    if len(matrices) == 1 == len(vectors):
        return np.asarray(vectors.dot(matrices[0].T))
    return dot(matrices, vectors[:, None])


dot: Callable[[Floats, Floats], Floats] = getattr(np, "vecdot", partial(np.einsum, "...i,...i"))
"""Inner products along the last axis. NumPy 2 has a quicker way than einsum."""


def invert(matrices: Floats) -> Floats:
    """Inverses of a stack of matrices; NaN for those that are singular."""
    try:
        return np.asarray(np.linalg.inv(matrices), dtype=float)
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices)[0] != 0
        inverses = np.full(matrices.shape, np.nan)
        inverses[regular] = np.linalg.inv(matrices[regular])
        return inverses


def invert_triangle(triangles: Floats) -> Floats:
    """The inverse of an upper triangular matrix, or of each in a stack; NaN if it is singular."""
    if triangles.ndim > 2 or not triangles.size:
        return invert(triangles)
    inverse, failed = lapack.dtrtri(triangles)
    return np.asarray(inverse * np.nan if failed else inverse)


def positive_eigen(matrices: Floats) -> tuple[Floats, Floats, Bools]:
    """Eigenvalues (B, 1, p) made positive, eigenvectors, and which matrices are finite."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2), keepdims=True))
    sizes, axes = np.linalg.eigh(np.where(finite, matrices, 0.0))
    sizes = np.abs(sizes[:, None])
    return np.maximum(sizes, 1e-14 * sizes.max(axis=2, keepdims=True) + 1e-100), axes, finite


def absolute_inverse(matrices: Floats) -> Floats:
    """Inverses of symmetric matrices with each eigenvalue made positive; NaN if not finite."""
    sizes, axes, finite = positive_eigen(matrices)
    return np.where(finite, (axes / sizes) @ axes.swapaxes(1, 2), np.nan)


def inverse_if_definite(matrix: Floats) -> Floats | None:
    """The inverse of one symmetric matrix; None unless it is positive definite."""
    _, inverse, failed = lapack.dposv(matrix, _identity(len(matrix)))
    return None if failed else np.asarray(inverse.T)


def definite_inverse(matrices: Floats) -> Floats:
    """``invert_definite`` where the determinants are not needed."""
    if len(matrices) == 1 and (inverse := inverse_if_definite(matrices[0])) is not None:
        return inverse[None]
    return invert(matrices) if matrices.size < _FEW_CELLS else invert_definite(matrices)[0]


def invert_definite(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and log determinants of (B, p, p) positive definite matrices; NaN for others."""
    batch, width = matrices.shape[:2]
    if batch == 1:  # LAPACK gives both in one call, without the overhead of a stack
        factor, inverse, failed = lapack.dposv(matrices[0], _identity(width))
        if not failed:
            return inverse.T[None], np.array([2 * sum(map(log, factor.diagonal().tolist()))])
    if batch >= _MANY and width <= _NARROW:
        return _sweep(matrices)
    try:
        factors = np.ascontiguousarray(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        sign, log_determinant = np.linalg.slogdet(matrices)
        return invert(matrices), np.where(sign > 0, log_determinant, np.nan)
    log_determinant = 2 * np.log(factors.diagonal(0, 1, 2)).sum(axis=1)
    upper = factors.swapaxes(1, 2)
    for factor in upper if width else ():
        lapack.dtrtri(factor, 0, 0, 1)  # inverts it in place
    return upper @ factors, log_determinant


def _sweep(matrices: Floats) -> tuple[Floats, Floats]:
    """Sweep many small matrices all together, one pivot at a time."""
    work = matrices.transpose(1, 2, 0).copy()
    pivots = np.empty(work.shape[1:])
    for index in range(len(work)):
        pivots[index] = work[index, index]
        row = work[index] / pivots[index]
        work -= work[index][:, None] * row
        work[index] = work[:, index] = row
        work[index, index] = -1 / pivots[index]
    return np.negative(work.transpose(2, 0, 1), order="C"), np.log(pivots).sum(axis=0)


@cache
def _identity(width: int) -> Floats:
    return np.eye(width)
