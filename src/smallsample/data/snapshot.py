"""A table's columns as plain arrays.

For a small fit, making pandas' Series and tables costs more than the arithmetic. This file alone
uses pandas' internal accessors, and does without them if a version of pandas lacks them.
"""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smallsample.core.codec import TIME_UNITS
from smallsample.data.times import SECONDS, state_units

Column = NDArray[Any] | pd.api.extensions.ExtensionArray


def array_of(column: "pd.Series[Any]") -> Column:
    """The array inside a Series."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def column_at(table: Any, place: int) -> Column:
    """The array of one column, which must not be changed."""
    if hasattr(type(table), "_get_column_array"):
        return table._get_column_array(place)  # type: ignore[no-any-return]
    return array_of(table.iloc[:, place])


def column_types(table: Any) -> list[Any]:
    """The dtype of each column."""
    try:
        return list(table._mgr.get_dtypes())
    except AttributeError:
        return list(table.dtypes)


def listed_labels(index: "pd.Index[Any]") -> list[Any]:
    """An index as a list. pandas takes text that Arrow holds through NumPy first."""
    array: Any = index.array
    if isinstance(array, pd.arrays.ArrowStringArray):
        text = array.__arrow_array__()
        if not text.null_count:
            return list(text.to_pylist())
    return index.tolist()


class Snapshot:
    """A private copy of some columns, given by name and place. ``units`` are those of times."""

    def __init__(self, table: pd.DataFrame, places: Mapping[str, int]) -> None:
        self.arrays = {name: column_at(table, place).copy() for name, place in places.items()}
        self.index, self._headers = table.index.view(), table.columns.view()
        self.attrs = copy.deepcopy(table.attrs) if table.attrs else {}
        stated = self.attrs.get(TIME_UNITS, {})
        self.units = {name: unit for name, unit in stated.items() if unit in SECONDS}
        self._places = places

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The columns as a table, in the order that they had."""
        names = sorted(self._places, key=self._places.__getitem__)
        # Given a bare array of objects, pandas would look for a better type.
        columns = {
            place: pd.Series(array, dtype=object) if array.dtype == object else array
            for place, array in enumerate(map(self.arrays.__getitem__, names))
        }
        frame = pd.DataFrame(columns, pd.RangeIndex(len(self.index)))
        frame.index, frame.columns = self.index, self._headers.take(sorted(self._places.values()))
        frame.attrs.update(self.attrs)
        # The table has its own copy, and one is enough.
        self.arrays = {name: column_at(frame, place) for place, name in enumerate(names)}
        return state_units(frame, self.units)
