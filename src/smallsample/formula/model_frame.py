"""Evaluate the variables of a formula on a table, and again on new data."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import did_you_mean
from smallsample.data import as_frame
from smallsample.data.snapshot import Snapshot
from smallsample.errors import DataError, FormulaError, InputError
from smallsample.formula.coding import Coding
from smallsample.formula.columns import conform_column, read_array, with_headers
from smallsample.formula.design import Design, Variable
from smallsample.formula.evaluation import Evaluator, located
from smallsample.formula.row_values import check_matrix, read_row_numbers
from smallsample.formula.syntax import Name, Node
from smallsample.formula.terms import Terms
from smallsample.formula.values import (
    Array,
    Factor,
    Logical,
    Matrix,
    Value,
    as_labels,
    as_numbers,
    is_missing,
    recode_known,
    stored,
    take,
)


def evaluate_variable(evaluator: Evaluator, label: str, node: Node, count: int) -> Value:
    """Evaluate a variable, which must have a value for each of ``count`` rows."""
    value = evaluator.run(node)
    shape = stored(value).shape
    if shape[:1] != (count,):
        raise FormulaError(
            f"{label} must have one value for each of the {count} rows, "
            f"and has {shape[0] if shape else 1}."
        )
    return as_numbers(value) if isinstance(value, Matrix) and shape[1] == 1 else value


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """What a formula learnt from its table, which is enough to treat new data alike."""

    table: Snapshot
    terms: Terms
    variables: dict[str, Variable]
    coding: Coding
    memory: dict[str, object]
    kinds: dict[str, Value]  # Each raw column that was read, with no rows.
    offset_column: str | None
    offset_is_array: bool

    @property
    def source(self) -> pd.DataFrame:
        """The raw columns, with all rows."""
        return self.table.frame

    @property
    def index(self) -> "pd.Index[Any]":
        """The labels of all rows."""
        return self.table.index

    def read(self, name: str) -> Value:
        """The value of a raw column, with all rows."""
        return read_array(self.table.arrays[name], self.table.units.get(name))

    @property
    def term_variables(self) -> tuple[tuple[str, ...], ...]:
        """The labels of the variables in each term."""
        return self.terms.terms

    def columns(self, new_data: object) -> Array:
        """Build the model matrix of new data."""
        table = self._table(new_data)
        values = self._evaluate(table, self.variables)
        missing = np.zeros(len(table), dtype=np.bool_)
        for label, variable in self.variables.items():
            if variable.levels is not None:
                values[label] = _with_levels(label, values[label], variable.levels)
            missing |= is_missing(values[label])
        matrix = self.coding.matrix(values, len(table))
        complete = matrix[~missing] if missing.any() else matrix
        check_matrix(complete, self.coding.names, np.flatnonzero(~missing))
        matrix[missing] = np.nan
        return matrix

    def formula_offset(self, new_data: object) -> Array | float:
        """Add up the ``offset()`` terms of new data."""
        if not self.terms.offsets:
            return 0.0
        values = self._evaluate(self._table(new_data), self.terms.offsets)
        return np.asarray(sum(as_numbers(value) for value in values.values()))

    def named_offset(self, new_data: object) -> Array | float | None:
        """Read the ``offset=`` column of new data; None if that offset was an array."""
        if self.offset_column is None:
            return None if self.offset_is_array else 0.0
        table = self._table(new_data)
        _require(table, self.offset_column, "the offset")
        return read_row_numbers("offset", table[self.offset_column], len(table))

    def _table(self, new_data: object) -> pd.DataFrame:
        return with_headers(as_frame(new_data), self.table.arrays)

    def _evaluate(self, table: pd.DataFrame, labels: Iterable[str]) -> dict[str, Value]:
        evaluator = Evaluator(self.kinds, partial(self._read, table), memory=self.memory)
        values = {}
        for label in labels:
            node = self.terms.variables[label]
            for name in self.terms.names[label]:
                if name in self.kinds:
                    _require(table, name, label)
            values[label] = evaluate_variable(evaluator, label, node, len(table))
        return values

    def _read(self, table: pd.DataFrame, name: str) -> Value:
        return conform_column(table[name], self.kinds[name])


def variables_table(design: Design) -> pd.DataFrame:
    """R's ``model.frame``: the value of each variable of the formula, on the rows used.

    A variable that is a matrix gives a column for each of its own, as in ``poly(x, 2).1``.
    """
    origin = design.origin
    if not isinstance(origin, ModelFrame):
        return design.frame.copy()
    source, columns = origin.source, dict[str, Any]()
    evaluator = Evaluator(origin.table.arrays, origin.read)
    for label, node in origin.terms.variables.items():
        value = take(evaluate_variable(evaluator, label, node, len(source)), design.rows)
        if isinstance(node, Name) and node.name in source.columns and not isinstance(value, Matrix):
            columns[node.name] = design.frame[node.name].array
        elif isinstance(value, Matrix):
            names = (f"{label}.{name or place}" for place, name in enumerate(value.names, 1))
            columns |= dict(zip(names, value.values.T, strict=True))
        elif isinstance(value, Factor):
            levels, ordered = pd.Index(value.levels), value.kind == "ordered"
            factor = pd.Categorical.from_codes(value.codes.tolist(), levels, ordered)
            columns[label] = factor.remove_unused_categories()
        else:
            columns[label] = as_numbers(value).astype(bool if isinstance(value, Logical) else float)
    columns |= {} if design.weights is None else {"(weights)": design.weights}
    return pd.DataFrame(columns, design.index, copy=True)


def _require(table: pd.DataFrame, name: str, user: str) -> None:
    if name not in table.columns:
        need = "the model" if user == name else user
        raise DataError(
            f"The new data have no column {name!r}, which {need} needs."
            + did_you_mean(name, table.columns)
        )


def _with_levels(label: str, value: Value, levels: tuple[str, ...]) -> Value:
    try:
        return recode_known(as_labels(value), levels)
    except InputError as error:
        raise located(error, label) from None
