"""Whatever stops a fit is named."""

import numpy as np
import pytest

import smallsample as ss

HYPERBOLA = "rate ~ Vm * conc / (K + conc)"
START = {"Vm": 200, "K": 0.05}
AB = {"a": 1, "b": 1}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (HYPERBOLA, {}, "No start value.*'Vm', 'K'"),
        (HYPERBOLA, {"start": {"Vm": 200}}, "No start value.*'K'"),
        (HYPERBOLA, {"start": [200, 0.05]}, "start must name the parameters"),
        (HYPERBOLA, {"start": {"Vm": np.nan, "K": 1}}, "start value of 'Vm'"),
        (HYPERBOLA, {"start": {**START, "h": 1}}, "'h', which the curve does not use"),
        (HYPERBOLA, {"start": {"Vm": 200, "K": -0.11}}, "not finite at the start.*inf in row 3"),
        (HYPERBOLA, {"start": START, "lower": {"K": 1}}, "outside the bounds for 'K'"),
        (HYPERBOLA, {"start": START, "lower": {"k": 0}}, "Did you mean 'K'"),
        (HYPERBOLA, {"start": START, "lower": [0, 0, 0]}, "3 values for 2 parameters"),
        (HYPERBOLA, {"start": START, "lower": "zero"}, "lower must hold numbers"),
        (HYPERBOLA, {"start": START, "lower": 1, "upper": 0}, "must be below the upper"),
        (HYPERBOLA, {"start": START, "weights": -np.ones(24)}, "negative"),
        (HYPERBOLA, {"start": START, "family": "negative-binomial"}, "family must be one of"),
        (HYPERBOLA, {"start": START, "family": "poisson"}, "must be whole"),
        (HYPERBOLA, {"start": START, "response": "rate"}, "a formula names its own"),
        (HYPERBOLA, {"start": {"Vm": [1, 2], "K": 1}}, "several start values: index it"),
        ("rate ~ Vm * cnoc / (K + conc)", {"start": START}, "Did you mean 'conc'"),
        ("rate ~ a * log(conc - b)", {"start": AB}, "not finite at the start values"),
        ("rate ~ a * conc / 0", {"start": {"a": 1}}, "not finite at the start values"),
        ("rate ~ a + sqrt(b) * conc", {"start": {"a": 1, "b": 0}}, "gradient in 'b' is not finite"),
        ("rate ~ a * state + b", {"start": AB}, "state is text or a factor"),
        ("rate ~ a * max(b * conc)", {"start": AB}, "use pmax"),
        ("rate ~ a * system(b)", {"start": AB}, "cannot call system"),
        ("rate / a ~ a + b * conc", {"start": AB}, "response cannot hold a parameter"),
        ("rate ~ conc", {}, "no parameters"),
        ("rate ~ SSlogis(conc, a, b)", {}, "SSlogis takes"),
        ("rate ~ a[state] * conc", {"start": {"a": [1, 2, 3]}}, "3 start values"),
        ("rate ~ a * conc[1]", {"start": {"a": 1}}, "only a parameter"),
        ("state ~ a + b * conc", {"start": AB, "family": "binomial"}, "between 0 and 1"),
    ],
)
def test_bad_input(kinetics, formula, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.nls(formula, kinetics, **options)


@pytest.mark.parametrize(
    ("formula", "start", "message"),
    [
        ("rate ~ a * b * conc + c", {**AB, "c": 1}, "singular gradient.* of 'a', 'b' on the curve"),
        ("rate ~ a * exp(-b * conc)", {"a": 1, "b": 1e6}, "singular gradient.*start values"),
        ("I(conc^1.5) ~ SSmicmen(conc, Vm, K)", None, "may not follow this curve"),
    ],
)
def test_no_proper_minimum(kinetics, formula, start, message):
    with pytest.raises(ss.ConvergenceError, match=message):
        ss.nls(formula, kinetics, start=start)


def test_a_poor_local_minimum_is_pointed_out(kinetics):
    with pytest.warns(ss.AccuracyWarning, match="local minimum"):
        ss.nls(HYPERBOLA, kinetics, start={"Vm": 30, "K": -0.09})


@pytest.mark.parametrize("events", [[0, 0, 0, 20, 20, 20], [0, 0, 5, 20, 20, 20]])
def test_separated_data(doses, events):
    model, start = "cbind(r, n - r) ~ plogis(a + b * x)", {"a": 0, "b": 0}
    with pytest.raises(ss.ConvergenceError, match="separated"):
        ss.nls(model, doses.assign(r=events), start=start, family="binomial")


def test_too_few_rows(kinetics):
    with pytest.raises(ss.DataError, match=r"Too few rows.*at least 3.*there are 2"):
        ss.nls(HYPERBOLA, kinetics.iloc[:2], start=START)
    with pytest.raises(ss.DataError, match="Too few distinct input values"):
        ss.nls("rate ~ SSmicmen(conc, Vm, K)", kinetics.assign(conc=1.0))


def test_limits_on_size(kinetics):
    start = {f"b{k}": 1 for k in range(101)}
    with pytest.raises(ss.LimitError, match="101 parameters"):
        ss.nls("rate ~ " + " + ".join(start), kinetics, start=start)
    with pytest.raises(ss.LimitError, match="operations in a chain"):
        ss.nls("rate ~ a" + " + conc" * 300, kinetics, start={"a": 1})
