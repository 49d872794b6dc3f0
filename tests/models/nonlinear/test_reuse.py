"""What is prepared once for a formula serves any table, and short cuts give the same answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smallsample as ss
from smallsample.models.nonlinear.linearity import linear_by_form, regress

START = {"Vm": 200, "K": 0.05}


def test_a_formula_remembers_no_summary_of_the_data(kinetics):
    formula = "rate ~ Vm * conc / (K * max(conc) + conc)"
    first = ss.nls(formula, kinetics, START)
    second = ss.nls(formula, kinetics.assign(conc=3 * kinetics["conc"]), START)
    assert_allclose(second.params, first.params, rtol=1e-8)
    assert_allclose(first.predict(kinetics), second.fittedvalues, rtol=1e-8)


def test_a_name_is_a_column_in_one_fit_and_a_parameter_in_the_next(kinetics):
    formula = "rate ~ Vm * conc / (K + conc)"
    free = ss.nls(formula, kinetics, START)
    held = ss.nls(formula, kinetics.assign(K=free.params["K"]), {"Vm": 200})
    assert_allclose(held.params, free.params[["Vm"]], rtol=1e-8)
    with pytest.raises(ss.InputError, match="Did you mean 'k'"):
        ss.nls(formula, kinetics.assign(k=1.0), {"Vm": 200})


def test_each_fit_has_its_own_levels_and_functions(kinetics):
    formula, start = "rate ~ Vm[state] * f(conc, K)", {"Vm": [200, 200], "K": 0.05}
    first = ss.nls(formula, kinetics, start, functions={"f": lambda x, k: x / (k + x)})
    renamed = kinetics.assign(state=kinetics["state"].replace({"treated": "with"}))
    second = ss.nls(formula, renamed, start, functions={"f": lambda x, k: x / (2 * k + x)})
    assert_allclose(second.params, first.params.iloc[[1, 0, 2]] * [1, 1, 0.5], rtol=1e-8)


@pytest.mark.parametrize(
    ("curve", "linear"),
    [
        ("Vm * conc / (K + conc)", [True, False]),
        ("(1 / Vm + K / (Vm * conc))^-1", [True, False]),
        ("Vm + K * log(conc)", [True, True]),
        ("Vm * K * conc + Vm", [True, False]),
        ("exp(Vm / 40) * conc^K", [False, False]),
    ],
)
def test_linear_parameters_are_found_without_the_data(kinetics, curve, linear):
    fit = ss.nls(f"rate ~ {curve}", kinetics, START)
    deviance = fit.model.deviance
    assert linear_by_form(deviance.curve.program).tolist() == linear
    assert deviance.linear_parameters(fit.params.to_numpy()).tolist() == linear


def test_many_regressions_at_once_fit_as_lstsq_does():
    random = np.random.default_rng(0)
    columns, targets = random.normal(size=(3, 5, 12)), random.normal(size=(5, 12))
    columns[:, 1] *= 1e200
    columns[1, 2], columns[0, 3], columns[2, 4, 0] = 2 * columns[0, 2], 0.0, np.inf
    with np.errstate(all="ignore"):
        found = regress(columns, targets)
    for place, matrix in enumerate(np.nan_to_num(columns, posinf=0).transpose(1, 2, 0)):
        expected = np.linalg.lstsq(matrix, targets[place], rcond=None)[0]
        assert_allclose(matrix @ found[:, place], matrix @ expected, atol=1e-12)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_derivatives_of_the_deviance_in_all_or_some_parameters(kinetics, family):
    weights = np.resize([1.0, 3.0, 0.0], 24)
    fit = ss.nls("rate ~ SSmicmen(conc, Vm, K)", kinetics, family=family, weights=weights)
    deviance, points = fit.model.deviance, np.array([[150, 0.04], [230, 0.09]])
    whole, part = deviance.expand(points), deviance.expand(points, np.array([False, True]))
    steps = np.diag([1e-3, 1e-7])
    slopes = [(deviance(points + h) - deviance(points - h)) / (4 * h.sum()) for h in steps]
    assert_allclose([whole.value, part.value], [deviance(points)] * 2)
    assert_allclose(whole.slope.T, slopes, rtol=1e-6)
    assert_allclose(part.slope, whole.slope * [0, 1])
    assert_allclose(part.curvature, whole.curvature * [[0, 0], [0, 1]])


def test_large_residuals_do_not_slow_the_last_steps():
    """Each Gauss-Newton step is 0.47 of the last here, so about 30 would be needed."""
    x, y = np.array([1.0, 2, 3]), np.array([2.0, 4, -1])
    fit = ss.nls("y ~ exp(b * x)", {"x": x, "y": y}, {"b": 0})
    mean = np.exp(fit.params["b"] * x)
    assert (y - mean) @ (x * mean) == pytest.approx(0, abs=1e-8)
    assert fit.iterations < 12
