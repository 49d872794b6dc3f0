from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import smallsample as ss
from smallsample.data import as_frame

COLUMNS = {
    "n": [1, None, 3],
    "ok": [True, None, False],
    "g": ["b", None, "a"],
    "price": [Decimal("1.5"), None, Decimal("2.5")],
}


@pytest.mark.parametrize("make", [dict, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch])
def test_tables_keep_types_and_missing_values(make):
    frame = as_frame(make(COLUMNS))
    assert frame.iloc[1].isna().all()
    assert frame.drop(index=1).to_dict("list") == {
        "n": [1, 3],
        "ok": [True, False],
        "g": ["b", "a"],
        "price": [1.5, 2.5],
    }
    assert [str(frame[name].dtype) for name in ("n", "ok", "price")] == [
        "float64",
        "boolean",
        "float64",
    ]


def test_level_order_is_kept():
    levels = ["low", "high"]
    enum = pl.DataFrame({"g": pl.Series(["high", "low"], dtype=pl.Enum(levels))})
    dictionary = pa.table({"g": pa.DictionaryArray.from_arrays([1, 0], levels)})
    backed = dictionary.to_pandas(types_mapper=pd.ArrowDtype)
    for table in (enum, dictionary, backed):
        assert as_frame(table)["g"].dtype == pd.CategoricalDtype(levels)
        assert list(as_frame(table)["g"].cat.categories) == levels
    assert isinstance(backed["g"].dtype, pd.ArrowDtype)


def test_names_become_text_without_changing_the_callers_table():
    table = pd.DataFrame(np.eye(2))
    assert list(as_frame(table).columns) == ["0", "1"]
    assert list(table.columns) == [0, 1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("trial.csv", "read_table"),
        (np.eye(2), "not ndarray"),
        ({"x": [1, 2], "y": [1]}, "'x' has 2 values and 'y' has 1"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "more than one column named 'x'"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(ss.DataError, match=message):
        as_frame(data)
