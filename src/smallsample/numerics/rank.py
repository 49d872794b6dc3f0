"""Find the columns of a matrix that earlier columns explain."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

GLM_TOLERANCE = 1e-11
"""The tolerance that R's ``glm`` gives its QR decomposition."""

# Far above the rounding error of a cross-product with unit diagonal.
_SAFE_EIGENVALUE = 1e-9
_BLOCK_CELLS = 1 << 18


def aliased_columns(
    matrix: NDArray[np.float64],
    *,
    rows: NDArray[np.bool_] | None = None,
    tolerance: float = GLM_TOLERANCE,
) -> NDArray[np.bool_]:
    """Mark the columns of a finite (n, p) matrix that R reports as aliased.

    Columns are taken from left to right. One is aliased when the part of it that the kept
    earlier columns do not explain is shorter than ``tolerance`` times its length, so the answer
    does not depend on the scale of a column. ``rows`` selects the rows that count. The matrix
    is read in blocks and never copied whole.
    """
    if rows is not None and rows.all():
        rows = None
    if _is_well_conditioned(matrix, rows, tolerance):
        return np.zeros(matrix.shape[1], dtype=np.bool_)
    return _sweep(_triangle(matrix, rows), tolerance)


def _blocks(matrix: NDArray[np.float64]) -> list[slice]:
    count, width = matrix.shape
    step = max(_BLOCK_CELLS // max(width, 1), 4 * width)
    return [slice(start, start + step) for start in range(0, count, step)]


def _is_well_conditioned(
    matrix: NDArray[np.float64], rows: NDArray[np.bool_] | None, tolerance: float
) -> bool:
    """Prove full rank from the cross-product, or return False."""
    width = matrix.shape[1]
    product = np.zeros((width, width))
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        for part in _blocks(matrix):
            block = matrix[part] if rows is None else matrix[part][rows[part]]
            product += block.T.dot(block)
    if not all(1e-250 < square < 1e250 for square in product.diagonal().tolist()):
        return False
    # The factorisation succeeds only if every eigenvalue of the scaled cross-product exceeds the
    # shift, and no relative squared residual is below the smallest eigenvalue.
    product.ravel()[:: width + 1] *= 1 - _SAFE_EIGENVALUE - tolerance**2
    return not width or not lapack.dpotrf(product)[1]


def _triangle(matrix: NDArray[np.float64], rows: NDArray[np.bool_] | None) -> NDArray[np.float64]:
    """Return a short matrix whose columns meet at the same angles."""
    largest = np.maximum(matrix.max(axis=0, initial=0.0), -matrix.min(axis=0, initial=0.0))
    scale = np.where(largest > 0, largest, 1.0)
    triangle = np.zeros((0, matrix.shape[1]))
    for part in _blocks(matrix):
        block = matrix[part] if rows is None else matrix[part][rows[part]]
        if len(block):
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block / scale]), mode="r"))
    return triangle


def _sweep(triangle: NDArray[np.float64], tolerance: float) -> NDArray[np.bool_]:
    height, width = triangle.shape
    aliased = np.ones(width, dtype=np.bool_)
    basis = np.zeros((height, height))
    rank = 0
    for position, column in enumerate(triangle.T):
        if rank == height:
            break
        kept = basis[:rank, : position + 1]
        residual = column[: position + 1].copy()
        for _ in range(2):  # The second pass removes what rounding left from the first.
            residual -= (kept @ residual) @ kept
        length = np.linalg.norm(residual)
        if length > tolerance * np.linalg.norm(column):
            basis[rank, : position + 1] = residual / length
            aliased[position] = False
            rank += 1
    return aliased
