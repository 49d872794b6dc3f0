"""A fit's own copy of its data, whose table is made only when it is read."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

import smallsample as ss
from smallsample.data import snapshot
from smallsample.formula import build_design


@pytest.fixture
def table():
    columns = {
        "y": np.array([0, 1, 1, 0, 1, 0], dtype=np.int8),
        "x": np.arange(6, dtype=np.float32) ** 2,
        "gaps": pd.array([1, None, 3, 4, 2, 2], dtype="Int64"),
        "objects": pd.Series(list("aabbab"), dtype=object),
        "text": pd.array(list("uvuvvu"), dtype="string"),
        "levels": pd.Categorical(list("bababa"), ["b", "a"], ordered=True),
        "days": pd.Series([datetime.datetime(2024, 1, day) for day in range(1, 7)], dtype=object),
        "moments": pd.date_range("2024-01-01", periods=6, tz="Europe/Oslo"),
        "spans": pd.to_timedelta(range(6), unit="h"),
    }
    index = pd.Index(list("pqrrst"), name="subject")
    return pd.DataFrame(columns).set_axis(index).rename_axis(columns="measure")


def test_the_table_has_the_types_order_and_labels_of_the_original(table):
    table.attrs["study"] = ["first"]
    places = {name: place for place, name in reversed(list(enumerate(table))) if name != "x"}
    copied = snapshot.Snapshot(table, places)
    table.attrs["study"].append("second")
    pd.testing.assert_frame_equal(copied.frame, table.drop(columns="x"))
    assert copied.frame.attrs == {"study": ["first"]}
    assert snapshot.Snapshot(table, {}).frame.shape == (6, 0)


def test_the_public_accessors_serve_where_pandas_lacks_its_internal_ones(table):
    class Public:
        iloc, dtypes = table.iloc, table.dtypes

    assert snapshot.column_types(Public()) == snapshot.column_types(table) == list(table.dtypes)
    for place in range(table.shape[1]):
        public, internal = (snapshot.column_at(kind, place) for kind in (Public(), table))
        assert public.dtype == internal.dtype
        assert pd.Series(public).equals(pd.Series(internal))


def test_changes_before_the_call_is_read_do_not_reach_it():
    values = np.array([[0, 1, 0, 1, 1, 0], [1, 2, 3, 4, 5, 7.0]]).T
    data, weights = pd.DataFrame(values, columns=["y", "x"], copy=False), np.ones(6)
    data["g"] = pd.Categorical(list("aabbab"))
    before = data.copy()
    fit = ss.firth("y ~ x + g", data, weights=weights)
    values[:], weights[:], data.index.name, data.columns.name = -1, 2, "rows", "columns"
    data.loc[0, "g"] = "b"
    for call in (pickle.loads(pickle.dumps(fit)).call, fit.call):
        assert list(call.arguments) == ["formula", "data", "weights", "offset"]
        pd.testing.assert_frame_equal(call.arguments["data"], before)
        assert call.arguments["weights"].tolist() == [1] * 6
    assert fit.call.arguments["data"] is fit.design.source


def test_one_formula_is_expanded_anew_for_other_columns(table):
    assert build_design("y ~ .", table[["y", "x"]]).terms == ("x",)
    design = build_design("y ~ .", table[["gaps", "y", "x"]])
    assert design.terms == ("gaps", "x")
    assert design.column("x").tolist() == [0, 4, 9, 16, 25]
    assert design.index.tolist() == list("prrst")
