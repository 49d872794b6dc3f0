"""Odd and even cubic splines on evenly spaced knots, as linear maps of their knot values."""

from functools import cache
from typing import Any

import numpy as np

from smallsample.core.types import Floats


def symmetric_basis(x: Floats, intervals: int, *, odd: bool, ends: str) -> Floats:
    """The matrix that takes knot values to the values at ``x`` of a spline on [-1, 1].

    The spline is zero from -1 and 1 outwards. Its knot values are those at ``k / intervals`` for
    ``k`` below ``intervals``, from 1 if it is odd and from 0 if it is even. ``ends`` is
    ``"natural"`` (no curvature) or ``"clamped"`` (no slope). The result has one more axis than
    ``x``, which runs over the knots.
    """
    basis = _cardinal_splines(intervals, odd, ends)(np.minimum(np.abs(x), 1))
    factor = np.where(np.abs(x) >= 1, 0.0, np.sign(x) if odd else 1.0)
    return np.asarray(basis * factor[..., None])


@cache
def _cardinal_splines(intervals: int, odd: bool, ends: str) -> Any:
    from scipy.interpolate import CubicSpline

    # At zero, symmetry leaves an odd spline no curvature and an even spline no slope.
    conditions = ("natural" if odd else "clamped", ends)
    values = np.eye(intervals + 1)[:, int(odd) : intervals]
    return CubicSpline(np.linspace(0, 1, intervals + 1), values, bc_type=conditions)
