"""Effective doses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import smallsample as ss


@pytest.mark.parametrize("points", [2, 101])
def test_scheffe_s_band_gives_fieller_s_limits(logistic, points):
    band = ss.band(logistic, over={"glu": (0, 600)}, method="scheffe", points=points)
    table = ss.effective_dose(band, [0.2, 0.5]).to_frame()
    (a, b), v = logistic.params, logistic.covariance.to_numpy() * band.critical_value**2
    for row in table.itertuples():
        gap = a - special.logit(row.response)
        roots = np.roots([b**2 - v[1, 1], 2 * (gap * b - v[0, 1]), gap**2 - v[0, 0]])
        assert_allclose([row.lower, row.upper, row.estimate], [*sorted(roots), -gap / b], rtol=1e-8)


def test_the_likelihood_band_gives_the_dose_s_extremes_over_the_region(hyperbola):
    band = ss.band(hyperbola, over={"x": (0, 10)})
    dose = band.effective_dose(5)
    curve = "y ~ 5 * (K + dose) / dose * x / (K + x)"
    direct = ss.nls(curve, hyperbola.design.frame, start={"dose": 2, "K": 2})
    alpha = 2 * special.stdtr(direct.df_resid, -band.critical_value)
    assert_allclose([*dose.lower, *dose.upper], direct.conf_int(alpha).loc["dose"], rtol=1e-6)
    assert dose.estimate == pytest.approx(direct.params["dose"])
    assert ss.from_json(dose.to_json()).summary() == dose.summary()


def test_open_and_empty_sets_are_stated(hyperbola):
    band = ss.band(hyperbola, over={"x": (0, 10)})
    with pytest.warns(ss.AccuracyWarning):
        dose = ss.effective_dose(band, [band.link_upper[-1] - 0.1, 50])
    assert np.isfinite(dose.lower[0])
    assert np.isposinf(dose.upper[0])
    assert np.isnan([*dose.estimate, dose.lower[1], dose.upper[1]]).all()
    assert "excludes the response 50" in dose.summary()


def test_a_curve_that_turns_gives_two_intervals():
    x = np.linspace(0, 8, 30)
    y = 3 * np.exp(-((x - 4) ** 2) / 2) + 0.1 * np.random.RandomState(0).standard_normal(30)
    fit = ss.nls("y ~ a * exp(-(x - b)^2 / 2)", {"x": x, "y": y}, start={"a": 3, "b": 4})
    band = ss.band(fit, method="tube")
    dose = band.effective_dose(1.5)
    reach = np.sqrt(2 * np.log(fit.params["a"] / 1.5))
    assert_allclose(dose.estimate, fit.params["b"] + reach * np.array([-1, 1]))
    assert_allclose(band.limits_at([dose.lower[0], dose.upper[1]])["upper"], 1.5)
    assert_allclose(band.limits_at([dose.upper[0], dose.lower[1]])["lower"], 1.5)


def test_plot_marks_the_interval(hyperbola):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    dose = ss.band(hyperbola, method="scheffe").effective_dose(5)
    (segment,) = dose.plot(ax=figure.subplots()).collections[-1].get_segments()
    assert_allclose(segment, [[*dose.lower, 5], [*dose.upper, 5]])


def test_refusals(logistic):
    band = ss.band(logistic)
    for response, message in ((50, "give 0.5"), ([], "empty"), ("half", "finite number")):
        with pytest.raises(ss.InputError, match=message):
            ss.effective_dose(band, response)
    with pytest.raises(ss.InputError, match="reads a band"):
        ss.effective_dose(logistic, 0.5)
    plane = ss.band(ss.glm("diabetic ~ glu + bmi", ss.datasets.load("pima")), method="scheffe")
    with pytest.raises(ss.InputError, match="one covariate"):
        ss.effective_dose(plane, 0.5)
