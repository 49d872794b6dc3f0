from importlib import resources

import pandas as pd
import pytest

import smallsample as ss

ROWS = {
    "grewal": 6,
    "pima": 51,
    "teratology": 32,
    "depression": 6,
    "mice": 96,
    "corneal": 9,
    "births": 3523,
}


@pytest.mark.parametrize("name", ROWS)
def test_each_table_matches_its_description(name):
    table, description = ss.datasets.load(name), ss.datasets.describe(name)
    assert len(table) == ROWS[name]
    assert list(table.columns) == list(description.columns)
    assert description.source in str(description)
    path = resources.files("smallsample.data") / "tables" / f"{name}.csv"
    pd.testing.assert_frame_equal(ss.read_table(path), table)


def test_each_load_is_a_fresh_copy():
    first = ss.datasets.load("grewal")
    first["n"] = 0
    assert ss.datasets.load("grewal")["n"].sum() == 616


def test_an_unknown_name_lists_the_choices():
    assert ss.datasets.names() == tuple(ROWS)
    with pytest.raises(ss.InputError, match="grewal, pima"):
        ss.datasets.load("prima")
