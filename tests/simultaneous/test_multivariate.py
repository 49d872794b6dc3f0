"""The law of the maximum, against laws that reduce to one or two integrals."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from smallsample.numerics import multivariate
from smallsample.numerics.angles import solve_tail
from smallsample.numerics.multivariate import TOLERANCE, maximum_distribution
from smallsample.numerics.sphere import Directions, unit_rows


def pairs(levels):
    unit = np.eye(levels)
    return np.array([unit[j] - unit[i] for i, j in itertools.combinations(range(levels), 2)])


def one_factor_coverage(value, loadings, sides):
    """P(max <= value) where the correlations are products of loadings (Dunnett, 1955)."""
    spread = np.sqrt(1 - loadings**2)

    def given(z):
        below = special.ndtr((-value - loadings * z) / spread) if sides == 2 else 0
        return np.prod(special.ndtr((value - loadings * z) / spread) - below) * stats.norm.pdf(z)

    return integrate.quad(given, -9, 9, epsabs=1e-11, limit=200)[0]


def one_factor_units(loadings):
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    return unit_rows(correlation, np.eye(len(loadings)))


@pytest.mark.parametrize(
    ("levels", "df"), [(2, None), (3, None), (3, 4), (4, None), (6, None), (6, 10), (20, None)]
)
def test_balanced_pairs_give_the_studentised_range(levels, df):
    found = maximum_distribution(unit_rows(np.eye(levels), pairs(levels)), alpha=0.05, df=df)
    law = stats.studentized_range(levels, df or np.inf)
    assert found.error < TOLERANCE
    assert found.quantile == pytest.approx(law.ppf(0.95) / np.sqrt(2), abs=found.error + 1e-8)
    for value in (0.5, 2.0, 3.0):
        assert found.law.tail(value) == pytest.approx(law.sf(value * np.sqrt(2)), abs=1e-3)


def test_small_tails_keep_their_relative_accuracy():
    found = maximum_distribution(unit_rows(np.eye(6), pairs(6)), alpha=0.05)
    expected = stats.studentized_range.sf(5.5 * np.sqrt(2), 6, np.inf)
    assert found.law.tail(5.5) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(
    "loadings", [[0.9, -0.8], [0.3, 0.9, -0.6], [0.99] * 5, list(np.linspace(-0.5, 0.9, 9))]
)
def test_unequal_and_negative_correlations(loadings, sides):
    loadings = np.array(loadings)
    found = maximum_distribution(one_factor_units(loadings), alpha=0.05, sides=sides)
    true = optimize.brentq(lambda c: one_factor_coverage(c, loadings, sides) - 0.95, 1, 4)
    assert found.quantile == pytest.approx(true, abs=found.error + 1e-8)
    for value in (-0.5, 0.0, 1.0) if sides == 1 else (1.0,):
        expected = 1 - one_factor_coverage(value, loadings, sides)
        assert found.law.tail(value) == pytest.approx(expected, abs=1e-3)


def test_the_stated_error_covers_other_seeds():
    units = unit_rows(np.eye(7), pairs(7))
    true = stats.studentized_range.ppf(0.95, 7, np.inf) / np.sqrt(2)
    runs = [maximum_distribution(units, alpha=0.05, seed=seed) for seed in range(40)]
    misses = np.array([(run.quantile - true) / run.error for run in runs])
    assert np.sum(np.abs(misses) > 1) <= 1
    assert misses.std() > 0.1, "the stated error is needlessly large"


def test_repeated_and_opposite_rows():
    rows = np.array([[1.0], [2.0], [-1.0]])
    one_sided = maximum_distribution(unit_rows(np.eye(1), rows), alpha=0.05, sides=1)
    assert one_sided.quantile == pytest.approx(stats.norm.ppf(0.975))
    doubled = unit_rows(np.eye(5), np.vstack([pairs(5), -pairs(5)]))
    true = stats.studentized_range.ppf(0.95, 5, np.inf) / np.sqrt(2)
    for sides in (1, 2):
        found = maximum_distribution(doubled, alpha=0.05, sides=sides)
        assert found.quantile == pytest.approx(true, abs=TOLERANCE)


def test_many_nearly_equal_statistics_match_plain_simulation():
    units = unit_rows(np.eye(4), np.vander(np.linspace(-1, 1, 60), 4))
    found = maximum_distribution(units, alpha=0.05)
    largest = np.abs(np.random.default_rng(0).standard_normal((200_000, 4)) @ units.T).max(axis=1)
    assert found.error < TOLERANCE
    assert np.mean(largest > found.quantile) == pytest.approx(0.05, abs=0.002)


def test_the_limit_on_work_leaves_an_honest_error(monkeypatch):
    monkeypatch.setattr(multivariate, "MAX_WORK", 1e6)
    found = maximum_distribution(unit_rows(np.eye(15), pairs(15)), alpha=0.05)
    true = stats.studentized_range.ppf(0.95, 15, np.inf) / np.sqrt(2)
    assert TOLERANCE < found.error < 0.02
    assert found.quantile == pytest.approx(true, abs=found.error)


@pytest.mark.parametrize("dimension", [2, 3, 4, 7])
def test_directions_have_the_moments_of_the_sphere(dimension):
    points = Directions(dimension, np.random.default_rng(0)).draw(2**14)
    assert np.linalg.norm(points, axis=1) == pytest.approx(1)
    assert points.T @ points / len(points) == pytest.approx(np.eye(dimension) / dimension, abs=2e-3)
    assert np.mean(points**4, axis=0) == pytest.approx(3 / dimension / (dimension + 2), abs=2e-3)


def test_solve_tail_stays_in_its_bracket_and_passes_nan_on():
    rates = np.array([1.0, 100.0, 0.01, np.nan])
    found = solve_tail(lambda value: np.exp(-rates * value**2), 0.05, 1.0, 4.0)
    np.testing.assert_allclose(found, [np.sqrt(np.log(20)), 1.0, 4.0, np.nan])
