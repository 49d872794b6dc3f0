"""Find profile limits by a bracketed search, which needs no maximum to start from."""

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.models.kernel.basis import dot
from smallsample.models.kernel.likelihood import Likelihood
from smallsample.models.kernel.newton import is_sound, safeguarded

LEAST_GAIN = 1e-13
"""A constrained fit stops when its objective can rise by no more than this."""

_MOST_STEPS = 150


def search_upper_limits(
    likelihood: Likelihood,
    rows: Floats,
    starts: Floats,
    *,
    paths: Floats,
    reach: Floats,
    inside: Floats,
    top: float,
    root: float,
) -> Floats:
    """For each unit row (B, p), its value where the profile's signed root has risen to ``root``.

    The search takes Newton steps on the signed root, kept within a bracket. It begins ``reach``
    beyond ``starts``, moving along ``paths``. ``inside`` is a value known to be within the
    interval, or minus infinity. The result is NaN where the search fails.
    """
    points, anchors, paths = starts.copy(), starts.copy(), paths.copy()
    inside, outside, reach = inside.copy(), np.full(len(rows), np.inf), reach.copy()
    trial, limits = dot(rows, starts) + reach, np.full(len(rows), np.nan)
    active: Ints = np.arange(len(rows))
    for _ in range(_MOST_STEPS):
        row, here, before, anchor = rows[active], trial[active], points[active], anchors[active]
        shift = (here - dot(row, before))[:, None]
        guesses = [
            before + shift * paths[active],
            anchor + (here - dot(row, anchor))[:, None] * row,
        ]
        start = _best(likelihood, np.stack([*guesses, here[:, None] * row]))
        found, gradients = safeguarded(likelihood, start, row[:, None], gain=LEAST_GAIN)
        secant = (found.points - before) / shift
        paths[active] = np.where(np.abs(shift) > 1e-4, secant, paths[active])
        points[active] = found.points
        signed_root = np.sqrt(2 * np.maximum(top - found.values, 0))
        within = signed_root < root
        inside[active[within]], outside[active[~within]] = here[within], here[~within]
        anchors[active[within]] = found.points[within]
        newton = here - (root - signed_root) * signed_root / dot(gradients, row)
        done = found.converged & (np.abs(signed_root - root) < 1e-7) & np.isfinite(newton)
        limits[active[done]] = newton[done]
        # A bracket that closes on no root had its far end on a lower branch: open it again.
        closed = active[within & (outside[active] - here < 1e-4 * (root - signed_root))]
        outside[closed], reach[closed] = np.inf, 0.01
        reach[active] *= 2
        trial[active] = _next_trial(newton, inside[active], outside[active], reach[active])
        active = active[np.isfinite(found.values) & ~done]
        if not active.size:
            break
    return limits


def _best(likelihood: Likelihood, guesses: Floats) -> Floats:
    """Of (k, B, p) guesses, each problem's highest."""
    state = likelihood.evaluate(np.concatenate(guesses))
    values = np.where(is_sound(likelihood, state), state.value, -np.inf)
    best = values.reshape(guesses.shape[:2]).argmax(axis=0)
    return np.asarray(guesses[best, np.arange(guesses.shape[1])])


def _next_trial(newton: Floats, inside: Floats, outside: Floats, reach: Floats) -> Floats:
    """Newton's value if it is in the bracket; else the middle, or the far end of an open one."""
    low = np.where(np.isfinite(inside), inside, outside - reach)
    high = np.where(np.isfinite(outside), outside, inside + reach)
    fallback = np.where(np.isinf(outside), high, np.where(np.isinf(inside), low, (low + high) / 2))
    return np.where((newton > low) & (newton < high), newton, fallback)
