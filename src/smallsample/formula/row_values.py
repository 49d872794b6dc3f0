"""Read and check what comes with each row: weights, offsets and further columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.errors import DataError, InputError, LimitError
from smallsample.formula.columns import read_column
from smallsample.formula.evaluation import located
from smallsample.formula.limits import MAX_SCALE
from smallsample.formula.values import Array, Codes, as_numbers


def shape_of(role: str, given: Any) -> tuple[int, ...]:
    """Return the shape of an array or of nested lists."""
    try:
        return tuple(np.shape(given))
    except ValueError:
        raise DataError(f"{role} is ragged: its rows differ in length.") from None


def read_row_series(role: str, given: Any, count: int) -> "pd.Series[Any]":
    """Take an array, list or Series with one value a row, by position."""
    _check_shape(role, shape_of(role, given), count)
    return given if isinstance(given, pd.Series) else pd.Series(given)


def read_row_numbers(role: str, given: object, count: int) -> Array:
    """Copy one number a row, with NaN for a missing one."""
    if isinstance(given, np.ndarray) and type(given) is np.ndarray and given.dtype.kind in "fiub":
        _check_shape(role, given.shape, count)
        return given.astype(np.float64)
    series = read_row_series(role, given, count)
    try:
        return as_numbers(read_column(series)).copy()
    except InputError as error:
        raise located(error, role) from None


def _check_shape(role: str, shape: tuple[int, ...], count: int) -> None:
    if shape != (count,):
        found = f"{shape[0]} values" if len(shape) == 1 else f"the shape {shape}"
        raise DataError(f"{role} must have one value for each of the {count} rows, not {found}.")


def check_same_order(role: str, given: object, index: "pd.Index[Any]") -> None:
    """Refuse a Series that has the table's row labels in another order."""
    if not isinstance(given, pd.Series) or len(given) != len(index) or given.index.equals(index):
        return
    if given.index.isin(index).all():
        raise DataError(
            f"{role} has the row labels of the data in another order. Align it with "
            ".reindex(data.index), or pass .to_numpy() to match by position."
        )


def check_finite(what: str, values: Array, rows: Codes) -> None:
    """Refuse infinite values; ``rows`` has their positions in the table."""
    finite = np.isfinite(values)
    if np.count_nonzero(finite) < finite.size:
        bad = rows[~finite if finite.ndim == 1 else ~finite.all(axis=1)]
        advice = " The logarithm of 0 is a common cause." if "log" in what else ""
        raise DataError(f"{what} is infinite in {describe_rows(bad)}.{advice}")


def check_matrix(matrix: Array, names: Sequence[str], rows: Codes) -> None:
    """Refuse a model matrix with an infinite value, naming the column."""
    if not np.isfinite(matrix).all():
        for name, column in zip(names, matrix.T, strict=True):
            check_finite(name, column, rows)


def check_scales(matrix: Array, names: Sequence[str], rows: Codes) -> None:
    """Refuse an infinite value, or a column whose coefficient's variance would overflow or be 0."""
    squares = np.einsum("ij,ij->j", matrix, matrix).tolist()
    if sum(squares) < MAX_SCALE**2 and min(squares, default=1) > len(matrix) / MAX_SCALE**2:
        return
    check_matrix(matrix, names, rows)
    sizes = np.maximum(matrix.max(axis=0, initial=0.0), -matrix.min(axis=0, initial=0.0))
    extreme = (sizes > MAX_SCALE) | ((sizes > 0) & (sizes < 1 / MAX_SCALE))
    if extreme.any():
        first = int(extreme.argmax())
        raise LimitError(
            f"The largest value of {names[first]} has size {sizes[first]:.3g}, and it must lie "
            f"between {1 / MAX_SCALE:g} and {MAX_SCALE:g}. Change its units."
        )


def check_weights(weights: Array, rows: Codes) -> None:
    """Refuse weights that are infinite, negative or all zero."""
    check_finite("A weight", weights, rows)
    if (weights < 0).any():
        raise DataError(f"The weights are negative in {describe_rows(rows[weights < 0])}.")
    if not weights.any():
        raise DataError("No rows are left: all the weights are zero.")


def describe_rows(positions: Codes) -> str:
    """Point to rows of the table, counting from 1."""
    first = f"row {positions[0] + 1}"
    return first if len(positions) == 1 else f"{len(positions)} rows (the first is {first})"
