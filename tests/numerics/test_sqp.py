"""Sequential quadratic programming, on a problem with a known answer."""

from dataclasses import dataclass

import numpy as np
import pytest

from smallsample.numerics.sqp import Optimum, minimise_linear


@dataclass
class Discs:
    """The point lies in two unit discs, whose centres are ``offset`` either side of the origin."""

    x: np.ndarray
    offset: float

    @property
    def jacobian(self):
        return -2 * (self.x - [[self.offset, 0], [-self.offset, 0]])

    @property
    def values(self):
        return 1 - (self.jacobian**2).sum(axis=1) / 4

    def hessian(self, multipliers):
        return -2 * multipliers.sum() * np.eye(2)


def solve(cost, offset):
    x = np.array([0.1, 0.1])
    start = Optimum(x, np.ones(2), Discs(x, offset), converged=False)
    return minimise_linear(
        np.array(cost), lambda x: Discs(x, offset), start, reach=1, tolerance=1e-12
    )


@pytest.mark.parametrize(("cost", "expected"), [([0, 1.0], [0, -0.8]), ([1.0, 0], [-0.4, 0])])
def test_finds_a_corner_or_a_tangent(cost, expected):
    found = solve(cost, 0.6)
    assert found.converged
    np.testing.assert_allclose(found.x, expected, atol=1e-7)
    np.testing.assert_allclose(found.multipliers @ found.constraints.jacobian, cost, atol=1e-6)


def test_says_when_nothing_is_feasible():
    assert not solve([0, 1.0], 1.5).converged
