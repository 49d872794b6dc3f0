"""The critical values as array functions: their order, their tails and their batched forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from smallsample.numerics.sphere import unit_rows
from smallsample.simultaneous.band_critical import (
    GEOMETRIC_METHODS,
    band_critical,
    band_critical_values,
)
from smallsample.simultaneous.critical import (
    FAMILY_METHODS,
    Level,
    family_critical,
    family_critical_values,
)

CONSERVATIVE = [name for name in FAMILY_METHODS if name not in ("exact", "pointwise")]
LEVELS = st.builds(
    Level, st.sampled_from([0.01, 0.05, 0.2]), st.sampled_from([None, 15.0]), st.integers(1, 2)
)


def random_covariance(generator, size):
    root = generator.normal(size=(size, size + 1))
    return root @ root.T


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 9), st.floats(0, 5), LEVELS)
def test_no_conservative_value_falls_below_the_exact_one(seed, size, count, common, level):
    generator = np.random.default_rng(seed)
    covariance = random_covariance(generator, size)
    rows = generator.normal(size=(count, size)) + common
    found = {
        method: family_critical(covariance, rows, method=method, level=level)
        for method in FAMILY_METHODS
    }
    exact, scheffe = found["exact"], found["scheffe"].value
    assert exact.value >= level.pointwise - 1e-9
    for method in CONSERVATIVE:
        assert found[method].value >= exact.value - exact.error - 1e-9, method
    for method in ("exact", "tube", "restricted-scheffe", "hunter-worsley"):
        assert found[method].value <= scheffe + 1e-12, method
    assert found["hunter-worsley"].value <= found["bonferroni"].value + 1e-9
    for method, critical in found.items():
        assert critical.tail(np.array(critical.value)) == pytest.approx(level.alpha), method


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(2, 4), st.floats(0.05, 3), st.sampled_from([None, 12.0]))
def test_no_conservative_band_falls_below_the_exact_one_or_passes_scheffe(seed, size, reach, df):
    covariance = random_covariance(np.random.default_rng(seed), size)
    rows, level = np.vander(np.linspace(-reach, reach, 201), size), Level(df=df)
    found = {
        method: band_critical(covariance, rows, method=method, level=level)
        for method in GEOMETRIC_METHODS
    }
    exact = found["exact"]
    assert level.pointwise < exact.value
    for method in ("tube", "restricted-scheffe"):
        assert exact.value - exact.error - 1e-9 <= found[method].value <= found["scheffe"].value


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_tube_over_the_hull_lies_between_exact_and_scheffe(seed, sides):
    generator, level = np.random.default_rng(seed), Level(sides=sides)
    covariance, rows = random_covariance(generator, 4), generator.normal(size=(4, 4)) + seed
    hull = family_critical(covariance, rows, method="tube", level=level, region="hull")
    exact = family_critical(covariance, rows, method="exact", level=level)
    assert exact.value < hull.value <= level.scheffe(4)
    assert hull.error < 0.02


def test_the_hull_of_independent_statistics_has_binomial_weights():
    level = Level(sides=1)
    hull = family_critical(np.eye(4), np.eye(4), method="tube", level=level, region="hull")
    sizes = np.arange(1, 5)
    tail = stats.binom.pmf(sizes, 4, 0.5) @ stats.chi2.sf(hull.value**2, sizes)
    assert 0.048 < tail <= 0.05


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("df", [None, 5.0])
def test_hunter_worsley_is_exact_for_two_contrasts(sides, df):
    covariance, level = np.array([[1, -0.6], [-0.6, 1]]), Level(0.05, df, sides)
    exact = family_critical(covariance, np.eye(2), method="exact", level=level).value
    bound = family_critical(covariance, np.eye(2), method="hunter-worsley", level=level).value
    lower = np.full(2, -bound if sides == 2 else -np.inf)
    law = stats.multivariate_t(shape=covariance, df=df or 1e7, seed=0)
    assert bound == pytest.approx(exact, abs=1e-7)
    assert law.cdf([bound] * 2, lower_limit=lower, maxpts=10**5) == pytest.approx(0.95, abs=1e-4)


def test_mccann_and_edwards_formula():
    """Theorem 3.1 of Wagler (2007), integrated over the radius as it is stated."""
    covariance, df, rank = 0.7 + 0.3 * np.eye(5), 10, 5
    value = family_critical(covariance, np.eye(5), method="tube", level=Level(df=df)).value
    radii = np.sqrt(rank * stats.f.isf((np.arange(20_000) + 0.5) / 20_000, rank, df))
    excess = np.maximum(radii**2 / value**2 - 1, 0)
    body = stats.f.cdf(2 * excess / (rank - 2), rank - 2, 2) * 4 * np.arccos(0.7) / np.pi
    caps = stats.f.cdf(excess / (rank - 1), rank - 1, 1)
    assert np.minimum(body + caps, 1).mean() == pytest.approx(0.05, abs=1e-5)


def test_textbook_values():
    def value(method, **level):
        return family_critical(np.eye(4), np.eye(4), method=method, level=Level(**level)).value

    assert value("bonferroni", df=7) == pytest.approx(stats.t.isf(0.05 / 8, 7))
    assert value("sidak") == pytest.approx(stats.norm.isf((1 - 0.95**0.25) / 2))
    assert value("sidak", sides=1) == pytest.approx(stats.norm.ppf(0.95**0.25))
    assert value("scheffe", df=7) == pytest.approx(np.sqrt(4 * stats.f.isf(0.05, 4, 7)))
    assert value("exact") <= value("sidak")


def test_one_sided_sidak_gives_way_under_negative_correlation():
    covariance = np.array([[1, -0.9], [-0.9, 1]])
    found = family_critical(covariance, np.eye(2), method="sidak", level=Level(sides=1))
    assert found.value == pytest.approx(stats.norm.isf(0.025))
    assert "Bonferroni" in found.notes[0]


def batch(size):
    generator = np.random.default_rng(5)
    covariances = np.array([random_covariance(generator, size) for _ in range(4)])
    covariances[2] = np.nan
    return covariances


@pytest.mark.parametrize("method", FAMILY_METHODS)
def test_a_batch_of_families_equals_one_at_a_time(method):
    covariances, level = batch(4), Level(df=20.0)
    rows = np.random.default_rng(6).normal(size=(7, 3)) @ np.eye(4)[:3]
    assert unit_rows(covariances[0], rows).shape == (7, 3)
    each = [
        family_critical(matrix, rows, method=method, level=level).value if k != 2 else np.nan
        for k, matrix in enumerate(covariances)
    ]
    found = family_critical_values(covariances, rows, method=method, level=level)
    np.testing.assert_allclose(found, each, rtol=1e-9)


@pytest.mark.parametrize("method", GEOMETRIC_METHODS)
@pytest.mark.parametrize("curved", [0, 1])
def test_a_batch_of_bands_equals_one_at_a_time(method, curved):
    covariances, x = batch(3), np.linspace(-0.5, 0.7, 101)
    rows = np.column_stack([np.ones_like(x), x, 2 + curved * x * x])
    each = [
        band_critical(matrix, rows, method=method, level=Level()).value if k != 2 else np.nan
        for k, matrix in enumerate(covariances)
    ]
    found = band_critical_values(covariances, rows, method=method, level=Level())
    np.testing.assert_allclose(found, each, atol=1e-4)


def test_a_batch_with_no_usable_covariance():
    covariances, rows = np.full((2, 2, 2), np.nan), np.vander(np.linspace(0, 1, 5), 2)
    for values in (family_critical_values, band_critical_values):
        for method in ("tube", "exact"):
            assert np.isnan(values(covariances, rows, method=method, level=Level())).all()
