"""New data are coded with what was learnt from the fitted data."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from smallsample.errors import DataError, SmallSampleWarning
from smallsample.formula import build_design

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "terms",
    [
        "g * flag + dose:x",
        "poly(x, z, degree = 2) + bs(z, 5) + ns(x, 3) + scale(n)",
        "I(x - mean(x)) + I(scale(z)^2) + I(n / length(n))",
        "cut(x, 3) + cut(z, quantile(z), include.lowest = TRUE)",
        "factor(n) + factor(g, labels = c('p', 'q', 'r', 's')) + ordered(g)",
        "as.numeric(factor(g)) + as.numeric(dose)",
        "relevel(g, 'c') + interaction(g, flag, drop = TRUE) + C(factor(g), sum)",
        "1",
    ],
)
def test_one_row_alone_is_coded_as_in_the_fit(table, terms):
    design = pickle.loads(pickle.dumps(build_design(f"y ~ {terms} + offset(log(z))", table)))
    for row in (0, 13):
        matrix, offset = design.new_matrix(table.iloc[[row]].drop(columns="y"))
        assert_allclose(matrix, design.matrix[[row]], atol=1e-14)
        assert_allclose(offset, design.offset[[row]])
    assert design.new_columns(table.iloc[:0]).shape == (0, len(design.names))


def test_levels_may_be_given_as_numbers_or_text(table):
    design = build_design("y ~ dose + factor(n) + flag", table.assign(n=[1, 100000] * 12))
    expected = [[1, 1, 1, 1]]
    assert_array_equal(design.new_columns({"dose": [0.0], "n": [1e5], "flag": [1]}), expected)
    new = {"dose": ["0"], "n": ["100000"], "flag": ["TRUE"]}
    assert_array_equal(design.new_columns(new), expected)


def test_missing_values_give_rows_of_nan(table):
    design = build_design("y ~ g + ns(x, 2) + log(z)", table)
    matrix = design.new_columns({"g": [None, *"aaa"], "x": [0, None, 0, 0], "z": [1, 1, -1, 1]})
    assert np.isnan(matrix[:3]).all()
    assert np.isfinite(matrix[3]).all()
    assert np.isnan(design.new_columns({"g": [None], "x": [None], "z": [None]})).all()


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        ("g", {"g": ["A"]}, "has not seen the level 'A'.*Did you mean 'a'"),
        ("dose", {"dose": [5]}, "has not seen the level '5'"),
        ("factor(n)", {"n": [77]}, r"In factor\(n\).*'77'"),
        ("log(z)", {"Z": [1]}, r"no column 'z', which log\(z\) needs. Did you mean 'Z'"),
        ("x", {"x": ["high"]}, "was numeric in the fitted data and now holds 'high'"),
        ("flag", {"flag": [0.5]}, "True or False"),
        ("log(z)", {"z": [1, 0]}, "infinite in row 2"),
        ("offset(log(z))", {"z": [1, 0]}, "infinite in row 2"),
    ],
)
def test_bad_new_data(table, terms, new, message):
    with pytest.raises(DataError, match=message):
        build_design(f"y ~ {terms}", table).new_matrix(new)


def test_offsets(table):
    named = build_design("y ~ x + offset(n)", table, offset="z")
    assert_array_equal(named.new_matrix({"x": [0], "n": [2], "z": [3]})[1], [5])
    assert_array_equal(named.new_matrix({"x": [0], "n": [2]}, offset=1)[1], [3])
    assert_array_equal(named.new_columns({"x": [4]}), [[1, 4]])
    with pytest.raises(DataError, match="the offset needs"):
        named.new_matrix({"x": [0], "n": [2]})
    with pytest.warns(SmallSampleWarning, match="given as an array"):
        build_design("y ~ x", table, offset=np.ones(24)).new_matrix({"x": [0]})
