"""The table of designs over rho."""

import numpy as np
import pytest

import smallsample as ss

X = np.linspace(-9, 9, 73)


@pytest.fixture(scope="module")
def family():
    return ss.ciuupi_family()


@pytest.mark.parametrize("rho", [0.0, 0.013, -0.1031, 0.1032, -0.3838, 0.57, 0.811, -0.973])
def test_is_as_accurate_as_it_says_and_keeps_its_coverage(family, rho):
    solved, interpolated = ss.ciuupi_design(rho), family.design(rho)
    b, s = family.functions(rho, X)
    assert np.abs([b - solved.b(X), s - solved.s(X)]).max() <= family.error <= 1e-3
    np.testing.assert_allclose([b, s], [interpolated.b(X), interpolated.s(X)], atol=1e-12)
    assert interpolated.min_coverage >= family.min_coverage > 0.95 - 2.5e-5


def test_each_replicate_has_its_own_rho(family):
    rho, x = np.array([0.2, -0.9, 0.995, np.nan, 1.0]), np.array([1.0, 2.0, 1.5, 1.0, 1.0])
    expected = [family.design(value).b(at) for value, at in zip(rho[:3], x[:3], strict=True)]
    np.testing.assert_allclose(family.b(rho, x), [*expected, np.nan, np.nan], atol=1e-12)
    assert family.s(0.995, 1.5) == ss.ciuupi_design(0.995).s(1.5)  # past the table, it is solved


def test_the_thesis_settings_and_storage():
    family = ss.ciuupi_family(d=6, intervals=6, limit=0.2)
    assert family is ss.ciuupi_family(d=6, intervals=6, limit=0.2)
    copy, solved = ss.from_json(family.to_json()), ss.ciuupi_design(0.17, d=6, intervals=6)
    assert np.abs(copy.s(0.17, X) - solved.s(X)).max() <= family.error
    assert copy.to_frame()["intervals"].tolist() == [6]


@pytest.mark.parametrize("options", [{"limit": 1}, {"tolerance": 0}, {"alpha": 2}])
def test_bad_input(options):
    with pytest.raises(ss.InputError, match=next(iter(options))):
        ss.ciuupi_family(**options)
