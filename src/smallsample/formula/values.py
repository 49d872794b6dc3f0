"""R's kinds of value, as the evaluator holds them.

Doubles are plain arrays. Missing is NaN in every numeric kind and the code -1 in a factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from smallsample.core.checks import did_you_mean, quoted
from smallsample.data.times import SECONDS, moments
from smallsample.errors import DataError, FormulaError, LimitError
from smallsample.formula.limits import MAX_CELLS, MAX_COLUMNS
from smallsample.formula.text import collation_key, format_number

Array = NDArray[np.float64]
Codes = NDArray[np.intp]
LOGICAL_LEVELS = ("FALSE", "TRUE")


@dataclass(frozen=True, eq=False)
class Logical:
    """False, true and missing as 0, 1 and NaN."""

    values: Array


@dataclass(frozen=True, eq=False)
class Integer:
    """Whole numbers, which R never labels in scientific notation."""

    values: Array


@dataclass(frozen=True, eq=False)
class Time:
    """Dates or date-times, counted in days or seconds from 1970; or time differences.

    ``zone`` is None for a difference, and empty for a date or a date-time that names none.
    """

    values: Array
    unit: str
    zone: str | None = None

    @property
    def kind(self) -> str:
        """What a message calls one of these."""
        if self.zone is None:
            return "time difference"
        return "date" if self.unit == "days" else "date-time"

    def to(self, unit: str) -> Time:
        """Count in another unit."""
        if unit == self.unit:
            return self
        return Time(self.values * SECONDS[self.unit] / SECONDS[unit], unit, self.zone)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Several columns, such as a spline basis, with a name for each."""

    values: Array
    names: tuple[str, ...]

    @classmethod
    def numbered(cls, values: Array) -> Matrix:
        """Name the columns 1, 2 and so on."""
        return cls(values, tuple(str(column + 1) for column in range(values.shape[1])))


@dataclass(frozen=True, eq=False)
class Factor:
    """Positions in a list of distinct labels. Text is held so too, with labels in any order.

    ``contrasts`` is a matrix, or the name of an R function such as "contr.sum".
    """

    codes: Codes
    levels: tuple[str, ...]
    kind: Literal["text", "factor", "ordered"] = "factor"
    contrasts: Matrix | str | None = None

    def spread(self, by_level: Sequence[float] | Array) -> Array:
        """Give each element the number that belongs to its level."""
        return np.asarray(np.append(np.asarray(by_level, dtype=np.float64), np.nan)[self.codes])

    def relabel(self, labels: Sequence[str]) -> Factor:
        """Rename the levels, merging those that get the same name."""
        levels = tuple(dict.fromkeys(labels))
        if len(levels) == len(labels):
            return Factor(np.asarray(self.codes, np.intp), levels, self.kind)
        return recode(Factor(self.codes, tuple(labels)), levels, kind=self.kind)

    def used_levels(self) -> tuple[str, ...]:
        """List the levels that occur, in R's order."""
        counts = np.bincount(self.codes.ravel() + 1, minlength=len(self.levels) + 1)[1:]
        used = compress(self.levels, counts.tolist())
        return tuple(sorted(used, key=collation_key) if self.kind == "text" else used)


Value = Array | Logical | Integer | Time | Matrix | Factor
_WRAPPED = (Logical, Integer, Time, Matrix)


def text_value(labels: Sequence[str]) -> Factor:
    """Make a character vector."""
    return Factor(np.arange(len(labels)), (), "text").relabel(labels)


def stored(value: Value) -> Array | Codes:
    """Return the array inside a value."""
    if isinstance(value, Factor):
        return value.codes
    return value.values if isinstance(value, _WRAPPED) else value


def is_missing(value: Value) -> NDArray[np.bool_]:
    """Mark the missing elements, or the rows of a matrix that have one."""
    if isinstance(value, Factor):
        return value.codes < 0
    missing = np.isnan(stored(value))
    return np.asarray(missing.any(axis=1) if isinstance(value, Matrix) else missing)


def take(value: Value, rows: Codes) -> Value:
    """Select elements, or rows of a matrix."""
    if isinstance(value, Factor):
        return Factor(value.codes[rows], value.levels, value.kind, value.contrasts)
    if isinstance(value, _WRAPPED):
        return replace(value, values=value.values[rows])
    return value[rows]


def as_numbers(value: Value) -> Array:
    """Return numbers, logicals, times or a one-column matrix as an array of doubles."""
    if isinstance(value, (Logical, Integer, Time)):
        return value.values
    if isinstance(value, Matrix):
        if value.values.shape[1] != 1:
            raise FormulaError(f"it needs one column, not {value.values.shape[1]}")
        return value.values[:, 0]
    if isinstance(value, Factor):
        odd = [level for level in value.levels if np.isnan(read_number(level))]
        kind = "text" if value.kind == "text" else "a factor"
        example = f", with values such as {quoted((odd or value.levels)[:3])}"
        raise DataError(f"it needs numbers and was given {kind}{example if value.levels else ''}")
    return value


def as_labels(value: Value) -> Factor:
    """Return a factor or text as it is, and anything else as a factor of its sorted values."""
    if isinstance(value, Factor):
        return value
    numbers = as_numbers(value)
    missing = np.isnan(numbers)
    distinct = np.unique(numbers[~missing])
    if isinstance(value, Logical):
        labels = [LOGICAL_LEVELS[int(number)] for number in distinct]
    elif isinstance(value, Integer):
        labels = [str(int(number)) for number in distinct]
    elif isinstance(value, Time) and value.zone is not None:
        clock = moments(distinct * SECONDS[value.unit], value.zone or "UTC").tz_localize(None)
        dated = value.unit == "days" or clock.is_normalized
        written = np.datetime_as_string(clock.to_numpy(), "D" if dated else "s")
        labels = [text.replace("T", " ") for text in written.tolist()]
    else:
        labels = [format_number(number) for number in distinct.tolist()]
    return Factor(np.where(missing, -1, np.searchsorted(distinct, numbers)), ()).relabel(labels)


def recode(
    factor: Factor, levels: tuple[str, ...], *, kind: Literal["text", "factor", "ordered"]
) -> Factor:
    """Express a factor in other levels; a label that is not among them becomes missing."""
    positions = {level: position for position, level in enumerate(levels)}
    table = np.array([*(positions.get(level, -1) for level in factor.levels), -1], dtype=np.intp)
    return Factor(np.asarray(table[factor.codes]), levels, kind)


def recode_known(factor: Factor, levels: tuple[str, ...]) -> Factor:
    """Express a factor in the levels of the fitted data, refusing any other label."""
    result = recode(factor, levels, kind="ordered" if factor.kind == "ordered" else "factor")
    lost = np.unique(factor.codes[(result.codes < 0) & (factor.codes >= 0)])
    if len(lost):
        unseen = [factor.levels[code] for code in lost]
        raise DataError(
            f"the fit has not seen the level {quoted(unseen, most=5)}; its levels are "
            f"{quoted(levels)}.{did_you_mean(unseen[0], levels)}"
        )
    return result


def read_number(label: str) -> float:
    """Read text as a number, or NaN if it is none."""
    try:
        return np.nan if "_" in label else float(label)
    except ValueError:
        return np.nan


def check_size(rows: int, columns: int, what: str) -> None:
    """Refuse a matrix that is past the limits, before it is built."""
    if columns > MAX_COLUMNS:
        count = f"{columns:,}" if columns < 10**12 else "over a trillion"
        raise LimitError(f"{what} would have {count} columns; the limit is {MAX_COLUMNS:,}.")
    if rows * columns > MAX_CELLS:
        raise LimitError(
            f"{what} would have {rows:,} rows by {columns:,} columns; "
            f"the limit is {MAX_CELLS:,} cells."
        )
