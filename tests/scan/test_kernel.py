"""The compiled sums against the general likelihood."""

import numpy as np
import pytest

from smallsample.families import get_family
from smallsample.scan.likelihoods import Likelihoods
from smallsample.solvers.basis import Basis
from smallsample.solvers.likelihood import Likelihood


def both(count, own_columns, tau, *, spread=1.0, shared=3):
    random = np.random.default_rng(count)
    common = Basis.of(
        np.column_stack([np.ones(count), random.normal(size=(count, shared - 1))]), None
    )
    own, offset = random.normal(size=(4, own_columns, count)), spread * random.normal(size=count)
    y = random.integers(0, 4, (4, count)) / 3
    weights = random.choice([0.0, 0.5, 1.0, 3.0], (4, count))
    columns = np.concatenate([np.tile(common.columns, (4, 1, 1)), own.swapaxes(1, 2)], axis=2)
    identity = np.tile(np.eye(shared + own_columns), (4, 1, 1))
    basis, family = Basis(columns, identity, identity), get_family("binomial")
    points = random.normal(size=(4, shared + own_columns)) / 2
    ours = Likelihoods.of(common, own, y, weights, offset, tau)
    return ours, Likelihood(basis, y, weights, offset, family, tau), points


@pytest.mark.parametrize(("count", "shared"), [(40, 1), (256, 4), (300, 6), (700, 13)])
@pytest.mark.parametrize("own_columns", [0, 1])
@pytest.mark.parametrize("tau", [0.0, 0.5])
def test_the_sums_are_those_of_the_general_likelihood(count, shared, own_columns, tau):
    ours, general, points = both(count, own_columns, tau, shared=shared)
    found, expected = (each.evaluate(points, augmented=bool(tau)) for each in (ours, general))
    for mine, theirs in zip(found[:4], expected[:4], strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-12, atol=1e-12)


def test_the_sums_hold_far_into_the_tails():
    ours, general, points = both(700, 1, 0.5, spread=30.0)
    found, expected = ours.evaluate(points), general.evaluate(points)
    np.testing.assert_allclose(found.value, expected.value, rtol=1e-13)
    np.testing.assert_allclose(found.gradient, expected.gradient, rtol=0, atol=1e-11)


def test_a_problem_has_the_same_digits_in_any_batch():
    ours, _, points = both(700, 1, 0.5)
    alone = ours.select(np.array([2])).evaluate(points[2:3])
    assert alone.gradient.tolist() == ours.evaluate(points).gradient[2:3].tolist()


def test_a_point_that_is_not_finite_has_no_value():
    ours, _, points = both(40, 1, 0.5)
    points[0, 1], points[1, 3] = np.nan, np.inf
    assert np.isfinite(ours.evaluate(points).value).tolist() == [False, False, True, True]
