"""Rank, bases and contrasts against their definitions."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline
from scipy.special import comb

from smallsample.formula.contrasts import contrast_matrix
from smallsample.numerics.bases import OrthogonalPolynomials, b_spline_basis, natural_spline_basis
from smallsample.numerics.rank import aliased_columns

pytestmark = pytest.mark.filterwarnings("error")

KNOTS, BOUNDARY, GRID = np.array([0.2, 0.5, 0.6]), np.array([0.0, 1.0]), np.linspace(-1, 2, 61)


@pytest.mark.parametrize("seed", range(30))
def test_aliased_columns_are_those_that_add_no_rank_at_any_scale(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(-1, 2, (random.integers(1, 12), 5)) @ random.integers(-1, 2, (5, 8))
    ranks = [0] + [np.linalg.matrix_rank(matrix[:, : k + 1]) for k in range(8)]
    for scale in (1.0, 10.0 ** random.integers(-200, 200, 8)):
        assert aliased_columns(matrix * scale).tolist() == (np.diff(ranks) == 0).tolist()


@pytest.mark.parametrize(("gap", "aliased"), [(1e-3, False), (1e-10, False), (1e-12, True)])
def test_tolerance_is_that_of_glm(gap, aliased):
    x, noise, z = np.random.default_rng(0).normal(size=(3, 50))
    matrix = np.column_stack([x, x + gap * noise, z])
    assert aliased_columns(matrix).tolist() == [False, aliased, False]


def test_rank_of_a_tall_matrix_needs_little_memory():
    matrix = np.random.default_rng(0).normal(size=(200_000, 20))
    matrix[:, 7] = matrix[:, 2] - matrix[:, 5]
    matrix[:-1, 9] = 0
    rows = np.arange(len(matrix)) < len(matrix) - 1
    tracemalloc.start()
    everywhere, selected = aliased_columns(matrix), aliased_columns(matrix, rows=rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(everywhere).tolist() == [7]
    assert np.flatnonzero(selected).tolist() == [7, 9]
    assert peak < matrix.nbytes / 2


def test_rank_without_columns():
    assert aliased_columns(np.empty((3, 0))).shape == (0,)


def test_polynomials_are_orthonormal_far_from_zero():
    x = 1e6 + np.random.default_rng(0).uniform(size=200)
    basis = OrthogonalPolynomials.on(x, 12)(x)
    assert_allclose(basis.T @ basis, np.eye(12), atol=1e-13)
    assert_allclose(basis.sum(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("count", [4, 30, 95])
def test_last_polynomial_contrast_is_the_highest_difference(count):
    contrasts = contrast_matrix("poly", [str(k) for k in range(count)]).values
    difference = comb(count - 1, np.arange(count)) * (-1.0) ** np.arange(count)[::-1]
    assert_allclose(contrasts[:, -1], difference / np.linalg.norm(difference), atol=1e-13)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_b_splines_match_scipy(degree):
    sequence = np.r_[[0] * (degree + 1), KNOTS, [1] * (degree + 1)]
    expected = BSpline(sequence, np.eye(degree + 4), degree)(GRID)
    found = b_spline_basis(GRID, KNOTS, BOUNDARY, degree=degree, intercept=True)
    assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


def test_natural_splines_interpolate_as_scipy_and_continue_straight():
    points, heights = np.r_[0, KNOTS, 1], np.array([1.0, -2, 0.5, 3, 1])
    weights = np.linalg.solve(
        natural_spline_basis(points, KNOTS, BOUNDARY, intercept=True), heights
    )
    spline, inside = CubicSpline(points, heights, bc_type="natural"), GRID.clip(0, 1)
    found = natural_spline_basis(GRID, KNOTS, BOUNDARY, intercept=True) @ weights
    assert_allclose(found, spline(inside) + (GRID - inside) * spline(inside, 1), atol=1e-12)
