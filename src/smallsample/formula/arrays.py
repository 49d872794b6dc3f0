"""Build a design from a response and a matrix that is used as given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smallsample.core.checks import quoted
from smallsample.core.labels import labels
from smallsample.data.frames import as_frame, frame_and_names
from smallsample.data.snapshot import column_types
from smallsample.errors import DataError
from smallsample.formula.columns import read_column
from smallsample.formula.design import Design, Response, Variable
from smallsample.formula.levels import settle_response
from smallsample.formula.row_values import (
    check_finite,
    check_matrix,
    check_same_order,
    check_scales,
    check_weights,
    read_row_numbers,
    read_row_series,
    shape_of,
)
from smallsample.formula.values import Array, Codes, Factor, as_numbers, check_size


def design_from_arrays(
    y: ArrayLike,
    X: ArrayLike | pd.DataFrame,
    *,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Design:
    """Wrap a response and a model matrix; no intercept is added.

    The first column of ones, wherever it stands, counts as the intercept. Rows with a missing
    value are dropped.

    Args:
        y: One value a row, or two columns of successes and failures.
        X: Shape (n, p). A table keeps its column names; others are named x1 to xp.
        weights: One number a row.
        offset: One number a row.
    """
    full, given_names, index = _read_matrix("X", X)
    count, width = full.shape
    names = given_names or tuple([f"x{column + 1}" for column in range(width)])
    if index is not None:
        for role, given in (("y", y), ("weights", weights), ("offset", offset)):
            check_same_order(role, given, index)
    values, levels = _read_response(y, count)
    all_weights = None if weights is None else read_row_numbers("weights", weights, count)
    all_offset = None if offset is None else read_row_numbers("offset", offset, count)

    rows = _complete_rows(full, values, all_offset, all_weights)
    kept = slice(None) if len(rows) == count else rows
    matrix, response = full[kept], Response(_response_name(y), values[kept], levels)
    check_scales(matrix, names, rows)
    check_finite("The response", response.values, rows)
    if all_offset is not None:
        check_finite("The offset", all_offset[kept], rows)
    if all_weights is not None:
        check_weights(all_weights[kept], rows)
    ones = _column_of_ones(matrix)
    terms, assign = list(names), list(range(1, width + (ones < 0)))
    if ones >= 0:
        del terms[ones]
        assign.insert(ones, 0)
    has_offset = all_offset is not None and bool(all_offset[kept].any())
    return Design(
        matrix=matrix,
        names=names,
        terms=tuple(terms),
        assign=np.array(assign, dtype=np.intp),
        intercept=ones >= 0,
        response=response,
        weights=None if all_weights is None else all_weights[kept],
        offset=np.zeros(len(rows)) if all_offset is None else all_offset[kept],
        rows=rows,
        n_dropped=count - len(rows),
        origin=_Arrays(full, names, index, ones, has_offset),
    )


def with_terms(design: Design, variables: Mapping[str, Sequence[str]]) -> Design:
    """A design from arrays, with the columns that have the same ``variables`` as one term."""
    assert isinstance(design.origin, _Arrays)
    each = [tuple(variables.get(name, [name])) for name in design.terms]
    terms = tuple(dict.fromkeys(each))
    assign = np.array([0, *(terms.index(term) + 1 for term in each)])[design.assign]
    origin = replace(design.origin, terms=terms)
    return replace(design, terms=tuple(map(":".join, terms)), assign=assign, origin=origin)


@dataclass(frozen=True, eq=False)
class _Arrays:
    """The origin of a design whose matrix was given."""

    matrix: Array
    names: tuple[str, ...]
    given_index: "pd.Index[Any] | None"
    ones: int
    has_offset: bool
    terms: tuple[tuple[str, ...], ...] = ()

    @cached_property
    def source(self) -> pd.DataFrame:
        return pd.DataFrame(self.matrix, index=self.index, columns=labels(self.names), copy=False)

    @cached_property
    def index(self) -> "pd.Index[Any]":
        return pd.RangeIndex(len(self.matrix)) if self.given_index is None else self.given_index

    def read(self, name: str) -> Array:
        return self.matrix[:, self.names.index(name)]

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {name: Variable(name, (name,)) for name in self._term_columns}

    @property
    def term_variables(self) -> tuple[tuple[str, ...], ...]:
        return self.terms or tuple((name,) for name in self._term_columns)

    @property
    def _term_columns(self) -> list[str]:
        return [name for column, name in enumerate(self.names) if column != self.ones]

    def columns(self, new_data: object) -> Array:
        if _is_table(new_data):
            new_data = self._by_name(as_frame(new_data))
        elif len(shape_of("The new data", new_data)) == 1 and len(self.names) > 1:
            new_data = np.asarray(new_data)[None, :]
        matrix = _read_matrix("The new data", new_data)[0]
        if matrix.shape[1] != len(self.names):
            raise DataError(
                f"The new data must have the {len(self.names)} columns of X, not {matrix.shape[1]}."
            )
        missing = np.isnan(matrix).any(axis=1)
        check_matrix(matrix[~missing], self.names, np.flatnonzero(~missing))
        matrix[missing] = np.nan
        return matrix

    def _by_name(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.ones >= 0 and self.names[self.ones] not in table.columns:
            table = table.assign(**{self.names[self.ones]: 1.0})
        if absent := [name for name in self.names if name not in table.columns]:
            raise DataError(f"The new data have no column {quoted(absent)}.")
        return table[list(self.names)]

    def formula_offset(self, new_data: object) -> float:
        return 0.0

    def named_offset(self, new_data: object) -> float | None:
        return None if self.has_offset else 0.0


def _is_table(data: object) -> bool:
    return isinstance(data, dict) or hasattr(data, "columns")


def _read_matrix(role: str, given: Any) -> tuple[Array, tuple[str, ...], "pd.Index[Any] | None"]:
    """Copy a matrix, with its column names and row labels if it has them."""
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name or "x1")
    if _is_table(given):
        table, names = frame_and_names(given)
        check_size(*table.shape, role)
        numbered = isinstance(getattr(given, "columns", None), pd.RangeIndex)
        return _table_numbers(table), () if numbered else tuple(names), table.index.view()
    if given.dtype.kind == "c" if isinstance(given, np.ndarray) else isinstance(given, str):
        raise DataError(f"{role} must be a matrix of real numbers.")
    try:
        masked = isinstance(given, np.ma.MaskedArray)
        matrix = np.asarray(
            given.astype(np.float64).filled(np.nan) if masked else given, np.float64
        )
    except (TypeError, ValueError):
        raise DataError(f"{role} must be a matrix of numbers; for factors use a formula.") from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2:
        raise DataError(f"{role} must have rows and columns, not the shape {matrix.shape}.")
    check_size(len(matrix), matrix.shape[1], role)
    return matrix.copy(), (), None


def _table_numbers(table: pd.DataFrame) -> Array:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in column_types(table)):
        return np.array(table.to_numpy(dtype=np.float64), order="C")
    columns = [read_row_numbers(f"the column {name!r}", table[name], len(table)) for name in table]
    return np.column_stack(columns)


def _read_response(y: Any, count: int) -> tuple[Array, tuple[str, ...] | None]:
    shape = shape_of("y", y)
    if len(shape) == 2:
        if shape[1] == 1:
            return _read_response(np.asarray(y)[:, 0], count)
        values = _read_matrix("y", y)[0]
        if values.shape != (count, 2):
            raise DataError(f"y must have {count} rows and one or two columns, not {values.shape}.")
        return values, None
    if isinstance(y, np.ndarray) and y.dtype.kind in "fiub":
        return read_row_numbers("y", y, count), None
    value = read_column(read_row_series("y", y, count))
    if not isinstance(value, Factor):
        return as_numbers(value).copy(), None
    factor = settle_response(value)
    return factor.spread(range(len(factor.levels))), factor.levels


def _response_name(y: object) -> str:
    return str(y.name) if isinstance(y, pd.Series) and y.name is not None else "y"


def _complete_rows(matrix: Array, *others: Array | None) -> Codes:
    rows = np.arange(len(matrix))
    for array in (matrix, *others):
        if array is not None and np.count_nonzero(gaps := np.isnan(array)):
            rows = rows[~gaps.reshape(len(matrix), -1)[rows].any(axis=1)]
    if not len(rows):
        cause = "each has a missing value" if len(matrix) else "X is empty"
        raise DataError(f"No rows are left: {cause}.")
    return rows


def _column_of_ones(matrix: Array) -> int:
    """Find the first column of ones, or -1."""
    for column, first in enumerate(matrix[0].tolist()):
        if first == 1 and not np.count_nonzero(matrix[:, column] != 1):
            return column
    return -1
