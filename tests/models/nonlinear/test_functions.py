"""Derivatives of formulas, and models that are Python functions."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smallsample as ss
from smallsample.formula import build_design, evaluate, parse_expression
from smallsample.models.nonlinear.columns import ColumnReader
from smallsample.models.nonlinear.curve import build_curve
from smallsample.models.nonlinear.program import Program

START = {"Vm": 200, "K": 0.05}
UNARY = "abs sqrt exp expm1 log log1p log2 log10 sin cos tan atan sinh cosh tanh plogis pnorm gamma"


@pytest.mark.parametrize(
    "text",
    [
        *(f"a * {name}(b * x)" for name in UNARY.split()),
        "(a * x)^b - b / x",
        "-a + pmax(a * x, b) + pmin(x, b)",
        "ifelse(x > b, a * x, b^2) + (x <= a) * a",
        "plogis(x, a, scale = b) + log(a * x, base = 3)",
    ],
)
def test_values_and_gradients_match_the_plain_evaluator(text):
    node, frame = parse_expression(text), pd.DataFrame({"x": [0.3, 0.9, 1.4]})
    points = np.array([[1.2, 0.7], [0.5, 1.0]])
    reader = ColumnReader(build_design("~ x", frame), ["x"], {})
    curve = build_curve(Program(node, ["a", "b"]), reader, [1.0, 1.0])
    values, jacobian = curve.gradients(points, curve.fitted)
    assert_allclose(curve.table(points[0], curve.fitted, (1,)), [jacobian[0, 1], values[0]], 1e-9)

    def plain(points):
        return np.array([evaluate(node, {"x": frame["x"], "a": a, "b": b}) for a, b in points])

    slopes = [(plain(points + step) - plain(points - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert_allclose(values, plain(points), rtol=1e-13)
    assert_allclose(jacobian, np.stack(slopes, axis=1), rtol=1e-6, atol=1e-8)


def test_a_zero_dose_in_a_power_has_a_finite_gradient():
    data = {"x": [0, 1, 2, 4, 8, 16], "y": [0.1, 1.9, 4.2, 7.0, 8.8, 9.7]}
    fit = ss.nls("y ~ top / (1 + (mid / x)^hill)", data, start={"top": 9, "mid": 2, "hill": 1})
    assert_allclose(fit.linearise({"x": [0.0]})[1], 0)
    assert np.isfinite(fit.conf_int().to_numpy()).all()


def with_numpy(conc, Vm, K):
    return Vm * np.exp(np.log(conc) - np.log(K + conc))


def with_conversion(conc, Vm, K):
    return np.asarray(Vm) * conc / (K + conc)


def with_scalars(conc, Vm, K):
    return [math.fabs(Vm) * value / (float(K) + value) for value in conc]


def in_place(conc, Vm, K):
    conc /= K + conc
    return Vm * conc


@pytest.mark.parametrize(
    ("function", "mode"),
    [(with_numpy, "exact"), (with_conversion, "batch"), (with_scalars, "loop"), (in_place, "loop")],
)
def test_a_function_gives_the_formula_s_answers(kinetics, function, mode):
    fit = ss.nls(function, kinetics, start=START, response="rate")
    formula = ss.nls("rate ~ Vm * conc / (K + conc)", kinetics, start=START)
    assert fit.model.deviance.curve.caller.mode == mode
    assert_allclose(fit.to_frame().iloc[:, 1:], formula.to_frame().iloc[:, 1:], rtol=1e-6)
    bands = [ss.band(one, points=5).to_frame() for one in (fit, formula)]
    assert_allclose(*bands, rtol=1e-6)


def test_a_formula_can_call_a_function_and_pass_it_text(kinetics):
    def top(state, a, b):
        return np.where(state == "treated", a, b)

    start = {"a": 200, "b": 200, "K": 0.05}
    curve = "conc / (K + conc)"
    fit = ss.nls(f"rate ~ top(state, a, b) * {curve}", kinetics, start, functions={"top": top})
    indexed = ss.nls(f"rate ~ V[state] * {curve}", kinetics, {"V": [200, 200], "K": 0.05})
    assert_allclose(fit.params, indexed.params, rtol=1e-8)


def test_pickle_keeps_a_function_and_json_keeps_its_figures(kinetics):
    fit = ss.nls(lambda conc, Vm, K: Vm * conc / (K + conc), kinetics, START, response="rate")
    assert_allclose(pickle.loads(pickle.dumps(fit)).conf_int(0.1), fit.conf_int(0.1))
    stored = ss.from_json(fit.to_json())
    assert stored.summary() == fit.summary()
    with pytest.raises(ss.InputError, match="read from JSON"):
        stored.predict(kinetics)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (with_numpy, {}, "needs its response"),
        (lambda dose, Vm, K: dose, {"response": "rate"}, "'dose' is neither a column"),
        (lambda conc, Vm, K: np.ones(3), {"response": "rate"}, "each of the 24 rows"),
        (lambda conc, Vm, K: {}["gone"], {"response": "rate"}, "failed: KeyError"),
        (lambda conc, Vm, K: conc + np.ones(5), {"response": "rate"}, "failed: ValueError"),
        (lambda conc, Vm: Vm * conc, {"response": "rate"}, "'K', which the curve does not use"),
    ],
)
def test_a_bad_function_is_named(kinetics, function, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.nls(function, kinetics, start=START, **options)
