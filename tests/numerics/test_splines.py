"""Odd and even splines, against a spline through all the knots."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from smallsample.numerics.splines import symmetric_basis


@pytest.mark.parametrize("ends", ["natural", "clamped"])
@pytest.mark.parametrize("odd", [True, False])
def test_matches_the_spline_on_the_whole_range(odd, ends):
    values = np.random.default_rng(0).normal(size=5 - odd)
    right = np.r_[[0.0] * odd, values, 0.0]
    whole = np.r_[(-1 if odd else 1) * right[:0:-1], right]
    x = np.linspace(-1.3, 1.3, 53)
    expected = CubicSpline(np.linspace(-1, 1, 11), whole, bc_type=ends)(x) * (np.abs(x) < 1)
    found = symmetric_basis(x, 5, odd=odd, ends=ends) @ values
    np.testing.assert_allclose(found, expected, atol=1e-13)
