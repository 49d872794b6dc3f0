"""The mode of each cluster's random intercept, in units of sigma."""

from typing import NamedTuple

import numpy as np

from smallsample.core.types import Floats
from smallsample.families import Pointwise
from smallsample.models.clustered.rows import ClusteredRows

_MAX_MODE_ITERATIONS = 200
_LEAST_CURVATURE, _FARTHEST_MODE, _SAFE_STEP = 1e-3, 1e3, 3.0


class Modes(NamedTuple):
    """The normal approximation to each cluster's u, and the rows' derivatives at its centre."""

    centre: Floats
    spread: Floats
    rows: Pointwise


def find_modes(
    rows: ClusteredRows, eta: Floats, sigma: float, start: Floats | None = None
) -> Modes:
    """Find every cluster's mode at once, by Newton's method within a shrinking bracket."""
    concave, size = rows.family.concave, 1 + abs(sigma)
    # Unless the likelihood is concave, the mode found could depend on the start.
    u = start if concave and start is not None else np.zeros(len(rows.starts))
    lower, upper, last_move = np.array([[-np.inf], [np.inf], [np.inf]])
    if not concave:
        lower, upper = _allowed_effects(rows, eta, sigma)
        margin = np.minimum((upper - lower) / 2, 0.1)
        u = u.clip(lower + margin, upper - margin)
    safe = _SAFE_STEP * concave
    for _ in range(_MAX_MODE_ITERATIONS if concave else _MAX_MODE_ITERATIONS // 5):
        at = rows.pointwise(eta + rows.each(sigma * u))
        slope, curvature = sigma * rows.total(at.score) - u, 1 + sigma**2 * rows.total(at.observed)
        step = slope / (curvature if concave else np.maximum(curvature, _LEAST_CURVATURE))
        moves = np.abs(step)
        if 1e-12 < (largest := size * moves.max()) < safe:  # halving steps need no bracket
            u, last_move, safe = u + step, moves, largest / 2
            continue
        if largest <= 1e-12 or not (moving := size * moves > 1e-12 * (1 + np.abs(sigma * u))).any():
            if not rows.family.canonical:
                curvature = 1 + sigma**2 * rows.total(at.expected)
            return Modes(u, 1 / np.sqrt(curvature), at)
        # If the curvature is at least 1, the mode lies between u and u + slope. That sum can
        # cancel to nothing when u is far out, so the bracket goes twice as far.
        reach = 2 * slope if concave else slope * _FARTHEST_MODE / (np.abs(slope) + 1e-300)
        lower = np.maximum(lower, u + np.minimum(reach, 0))
        upper = np.minimum(upper, u + np.maximum(reach, 0))
        target = u + step
        unsafe = moving & ((target < lower) | (target > upper) | (moves > 0.8 * last_move))
        if unsafe.any():
            # Bisect on a scale that is logarithmic far out, where a bracket can span 1e80.
            target = np.where(unsafe, np.sinh((np.arcsinh(lower) + np.arcsinh(upper)) / 2), target)
        u, last_move = target, np.abs(target - u)
    return Modes(u, np.full_like(u, np.nan), at)


def _allowed_effects(rows: ClusteredRows, eta: Floats, sigma: float) -> tuple[Floats, Floats]:
    """The least and greatest u of each cluster that keep its means within their range."""
    down, up = (np.minimum.reduceat(side, rows.starts) for side in rows.room(eta))
    if sigma < 0:
        down, up = up, down
    size = abs(sigma) + 1e-300
    with np.errstate(over="ignore"):
        lower, upper = np.clip([-down / size, up / size], -_FARTHEST_MODE, _FARTHEST_MODE)
    return lower, upper
