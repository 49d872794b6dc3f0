"""Read the columns of a table as R values."""

import datetime
import numbers
from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from smallsample.data.contrasts import contrasts_of
from smallsample.data.matrices import matrix_of
from smallsample.data.names import make_name
from smallsample.data.snapshot import Column, array_of, listed_labels
from smallsample.data.times import rename_columns, stated_unit
from smallsample.errors import DataError
from smallsample.formula.text import format_number
from smallsample.formula.times import conform_times, read_times
from smallsample.formula.values import (
    LOGICAL_LEVELS,
    Array,
    Factor,
    Integer,
    Logical,
    Matrix,
    Time,
    Value,
    as_labels,
    as_numbers,
    is_missing,
    read_number,
    recode_known,
)

_LARGEST_INTEGER = 2**31 - 1


def read_column(column: "pd.Series[Any]") -> Value:
    """Read NumPy, nullable, Arrow, categorical, text, time and object columns."""
    return read_array(array_of(column), stated_unit(column))


def read_array(array: Column, unit: str | None = None) -> Value:
    """Read the array of a column, for which its table may state a unit of time."""
    dtype = array.dtype
    if dtype.kind in "fiub":
        if isinstance(array, np.ndarray):
            values = np.asarray(array, np.float64)
        else:
            values = array.to_numpy(dtype=np.float64, na_value=np.nan)
        if dtype.kind == "b":
            return Logical(values)
        return Time(values, unit) if unit else values if dtype.kind == "f" else _whole(values)
    if isinstance(array, pd.Categorical):
        kind: Any = "ordered" if array.ordered else "factor"
        levels = [level_label(level) for level in listed_labels(array.categories)]
        factor = Factor(array.codes, (), kind).relabel(levels)
        return Factor(factor.codes, factor.levels, kind, _contrasts(array.dtype))
    if isinstance(dtype, pd.StringDtype):
        return _read_objects(array)
    column = pd.Series(array, dtype=dtype, copy=False)
    if (times := read_times(column, unit)) is not None:
        return times
    if dtype.kind not in "OUST":
        raise _unusable(str(dtype))
    if (matrix := matrix_of(column)) is not None:
        return Matrix(matrix.to_numpy(), tuple(matrix.columns))
    return _read_objects(column)


def with_headers(table: pd.DataFrame, wanted: Collection[str]) -> pd.DataFrame:
    """Let "body mass" name the column that ``read_table``, like ``read.csv``, calls body.mass."""
    present = set(listed_labels(table.columns))
    dotted = {make_name(name): name for name in wanted if name not in present}
    headers = {old: new for old, new in dotted.items() if old in present and old not in wanted}
    return rename_columns(table, headers)


def level_label(level: object) -> str:
    """Write a category or a cell as R labels it: 1.0 is ``1`` and True is ``TRUE``."""
    if type(level) is str:
        return level
    if isinstance(level, bool | np.bool_):
        return LOGICAL_LEVELS[int(level)]
    if isinstance(level, float | np.floating):
        return format_number(float(level))
    if isinstance(level, datetime.datetime):
        return f"{level.replace(tzinfo=None)}".removesuffix(" 00:00:00")
    return level.decode(errors="replace") if isinstance(level, bytes) else str(level)


def conform_column(column: "pd.Series[Any]", fitted: Value) -> Value:
    """Read a column of new data as `conform` has it."""
    if column.dtype.kind == "m" and not isinstance(fitted, Time | Factor):
        raise DataError("it was numeric in the fitted data, so the unit of a duration is unknown")
    return conform(read_column(column), fitted)


def conform(value: Value, fitted: Value) -> Value:
    """Give a column of new data the kind, and the levels, that it had in the fitted data."""
    if isinstance(fitted, Matrix) or isinstance(value, Matrix):
        wanted, given = (len(v.names) if isinstance(v, Matrix) else 1 for v in (fitted, value))
        if wanted != given:
            raise DataError(f"it had {wanted} columns in the fitted data and now has {given}")
        return value
    if isinstance(fitted, Factor):
        factor = _as_levels_of(value, fitted)
        if fitted.kind != "text":
            factor = recode_known(factor, fitted.levels)
        return replace(factor, kind=fitted.kind)
    if isinstance(fitted, Time):
        return conform_times(value, fitted)
    if isinstance(value, Time) and value.zone is not None:
        raise DataError(f"it was numeric in the fitted data and now holds {value.kind}s")
    if isinstance(value, Factor):
        return conform(_from_labels(value, fitted), fitted)
    values = as_numbers(value)
    known = values[~np.isnan(values)]
    if isinstance(fitted, Logical):
        if not np.isin(known, (0, 1)).all():
            raise DataError("it was logical in the fitted data, so it must be True or False")
        return Logical(values)
    if isinstance(fitted, Integer) and np.isfinite(known).all() and not (known % 1).any():
        return _whole(values)
    return values


def _contrasts(dtype: pd.CategoricalDtype) -> Matrix | str | None:
    held = contrasts_of(dtype)
    if held is None or held.matrix is None:
        return held.function if held else None
    return Matrix(held.matrix, held.names) if held.names else Matrix.numbered(held.matrix)


def _whole(values: Array) -> Value:
    return values if np.count_nonzero(np.abs(values) > _LARGEST_INTEGER) else Integer(values)


def _read_objects(column: Any) -> Value:
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise _unusable("lists or other collections") from None
    cells = distinct.tolist()
    factor = Factor(codes, (), "text")
    if all(isinstance(cell, numbers.Real | Decimal | np.bool_) for cell in cells):
        values = factor.spread([float(cell) for cell in cells])
        if cells and all(isinstance(cell, bool | np.bool_) for cell in cells):
            return Logical(values)
        whole = all(isinstance(cell, numbers.Integral) for cell in cells)
        return _whole(values) if whole else values
    for cell in cells:
        if not isinstance(cell, str | bytes | numbers.Real | Decimal | np.bool_):
            raise _unusable(type(cell).__name__)
    return factor.relabel([level_label(cell) for cell in cells])


def _unusable(kind: str) -> DataError:
    return DataError(
        f"it holds {kind} values, and a model needs a column of numbers, of logicals, of text, of "
        "categories or of dates. Convert it first."
    )


def _as_levels_of(value: Value, fitted: Factor) -> Factor:
    """Let the number 10 stand for a level that is written "10" or "10.0"."""
    factor = as_labels(value)
    if isinstance(value, Factor):
        return factor
    by_number = {read_number(level): level for level in fitted.levels}
    known = set(fitted.levels)
    return factor.relabel(
        [
            label if label in known else by_number.get(read_number(label), label)
            for label in factor.levels
        ]
    )


def _from_labels(factor: Factor, fitted: Value) -> Array:
    """Let the level "10" stand for the number 10, and "TRUE" for true."""
    words = {"FALSE": 0.0, "TRUE": 1.0} if isinstance(fitted, Logical) else {}
    values = factor.spread([words.get(label, read_number(label)) for label in factor.levels])
    unread = factor.codes[np.isnan(values) & ~is_missing(factor)]
    if len(unread):
        kind = "logical" if words else "numeric"
        raise DataError(
            f"it was {kind} in the fitted data and now holds {factor.levels[unread[0]]!r}"
        )
    return values
