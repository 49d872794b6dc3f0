"""Values keep their type, their missing entries and their text on the way to R and back."""

import numpy as np
import pandas as pd
import pytest

from smallsample.errors import DataError, RError
from smallsample.r.session import call_r

pytestmark = pytest.mark.r


def in_r(function, value):
    return call_r("common", function, x=value)


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (pd.array([1, None, 3], dtype="Int64"), "integer"),
        (pd.array([1, None, 2**40], dtype="Int64"), "double"),
        (pd.array([True, None, False], dtype="boolean"), "logical"),
        (np.array([True, None, False], dtype=object), "logical"),
        (np.array([1.5, np.nan, np.inf]), "double"),
        (pd.array([1.5, None, 2], dtype="Float32"), "double"),
        (pd.array(["a", None, "NA"], dtype="string"), "character"),
        (np.array(["a", np.nan, ""], dtype=object), "character"),
        (pd.Categorical(["b", None, "a"]), "integer"),
    ],
)
def test_missing_values_arrive_as_na_of_their_type(column, kind):
    assert in_r("typeof", column) == [kind]
    assert in_r("is.na", column).tolist() == [False, True, False]
    assert [pd.isna(item) for item in in_r("identity", column)] == [False, True, False]


def test_a_missing_float_is_na_and_not_nan():
    assert in_r("is.nan", np.array([1.0, np.nan])).tolist() == [False, False]


def test_a_table_comes_back_as_it_went():
    table = pd.DataFrame(
        {
            "größe (cm)": [1.5, np.nan, -np.inf],
            "count": pd.array([1, None, -(2**31) + 1], dtype="Int64"),
            "flag": pd.array([True, None, False], dtype="boolean"),
            "text": ["日本語", None, 'NA"); stop("'],
            "grade": pd.Categorical(["é", None, "z"], ["z", "unused", "é"], ordered=True),
            "group": pd.Categorical(["b", "a", "b"], ["b", "a"]),
        }
    )
    pd.testing.assert_frame_equal(in_r("identity", table), table)


def test_levels_are_labelled_as_r_labels_them():
    assert in_r("levels", pd.Categorical([2.0, 0.5], [2.0, 0.5])) == ["2", "0.5"]
    assert in_r("levels", pd.Categorical([True, False])) == ["FALSE", "TRUE"]


def test_many_levels_do_not_overflow_the_codes():
    column = pd.Categorical(range(127))
    assert in_r("as.integer", column).tolist() == list(range(1, 128))


def test_matrices_keep_their_shape_in_any_memory_layout():
    matrix = np.arange(12.0).reshape(3, 4)
    for view in (matrix, matrix.T, matrix[::2, ::-1]):
        np.testing.assert_array_equal(in_r("t", view), view.T)


def test_nested_plain_data():
    value = {"none": None, "list": [{"text": "a"}, [1.5, 2]], "named": pd.Series({"a": 1.0})}
    back = in_r("identity", value)
    assert back["none"] is None
    assert back["list"][0] == {"text": ["a"]}
    assert back["list"][1].tolist() == [1.5, 2.0]
    assert back["named"].to_dict() == {"a": 1.0}


@pytest.mark.parametrize("value", [3, 2.5, True, "é", np.float32(0.5), np.int8(3)])
def test_scalars(value):
    back = in_r("scalar", value)
    assert back == value
    assert type(back) in (int, float, bool, str)


def test_empty_values():
    assert in_r("identity", np.array([])).shape == (0,)
    assert in_r("nrow", pd.DataFrame(index=range(3))).tolist() == [3]


def test_what_is_not_plain_data_is_refused():
    with pytest.raises(DataError, match="object cannot be sent"):
        in_r("identity", object())
    with pytest.raises(DataError, match="NUL"):
        in_r("identity", "a\0b")
    with pytest.raises(RError, match="not plain data"):
        in_r("get", "sum")
