"""Large formulas work, oversized ones are refused early, and arbitrary ones never crash."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from smallsample.errors import InputError, SmallSampleWarning
from smallsample.formula import build_design, deparse, parse_formula, split_random_effects
from smallsample.formula.functions import FUNCTIONS
from smallsample.formula.limits import MAX_COLUMNS, MAX_DEPTH
from smallsample.formula.syntax import BINARY_PRECEDENCE

UNDER_A_CAP = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import numpy as np, pandas as pd
from smallsample.errors import LimitError
from smallsample.formula import build_design

rows = np.arange(200_000)
long = pd.DataFrame({"x": rows / 7, "id": rows.astype(str), "g": rows % 1500, "h": rows % 1499})
wide = pd.DataFrame(np.ones((3, 60))).add_prefix("x")
for terms, table, cause in [
    ("x + " * 20_000 + "x", long, "characters"),
    ("(" * 5_000 + "x" + ")" * 5_000, long, "nested"),
    ("-" * 5_000 + "x", long, "nested"),
    ("I(" + "x^" * 5_000 + "x)", long, "nested"),
    (".^60", wide, "terms"),
    ("*".join(wide.columns), wide, "terms"),
    (" + ".join(["."] * 10_000), wide, "terms"),
    ("id", long, "identifier"),
    ("factor(x)", long, "identifier"),
    ("factor(g) * factor(h)", long, "columns"),
    ("factor(g)", long, "cells"),
    ("interaction(g, h)", long, "levels"),
    ("ordered(g %% 200)", long, "polynomial contrasts"),
    ("poly(x, 1e9)", long, "degree"),
    ("poly(x, g, h, degree = 25)", long, "columns"),
    ("ns(x, 1e9)", long, "columns"),
    ("cut(x, 1e12)", long, "values"),
    ("I(x %in% 1:1e12)", long, "values"),
    ("I(x %in% c(" + "1:1e5, " * 5_000 + "1))", long, "values"),
    ("C(factor(g), contr.sum(99999))", long, "columns"),
]:
    try:
        build_design("~ " + terms, table)
    except LimitError as error:
        assert cause in str(error), error
    else:
        raise AssertionError(terms[:50])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_oversized_formulas_are_refused_under_a_cap(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_longest_sum_works():
    table = pd.DataFrame(np.ones((2, MAX_COLUMNS - 1))).add_prefix("x")
    total = " + ".join(table.columns)
    assert len(build_design(f"~ {total}", table).names) == MAX_COLUMNS
    assert build_design(f"~ 0 + I({total})", table).matrix[0, 0] == MAX_COLUMNS - 1
    assert deparse(parse_formula(f"y ~ {total}")) == f"y ~ {total}"
    assert split_random_effects(f"y ~ {total} + (1 | g)")[0] == f"y ~ {total}"


def test_the_deepest_nesting_works(table):
    depth = MAX_DEPTH - 1
    design = build_design("y ~ " + "scale(" * depth + "x" + ")" * depth, table)
    assert design.matrix[:, 1].std(ddof=1) == pytest.approx(1)


COLUMNS = ["x", "z", "n", "g", "flag", "dose", "."]
ODD_VALUES = ["0", "1", "2", "-1", "0.5", "1e300", "NA", "NULL", "Inf", "TRUE", "'a'", "c(1, 2)"]
ATOMS = st.sampled_from(COLUMNS) | st.sampled_from(ODD_VALUES)


@st.composite
def function_calls(draw, inner):
    name = draw(st.sampled_from(sorted(FUNCTIONS)))
    keywords = st.sampled_from(["", "", *(f"{word} = " for word in FUNCTIONS[name].parameters)])
    arguments = draw(st.lists(st.tuples(keywords, inner).map("".join), max_size=3))
    return f"{name}({', '.join(arguments)})"


def compound(inner):
    operators = st.sampled_from(sorted(BINARY_PRECEDENCE))
    return function_calls(inner) | st.tuples(inner, operators, inner).map(" ".join)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=400,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(terms=st.recursive(ATOMS, compound, max_leaves=5))
def test_any_formula_gives_a_design_or_an_input_error(table, terms):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", SmallSampleWarning)
        try:
            design = build_design(f"y ~ {terms}", table)
        except InputError:
            return
    assert design.matrix.shape == (24 - design.n_dropped, len(design.names))
    assert np.isfinite(design.matrix).all()
    np.testing.assert_allclose(design.new_columns(design.frame), design.matrix, atol=1e-12)
