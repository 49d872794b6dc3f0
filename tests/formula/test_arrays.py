"""Designs from a response and a matrix."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from smallsample.errors import DataError
from smallsample.formula import design_from_arrays

X = np.array([[2.0, 1], [3, 1], [5, 1], [7, 1]])
Y = [0, 1, 1, 0]


def test_matrix_is_used_as_given():
    design = design_from_arrays(Y, X)
    assert_array_equal(design.matrix, X)
    assert not np.shares_memory(design.matrix, X)
    assert (design.names, design.terms, design.intercept) == (("x1", "x2"), ("x1",), True)
    assert design.assign.tolist() == [1, 0]
    assert not design_from_arrays(Y, X[:, 0]).intercept


def test_table_keeps_its_labels():
    table = pd.DataFrame({"const": 1, "age": pd.array([2, None, 5, 7])}, index=list("abcd"))
    design = design_from_arrays(pd.Series(["no", "yes", "yes", "no"], name="ill"), table)
    assert design.names == ("const", "age")
    assert list(design.index) == ["a", "c", "d"]
    assert (design.response.name, design.response.levels) == ("ill", ("no", "yes"))
    assert design.response.values.tolist() == [0, 1, 0]
    assert_array_equal(design.new_columns({"age": [9]}), [[1, 9]])
    assert_array_equal(design.new_columns([1, 9]), [[1, 9]])


def test_missing_values_anywhere_drop_a_row():
    counts = [[1, None], [1, 2], [3, 4], [5, 6]]
    design = design_from_arrays(counts, X, weights=[1, None, 2, 3], offset=[0, 0, np.nan, 4])
    assert (design.rows.tolist(), design.n_dropped) == ([3], 3)
    assert design.response.values.tolist() == [[5, 6]]
    assert (design.weights.tolist(), design.offset.tolist()) == ([3], [4])


def test_masked_values_are_missing():
    masked = design_from_arrays(np.ma.masked_equal([9, 1, 1, 0], 9), np.ma.masked_equal(X, 7))
    assert masked.rows.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        (Y[:3], X, "4 rows, not 3 values"),
        (np.ones((4, 3)), X, "one or two columns"),
        ([[1], [1, 2], [3], [4]], X, "ragged"),
        (Y, X * np.inf, "x1 is infinite"),
        (Y, X * np.nan, "No rows are left"),
        (Y, X * 1j, "real numbers"),
        (Y, [["a"]] * 4, "use a formula"),
        (Y, pd.DataFrame({"g": list("abab")}), "column 'g'"),
        (Y, np.ones((4, 2, 2)), "rows and columns"),
        ([], np.ones((0, 2)), "empty"),
    ],
)
def test_bad_arrays(y, x, message):
    with pytest.raises(DataError, match=message):
        design_from_arrays(y, x)


def test_new_data_must_have_the_columns():
    with pytest.raises(DataError, match="2 columns of X, not 3"):
        design_from_arrays(Y, X).new_columns(np.ones((2, 3)))
