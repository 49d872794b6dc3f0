"""Turn the kinds of table that people hold in memory into a pandas DataFrame."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smallsample.data.matrices import matrix_column
from smallsample.data.snapshot import column_at, column_types, listed_labels
from smallsample.data.times import state_units, stated_unit
from smallsample.errors import DataError


def as_frame(data: object) -> pd.DataFrame:
    """Return a table as a pandas DataFrame whose column names are distinct strings.

    Args:
        data: A pandas, Polars or Arrow table, a mapping from names to columns or matrices, a list
            of mappings (one a row), or a NumPy structured array. It is never changed, but the
            result may share memory with it.

    Raises:
        DataError: If `data` is no table, or two columns have the same name.
    """
    return frame_and_names(data)[0]


def frame_and_names(data: object) -> tuple[pd.DataFrame, list[str]]:
    """Return the table that `as_frame` does, and the names of its columns."""
    frame = _convert(data)
    labels = listed_labels(frame.columns)
    names = list(map(str, labels))
    if len(set(names)) < len(names):
        repeated = Counter(names).most_common(1)[0][0]
        raise DataError(f"The data have more than one column named {repeated!r}.")
    return _with_factors(frame if names == labels else frame.set_axis(names, axis="columns")), names


def _with_factors(frame: pd.DataFrame) -> pd.DataFrame:
    """Make categories of Arrow dictionaries inside a pandas table, to keep their level order."""
    for place, dtype in enumerate(column_types(frame)):
        if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
            column: Any = frame.iloc[:, place].array
            frame = frame.copy(deep=False)
            frame.isetitem(place, column.__arrow_array__().to_pandas().array)
    return frame


def _convert(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        return _from_polars(data)
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return _from_arrow(data)
    advice = " To read a file, use read_table(path)." if _is_path(data) else ""
    raise DataError(
        f"The data must be a pandas, Polars or Arrow table or a dict, not {kind}.{advice}"
    )


def _is_path(data: object) -> bool:
    return isinstance(data, str) or hasattr(data, "__fspath__")


def _from_mapping(columns: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: matrix_column(name, column) if getattr(column, "ndim", 1) == 2 else column
        for name, column in columns.items()
    }
    lengths = {
        name: len(column) for name, column in columns.items() if pd.api.types.is_list_like(column)
    }
    if len(set(lengths.values())) > 1:
        shortest = min(lengths, key=lengths.__getitem__)
        longest = max(lengths, key=lengths.__getitem__)
        raise DataError(
            f"The columns differ in length: {longest!r} has {lengths[longest]} values "
            f"and {shortest!r} has {lengths[shortest]}."
        )
    if columns and not lengths:
        return pd.DataFrame([dict(columns)])
    try:
        table = _restore_types(pd.DataFrame(dict(columns)))
    except (TypeError, ValueError) as error:
        raise DataError(f"The columns do not make a table: {error}") from error
    series = {name: column for name, column in columns.items() if isinstance(column, pd.Series)}
    units = {name: unit for name, column in series.items() if (unit := stated_unit(column))}
    return state_units(table, units)


def _from_polars(table: Any) -> pd.DataFrame:
    """Convert column by column, as Polars' own `to_pandas` needs PyArrow.

    An Enum keeps its level order. A Categorical has no order of its own and becomes text.
    """
    columns: dict[str, Any] = {}
    for column in table.lazy().collect().get_columns():
        if type(column.dtype).__name__ == "Enum":
            levels = column.dtype.categories.to_list()
            columns[column.name] = pd.Categorical(column.to_list(), categories=levels)
        else:
            columns[column.name] = column.to_numpy() if column.dtype.is_numeric() else list(column)
    return _restore_types(pd.DataFrame(columns))


def _from_arrow(table: Any) -> pd.DataFrame:
    return _restore_types(table.to_pandas())


def _restore_types(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a type to logical columns with gaps and to decimals, which arrive as objects."""
    types = {"boolean": "boolean", "decimal": "float64"}
    found = {
        frame.columns[place]: pd.api.types.infer_dtype(column_at(frame, place), skipna=True)
        for place, dtype in enumerate(column_types(frame))
        if dtype == np.dtype(object)
    }
    changed = {name: types[kind] for name, kind in found.items() if kind in types}
    return frame.astype(changed) if changed else frame
