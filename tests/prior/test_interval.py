"""Intervals from a fit."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import smallsample as ss

FACTORIAL = pd.DataFrame({"a": [-1, 1] * 6, "b": [-1, -1, 1, 1] * 3})
FACTORIAL["y"] = [-1.3, 0.8, 2.6, 5.8, 0.3, 1.3, 4.3, 5.0, -0.4, 1.0, 5.2, 6.2]
EFFECT = {"theta": [0, 2, 0, -2], "tau": [0, 0, 0, 1]}
WEAK = pd.DataFrame({"x": [-1.0, 0.0, 1.0], "z": [11, 13, 16], "n": 20})
PRIOR = {"tau": "(Intercept) + x", "t": 1.0}


@pytest.fixture(scope="module")
def linear():
    return ss.glm("y ~ a * b", FACTORIAL, family="gaussian")


@pytest.fixture(scope="module")
def weak():
    """A slope whose 95% profile interval, (-0.09, 1.30), holds zero."""
    return ss.glm("cbind(z, n - z) ~ x", WEAK)


def limits(result):
    return np.array([result.lower, result.upper, result.usual_lower, result.usual_upper])


def test_the_example_of_the_ciuupi2_manual(linear):
    result = ss.ciuupi(linear, **EFFECT)
    assert (result.design.df, result.rho) == (8, pytest.approx(-(0.5**0.5)))
    np.testing.assert_allclose(limits(result), [0.14040, 2.85704, -0.08185, 3.08185], atol=3e-4)
    assert result.theta == "2 * a - 2 * `a:b`"


def test_known_sigma_needs_no_residual_degrees_of_freedom():
    fit_options = {"formula": "y ~ a * b", "data": FACTORIAL[:4], "family": "gaussian"}
    with pytest.warns(ss.AccuracyWarning):
        fit = ss.glm(**fit_options)
    with pytest.raises(ss.InputError, match="no residual degrees of freedom"):
        ss.ciuupi(fit, **EFFECT)
    result, design = ss.ciuupi(fit, **EFFECT, sigma=0.8, t=0.1), ss.ciuupi_design(-(0.5**0.5))
    x, error = (fit.params["a:b"] - 0.1) / 0.4, 0.8 * 2**0.5
    expected = 2.1 - error * (design.b(x) + np.array([1, -1]) * design.s(x))
    np.testing.assert_allclose([result.lower, result.upper], expected, atol=1e-6)


@pytest.mark.parametrize(
    "theta",
    [
        "2 * (a - a:b)",
        {"a": 2, "a:b": -2},
        pd.Series({"a:b": -2.0, "a": 2.0}),
        np.array([[0, 2, 0, -2]]),
        lambda params: 2 * params["a"] - 2 * params["a:b"],
        lambda params: float(params.to_numpy() @ [0, 2, 0, -2]),
    ],
)
def test_every_form_of_theta(linear, theta):
    result, expected = ss.ciuupi(linear, theta=theta, tau="a:b"), ss.ciuupi(linear, **EFFECT)
    np.testing.assert_allclose(limits(result), limits(expected), atol=1e-6)


def test_contradicted_information_gives_the_usual_interval(linear, weak):
    result = ss.ciuupi(linear, **EFFECT, t=50)
    assert (result.lower, result.upper) == (result.usual_lower, result.usual_upper)
    with pytest.warns(ss.AccuracyWarning, match="very far"):
        result = ss.ciuupi(weak, theta="x", tau="exp((Intercept) + x)", t=-1)
    assert (result.statistic, result.length_ratio) == (math.inf, 1)


@pytest.mark.parametrize(
    ("family", "link", "response"),
    [("poisson", None, "z")]
    + [("binomial", link, "cbind(z, n - z)") for link in ("logit", "probit", "cloglog")],
)
def test_limits_solve_their_equation(family, link, response):
    """Each limit, held fixed through an offset, has the signed root that defines it."""
    data = pd.DataFrame({"x": [0, 1, 2, 3, 4.0], "z": [2, 3, 7, 9, 14], "n": 18})
    model = {"data": data, "family": family, "link": link}
    fit = ss.glm(f"{response} ~ x + I(x^2)", **model)
    result = ss.ciuupi(fit, theta="x", tau="`I(x^2)`", t=0.05)

    def root(kept, fixed, value):
        inner = ss.glm(f"{response} ~ {kept}", **model, offset=value * data["x"] ** fixed)
        return np.sign(fit.params.iloc[fixed] - value) * np.sqrt(inner.deviance - fit.deviance)

    assert result.statistic == pytest.approx(root("x", 2, 0.05), abs=1e-8)
    b, s = result.design.b(result.statistic), result.design.s(result.statistic)
    found = [root("I(x^2)", 1, value) for value in limits(result)]
    np.testing.assert_allclose(found, [b + s, b - s, 1.959963985, -1.959963985], atol=1e-7)
    assert result.std_error == pytest.approx(fit.bse["x"])


def test_the_likelihood_form_follows_a_change_of_scale(weak):
    plain = ss.ciuupi(weak, theta="x", **PRIOR)
    curved = ss.ciuupi(weak, theta=lambda p: math.exp(5 * p["x"]), tau="((Intercept) + x)^3", t=1)
    np.testing.assert_allclose(np.log(limits(curved)) / 5, limits(plain), atol=1e-6)
    assert curved.monotone


def test_the_scale_of_a_column_does_not_matter():
    data = WEAK.assign(z=[4, 11, 17])
    plain = ss.ciuupi(ss.glm("cbind(z, n - z) ~ x", data), theta="-(Intercept) / x", tau="x", t=1)
    fit = ss.glm("cbind(z, n - z) ~ x", data.assign(x=1e6 * (data["x"] + 2000)))
    moved = ss.ciuupi(fit, theta="-(Intercept) / x", tau="x", t=1e-6)
    np.testing.assert_allclose(limits(moved) / 1e6 - 2000, limits(plain), atol=1e-6)


def test_a_ratio_in_a_linear_model_is_fiellers(linear):
    result = ss.ciuupi(linear, theta="a / b", tau="a + a:b")
    a, b = linear.params[["a", "b"]]
    square = result.design.critical_value**2 * linear.bse["a"] ** 2
    expected = np.sort(np.roots([b * b - square, -2 * a * b, a * a - square]))
    np.testing.assert_allclose(limits(result)[2:], expected, atol=1e-8)


def test_a_pole_makes_the_set_two_rays(weak):
    with pytest.warns(ss.AccuracyWarning) as caught:
        result = ss.ciuupi(weak, theta="-(Intercept) / x", **PRIOR)
    assert limits(result).tolist() == [-math.inf, math.inf] * 2
    assert not result.monotone
    assert math.isnan(result.length_ratio)
    assert list(result.notes) == [str(item.message) for item in caught]
    assert "not monotone" in result.notes[0]
    assert "infinite" in result.notes[1]

    def gap(ed50):
        inner = ss.glm("cbind(z, n - z) ~ 0 + I(x - ed)", WEAK.assign(ed=ed50))
        return inner.deviance - weak.deviance - special.chdtri(1, 0.05)

    assert f"(-inf, {optimize.brentq(gap, -1, -0.1):.6g})" in result.notes[-1]
    assert np.isfinite(
        limits(ss.ciuupi(weak, theta="-(Intercept) / x", **PRIOR, method="wald"))
    ).all()


@pytest.mark.filterwarnings("ignore::smallsample.AccuracyWarning")
@pytest.mark.parametrize(
    ("theta", "lower", "upper", "monotone"),
    [
        ("log(x)", -math.inf, np.log, True),
        (lambda p: math.log(p["x"]), -math.inf, np.log, True),
        ("sqrt(x)", 0.0, np.sqrt, True),
        ("x^2", 0.0, np.square, False),
        ("x^3 - x", -2 / 27**0.5, lambda x: x**3 - x, False),
        ("-1 / x^2", -math.inf, lambda x: -1 / x**2, False),
    ],
)
def test_limits_are_the_extremes_over_the_profile_interval(weak, theta, lower, upper, monotone):
    result = ss.ciuupi(weak, theta=theta, **PRIOR)
    expected = (lower, upper(weak.conf_int().loc["x", "upper"]))
    assert (result.usual_lower, result.usual_upper) == pytest.approx(expected, abs=1e-6)
    assert result.monotone == monotone
    assert any("infinite" in note for note in result.notes) == math.isinf(lower)


def test_a_limit_that_is_not_found_is_nan(weak):
    with pytest.warns(ss.AccuracyWarning):
        result = ss.ciuupi(weak, theta="(Intercept) + x", tau="sqrt(x)", t=-1)
    assert np.isnan(limits(result)).tolist() == [True, True, False, False]
    assert "No fit was found" in result.notes[0]


def test_statsmodels_fits(linear):
    api = pytest.importorskip("statsmodels.formula.api")
    model = api.ols("y ~ a * b", FACTORIAL)
    result = ss.ciuupi(model.fit(), **EFFECT)
    np.testing.assert_allclose(limits(result), limits(ss.ciuupi(linear, **EFFECT)), atol=1e-7)
    assert result.notes == ()
    assert "not used" in ss.ciuupi(model.fit(cov_type="HC3"), **EFFECT).notes[0]


def test_aliased_columns(linear):
    fit = ss.glm("y ~ a * b + c", FACTORIAL.assign(c=FACTORIAL["a"]), family="gaussian")
    result = ss.ciuupi(fit, theta=lambda p: 2 * (p["a"] - p["a:b"]), tau="a:b")
    np.testing.assert_allclose(limits(result), limits(ss.ciuupi(linear, **EFFECT)), atol=1e-6)
    for theta in ("c", lambda p: p["c"]):
        with pytest.raises(ss.InputError, match="aliased"):
            ss.ciuupi(fit, theta=theta, tau="a:b")


def test_is_stored_and_redone(weak):
    result = ss.ciuupi(weak, theta=lambda p: np.exp(p["x"]), **PRIOR)
    assert ss.from_json(result.to_json()).summary() == result.summary()
    again = ss.ciuupi(**pickle.loads(pickle.dumps(result)).call.arguments)
    assert again.to_frame().equals(result.to_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": "2 * x"}, "dependent"),
        ({"tau": "exp(x)"}, "dependent"),
        ({"theta": "xx"}, "Did you mean 'x'"),
        ({"theta": {"xx": 1}}, "Did you mean 'x'"),
        ({"theta": [1, 2, 3]}, "each of the 2 coefficients"),
        ({"theta": [0, 0]}, "does not change"),
        ({"theta": lambda p: 1.0}, "does not change"),
        ({"theta": lambda p: p["dose"]}, "failed: KeyError"),
        ({"theta": lambda p: p}, "return one number"),
        ({"theta": "log(-x)"}, "not finite"),
        ({"sigma": 1}, "for linear models"),
        ({"t": math.nan}, "t must be"),
        ({"method": "profile"}, "method must be"),
    ],
)
def test_bad_input(weak, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.ciuupi(weak, **({"theta": "x", "tau": "(Intercept)"} | options))


@pytest.mark.filterwarnings("ignore::smallsample.AccuracyWarning")
def test_unusable_fits():
    options = {"theta": "x", "tau": "(Intercept)"}
    with pytest.warns(ss.SeparationWarning):
        separated = ss.glm("cbind(z, n - z) ~ x", WEAK.assign(z=[0, 7, 20]))
    with pytest.raises(ss.SeparationError, match="separated"):
        ss.ciuupi(separated, **options)
    with pytest.raises(ss.InputError, match="maximum likelihood"):
        ss.ciuupi(ss.glm("cbind(z, n - z) ~ x", WEAK, method="firth"), **options)
    with pytest.raises(ss.InputError, match="fits exactly"):
        ss.ciuupi(ss.glm("I(2 * x + 1) ~ x", WEAK, family="gaussian"), **options)


@pytest.mark.r("ciuupi", "ciuupi2")
@pytest.mark.parametrize("sigma", [None, 0.8])
def test_r_computes_the_same_result(linear, sigma):
    ours = ss.ciuupi(linear, **EFFECT, sigma=sigma)
    theirs = ss.r.ciuupi(linear, **EFFECT, sigma=sigma, bsvec=ours.design.bsvec)
    assert (theirs.engine.name, theirs.design.engine.name) == ("R", "R")
    np.testing.assert_allclose(limits(theirs), limits(ours), atol=1e-9)
    assert theirs.design.coverage(1.0) == pytest.approx(ours.design.coverage(1.0), abs=1e-7)
    assert theirs.design.gain == pytest.approx(ours.design.gain, abs=1e-6)
    with pytest.raises(ss.InputError, match="do not take lam"):
        ss.r.ciuupi(linear, **EFFECT, sigma=sigma, lam=0.2)
