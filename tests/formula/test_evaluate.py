"""Evaluating expressions, in data and in coefficients."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from smallsample.errors import FormulaError, InputError
from smallsample.formula import coefficient_expression, evaluate, parse_expression


def run(text, functions=None, **values):
    return evaluate(parse_expression(text), values, functions=functions)


def test_mathematics_broadcasts():
    a, x = np.linspace(0.1, 0.9, 6).reshape(2, 3, 1), np.arange(1, 5)
    result = run("ifelse(x > 2, plogis(a * x), qnorm(a)) + pmin(a, 1/x)^2 * log(x, 2)/pi", a=a, x=x)
    first = np.where(x > 2, special.expit(a * x), special.ndtri(a))
    assert_allclose(result, first + np.minimum(a, 1 / x) ** 2 * np.log2(x) / np.pi)
    assert result.shape == (2, 3, 4)


def test_integers_do_not_overflow_or_refuse_negative_powers():
    assert_allclose(run("x^-k + x^70", x=np.array([2]), k=1), [2.0**70])


def test_logic_has_three_values():
    x = np.array([0, 1, np.nan])
    assert_array_equal(run("x & NA", x=x), [0, np.nan, np.nan])
    assert_array_equal(run("x | NA", x=x), [np.nan, 1, np.nan])
    assert_array_equal(run("x %in% 1", x=x), [0, 1, 0])


@pytest.mark.filterwarnings("error")
def test_failed_arithmetic_is_silent():
    assert_array_equal(run("log(x)", x=[-1, 0]), [np.nan, -np.inf])


def test_tables_and_text():
    table = pd.DataFrame({"state": ["on", "off", None], "pi": [1.0, 2.0, 3.0]})
    assert_array_equal(evaluate(parse_expression("pi * (state == 'on')"), table), [1, 0, np.nan])


def test_further_functions():
    functions = {"line": lambda x, slope: x * slope}
    assert_array_equal(run("1 + line(slope = 3, x)", functions, x=[1, 2]), [4, 7])
    with pytest.raises(FormulaError, match="do not match"):
        run("line(x)", functions, x=1)


@pytest.mark.parametrize(
    "text",
    [
        "system('true')",
        "eval(x)",
        "np.log(x)",
        "base::get('x')",
        "utils::log(x)",
        "`__import__`('os')",
    ],
)
def test_only_allowed_functions_run(text):
    with pytest.raises(FormulaError, match="cannot call"):
        run(text, x=1.0)


NAMES = [
    "(Intercept)",
    "age15-16",
    "groupSED",
    "age15-16:groupSED",
    "x",
    "I(x^2)",
    "poly(z, 2)1",
    "`body mass`:x",
    "log",
]


@pytest.mark.parametrize(
    ("text", "multipliers", "constant"),
    [
        ("age15-16:groupSED", {3: 1}, 0),
        ("age15-16-groupSED", {1: 1, 2: -1}, 0),
        ("`age15-16` + `(Intercept)`/4 - 1", {0: 0.25, 1: 1}, -1),
        ("-(x + 2*I(x^2)) * log(exp(3))", {4: -3, 5: -6}, 0),
        ("poly(z, 2)1 + poly(z,2)1", {6: 2}, 0),
        ("`body mass`:x - `body mass:x`/2", {7: 0.5}, 0),
        ("log - log(1) + pi", {8: 1}, np.pi),
    ],
)
def test_linear_expressions(text, multipliers, constant):
    expression = coefficient_expression(text, NAMES)
    vector, found = expression.linear()
    assert_allclose(vector, [multipliers.get(k, 0) for k in range(len(NAMES))])
    assert found == pytest.approx(constant)
    beta = np.random.default_rng(0).normal(size=(2, 3, len(NAMES)))
    assert_allclose(expression(beta), beta @ vector + constant)


@pytest.mark.parametrize("text", ["-(Intercept) / x", "x * groupSED", "exp(x)", "x^2", "x / 0"])
def test_nonlinear_expressions(text):
    assert coefficient_expression(text, NAMES).linear() is None


def test_ratio_survives_pickling():
    expression = pickle.loads(pickle.dumps(coefficient_expression("-(Intercept) / x", NAMES)))
    assert expression(np.arange(1.0, 10)) == -1 / 5
    assert expression.used == (0, 4)
    with pytest.raises(InputError, match="9 coefficients"):
        expression(np.ones(3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x - groupSAD", "Did you mean 'groupSED'"),
        ("x - age15-17", "Did you mean 'age15-16'"),
        ("age15-16:groupSAD", "Did you mean 'age15-16:groupSED'"),
        ("Intercept + x", r"Did you mean '\(Intercept\)'"),
        ("groupSED:x", "neither a coefficient"),
        ("mean(x)", "neither a coefficient"),
        ("1 + 2", "names no coefficient"),
    ],
)
def test_unknown_coefficients(text, message):
    with pytest.raises(FormulaError, match=message):
        coefficient_expression(text, NAMES)
