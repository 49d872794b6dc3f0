"""Build a design from a formula and a table."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smallsample.core.codec import STATED_CONTRASTS
from smallsample.data.frames import frame_and_names
from smallsample.data.snapshot import Snapshot, array_of
from smallsample.errors import DataError, FormulaError, warn
from smallsample.formula.coding import plan_coding
from smallsample.formula.columns import read_array, with_headers
from smallsample.formula.contrasts import with_stated_contrasts
from smallsample.formula.design import Design, Kind, Response, Variable
from smallsample.formula.evaluation import Evaluator, check_calls, unknown_column
from smallsample.formula.levels import settle_predictor, settle_response
from smallsample.formula.model_frame import ModelFrame, evaluate_variable
from smallsample.formula.parser import parse_formula
from smallsample.formula.row_values import (
    check_finite,
    check_same_order,
    check_scales,
    check_weights,
    describe_rows,
    read_row_numbers,
    read_row_series,
)
from smallsample.formula.syntax import Name
from smallsample.formula.terms import Terms, expand_terms
from smallsample.formula.values import (
    Array,
    Codes,
    Factor,
    Logical,
    Matrix,
    Time,
    Value,
    as_numbers,
    check_size,
    is_missing,
    stored,
    take,
)

_NO_ROWS = np.empty(0, dtype=np.intp)
_UNIT_NAMES = {"secs": "seconds", "mins": "minutes"}


def build_design(
    formula: str,
    data: object,
    *,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    extra: Mapping[str, str | ArrayLike] | None = None,
    keep_order: bool = False,
) -> Design:
    """Build the columns that R's ``model.matrix`` gives, with R's names and in R's order.

    Variables are computed on all rows; then the rows with a missing value anywhere are dropped,
    and then the unused levels.

    Args:
        formula: An R formula, such as ``"cbind(dead, alive) ~ drug * log(dose)"``.
        data: A pandas, Polars or Arrow table, or a dict of columns. It is not changed.
        weights: A column name, or one number a row.
        offset: A column name, or one number a row. It is added to any ``offset()`` terms.
        extra: Further columns by role, such as ``{"cluster": "litter"}``, as names or arrays.
        keep_order: Keep the terms as written, as ``arm::bayesglm`` does, and not with main
            effects first.

    Raises:
        FormulaError: If the formula cannot be read, or names an unknown column or function.
        DataError: If a value is infinite, a factor has one level, or no rows are left.
        LimitError: If the formula or the matrix is past a limit.
    """
    names = parse_formula(formula).names
    named = [
        given for given in (weights, offset, *(extra or {}).values()) if isinstance(given, str)
    ]
    table, headers = frame_and_names(data)
    if not (wanted := {*names, *named} - {"."}).issubset(headers):
        table, headers = frame_and_names(with_headers(table, wanted))
    terms = _terms_of(formula, tuple(headers) if "." in names else (), keep_order)
    builder = _Builder(terms, table, headers, named)
    beside = {role: builder.beside(role, given) for role, given in (extra or {}).items()}
    all_weights = builder.numbers("weights", weights)
    all_offset = builder.numbers("offset", offset)
    rows = builder.drop_missing()

    response = builder.response()
    kept_weights = None if all_weights is None else all_weights[rows]
    if kept_weights is not None:
        check_weights(kept_weights, rows)
    grouped = weights is not None or (response is not None and response.values.ndim == 2)
    predictors = builder.predictors(grouped)
    coding = plan_coding(terms, builder.values, len(rows))
    matrix = coding.matrix(builder.values, len(rows))
    check_scales(matrix, coding.names, rows)
    # Units that the values decided are stated, so that a subset of the rows has them too.
    times = {name: value for name, value in builder.raw.items() if isinstance(value, Time)}
    builder.copied.units = {name: value.unit for name, value in times.items()}
    origin = ModelFrame(
        table=builder.copied,
        terms=terms,
        variables=predictors,
        coding=coding,
        memory=builder.evaluator.memory,
        kinds={name: take(value, _NO_ROWS) for name, value in builder.raw.items()},
        offset_column=offset if isinstance(offset, str) else None,
        offset_is_array=all_offset is not None and bool(all_offset[rows].any()),
    )
    for message in builder.warnings:
        warn(message)
    return Design(
        matrix=matrix,
        names=coding.names,
        terms=terms.labels,
        assign=np.array(coding.assign, dtype=np.intp),
        intercept=terms.intercept,
        response=response,
        weights=kept_weights,
        offset=builder.offset(all_offset),
        rows=rows,
        n_dropped=builder.count - len(rows),
        origin=origin,
        extra={role: series.set_axis(table.index).take(rows) for role, series in beside.items()},
        notes=(*terms.notes, *builder.time_notes(), *builder.warnings),
    )


@lru_cache(maxsize=256)  # a loop of fits repeats its formula
def _terms_of(formula: str, dot: tuple[str, ...], keep_order: bool) -> Terms:
    parsed = parse_formula(formula)
    terms = expand_terms(parsed, dot, keep_order=keep_order)
    check_calls(parsed)
    return terms


class _Builder:
    """The state of one build: the values of the variables, and which rows are missing."""

    def __init__(
        self, terms: Terms, table: pd.DataFrame, headers: list[str], named: list[str]
    ) -> None:
        self.terms, self.table, self.count = terms, table, len(table.index)
        self.positions = positions = dict(zip(headers, range(len(headers)), strict=True))
        used = chain(named, *terms.names.values())
        self.copied = Snapshot(table, {name: positions[name] for name in used if name in positions})
        self.raw: dict[str, Value] = {}
        self.values: dict[str, Value] = {}
        self.missing: dict[str, NDArray[np.bool_]] = {}
        self.rows = np.arange(self.count)
        self.evaluator = Evaluator(positions, self._read)
        self.warnings = self.evaluator.warnings
        self._evaluate()

    def _read(self, name: str) -> Value:
        if name not in self.raw:
            self.raw[name] = read_array(self.copied.arrays[name], self.copied.units.get(name))
        return self.raw[name]

    def _evaluate(self) -> None:
        needed = {*self.terms.predictors, *self.terms.offsets, self.terms.response}
        if not self.count:
            raise DataError("The data have no rows.")
        basis_columns = 0
        for label, node in self.terms.variables.items():
            if label not in needed and isinstance(node, Name):
                # R drops the rows where even a variable that was taken out is missing.
                self.beside(label, node.name)
                continue
            value = evaluate_variable(self.evaluator, label, node, self.count)
            self.values[label], self.missing[label] = value, is_missing(value)
            if isinstance(value, Matrix) and label != self.terms.response:
                basis_columns += len(value.names)
                check_size(self.count, basis_columns, "The model matrix")
            if not isinstance(node, Name):
                self._report_new_gaps(label)

    def _report_new_gaps(self, label: str) -> None:
        """Warn of missing values that the formula made, such as the log of a negative number."""
        made = self.missing[label].copy()
        for name in self.reads(label):
            made &= ~is_missing(self.raw[name])
        if made.any():
            rows = describe_rows(np.flatnonzero(made))
            self.warnings.append(f"{label} is undefined in {rows}, dropped as missing.")

    def reads(self, label: str) -> tuple[str, ...]:
        return tuple(filter(self.raw.__contains__, self.terms.names[label]))

    def _fetch(self, role: str, given: object) -> object:
        if not isinstance(given, str):
            check_same_order(role, given, self.table.index)
            return given
        if given not in self.positions:
            raise unknown_column(given, self.positions)
        return self.table[given]

    def beside(self, role: str, given: object) -> "pd.Series[Any]":
        """Fetch a column or array that takes part in dropping rows."""
        series = read_row_series(role, self._fetch(role, given), self.count)
        self.missing[f"{role}="] = np.asarray(pd.isna(array_of(series)))
        return series

    def numbers(self, role: str, given: object) -> Array | None:
        if given is None:
            return None
        numbers = read_row_numbers(role, self._fetch(role, given), self.count)
        self.missing[f"{role}="] = np.isnan(numbers)
        return numbers

    def drop_missing(self) -> Codes:
        gaps = [missing for missing in self.missing.values() if np.count_nonzero(missing)]
        if not gaps:
            return self.rows
        dropped = np.any(gaps, axis=0)
        if dropped.all():
            counts = {label.rstrip("="): int(own.sum()) for label, own in self.missing.items()}
            worst = sorted(counts, key=counts.__getitem__, reverse=True)[:5]
            listed = ", ".join(f"{label} in {counts[label]}" for label in worst if counts[label])
            raise DataError(
                f"No rows are left: each of the {len(dropped)} has a missing or undefined value "
                f"({listed})."
            )
        self.rows = np.flatnonzero(~dropped)
        self.values = {label: take(value, self.rows) for label, value in self.values.items()}
        return self.rows

    def response(self) -> Response | None:
        name = self.terms.response
        if name is None:
            return None
        value = self.values[name]
        if isinstance(value, Factor):
            factor = settle_response(value)
            return Response(name, factor.codes.astype(np.float64), factor.levels)
        if isinstance(value, Matrix) and len(value.names) != 2:
            raise FormulaError(
                f"The response {name} has {len(value.names)} columns. It must have one, "
                "or two as in cbind(successes, failures)."
            )
        values = np.array(stored(value), dtype=np.float64)
        check_finite(f"The response {name}", values, self.rows)
        return Response(name, values)

    def predictors(self, grouped: bool) -> dict[str, Variable]:
        """Describe the variables of the terms, and give factors their final levels."""
        described = {}
        for label in self.terms.predictors:
            value, columns = self.values[label], self.reads(label)
            if not isinstance(value, (Factor, Logical)):
                described[label] = Variable(label, columns)
                continue
            factor, warnings = settle_predictor(label, value, grouped=grouped)
            if stated := self.table.attrs.get(STATED_CONTRASTS):
                factor = with_stated_contrasts(label, factor, stated)
            self.values[label] = factor
            self.warnings += warnings
            kind: Kind = "ordered" if factor.kind == "ordered" else "factor"
            kind = "logical" if isinstance(value, Logical) else kind
            described[label] = Variable(label, columns, kind, factor.levels, factor.codes)
        return described

    def offset(self, given: Array | None) -> Array:
        parts = {label: as_numbers(self.values[label]) for label in self.terms.offsets}
        if given is not None:
            parts["The offset"] = given[self.rows]
        for label, part in parts.items():
            check_finite(label, part, self.rows)
        return sum(parts.values(), np.zeros(len(self.rows)))

    def time_notes(self) -> list[str]:
        """Say what a unit of each time is, since a coefficient means nothing without it."""
        spans = {name: v for name, v in self.raw.items() if isinstance(v, Time) and v.zone is None}
        return [
            f"{label} is a {value.kind}, counted in {_UNIT_NAMES.get(value.unit, value.unit)}"
            f"{'' if value.zone is None else ' from 1970-01-01'}."
            for label, value in (spans | self.values).items()
            if isinstance(value, Time)
        ]
