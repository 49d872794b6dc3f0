"""Which linear inequalities through the origin can hold strictly.

Everything rests on one projection, found by Lawson and Hanson's active-set method. It is exact up
to rounding, so no feasibility tolerance of a linear programming solver decides an answer.
"""

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.errors import ConvergenceError

MARGIN = 1e-9
"""The smallest cosine between a row and a direction that counts as strictly positive."""

_ROUNDING = 1e-14


def feasible_direction(rows: Floats, target: Floats) -> Floats | None:
    """The unit vector d with ``rows @ d >= 0`` that is closest in angle to ``target``.

    Returns None if ``target @ d <= 0`` for every such d. The rows have unit length.
    """
    chosen, amounts, residual = np.zeros(0, dtype=np.int64), np.zeros(0), target
    size = float(np.linalg.norm(target))
    for _ in range(50 * rows.shape[1] + 50):
        noise, length = _ROUNDING * (size + amounts.sum()), float(np.linalg.norm(residual))
        if length <= max(1e3 * noise, MARGIN * size):
            return None
        margins = rows @ residual
        margins[chosen] = 0.0
        if margins.min(initial=0.0) >= -max(noise, 0.01 * MARGIN * length):
            return residual / length
        chosen, amounts = np.append(chosen, margins.argmin()), np.append(amounts, 0.0)
        while True:
            wanted = np.linalg.lstsq(rows[chosen].T, -target, rcond=1e-14)[0]
            if (wanted > 0).all():
                break
            # Move towards the least-squares amounts until one reaches zero, and let it go.
            falling = np.flatnonzero(wanted <= 0)
            shares = amounts[falling] / (amounts[falling] - wanted[falling] + 1e-300)
            amounts = amounts + shares.min() * (wanted - amounts)
            amounts[falling[shares.argmin()]] = 0.0
            chosen, amounts = chosen[amounts > 0], amounts[amounts > 0]
        amounts, residual = wanted, target + wanted @ rows[chosen]
    raise ConvergenceError("The check for separation did not finish: the columns are collinear.")


def strict_rows(rows: Floats) -> Bools:
    """The rows that are positive at some d with ``rows @ d >= 0``; they have unit length."""
    strict = np.zeros(len(rows), dtype=bool)
    while not strict.all():
        # Rows found earlier can be ignored: enough of the earlier direction keeps them positive.
        rest = np.flatnonzero(~strict)
        direction = feasible_direction(rows[rest], rows[rest].sum(axis=0))
        if direction is None:
            break
        margins = rows[rest] @ direction
        clear = margins > max(MARGIN, 1e-3 * margins.max())
        if not clear.any():
            break
        strict[rest[clear]] = True
    return strict


def null_space(rows: Floats) -> Floats:
    """Orthonormal columns that span the vectors at right angles to all the rows."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, sizes, vectors = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return np.asarray(vectors[int((sizes > MARGIN * sizes[0]).sum()) :].T, dtype=float)
