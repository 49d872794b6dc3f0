"""The design: a model matrix and everything known about where it came from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smallsample.errors import warn
from smallsample.formula.row_values import check_finite, read_row_numbers
from smallsample.formula.values import Array, Codes, Value, take
from smallsample.numerics.rank import aliased_columns

Kind = Literal["numeric", "logical", "factor", "ordered"]


@dataclass(frozen=True, eq=False)
class Response:
    """The left side of a formula, on the rows used.

    Attributes:
        name: The left side as R writes it.
        values: Shape (n,), or (n, 2) for ``cbind``. Logicals are 0 and 1. A factor or text
            gives the position of each row's level, from 0.
        levels: The levels of a factor or text, and otherwise None.
    """

    name: str
    values: Array
    levels: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Variable:
    """A predictor as the formula writes it, such as ``dose`` or ``log(dose)``.

    Attributes:
        label: The expression as R writes it.
        columns: The columns of the table that it reads.
        kind: Text is a ``"factor"``; a basis such as ``poly`` is ``"numeric"``.
        levels: The levels in use, or None if it is numeric.
        codes: For each row used, the position of its level; or None if it is numeric.
    """

    label: str
    columns: tuple[str, ...]
    kind: Kind = "numeric"
    levels: tuple[str, ...] | None = None
    codes: Codes | None = None


class Origin(Protocol):
    """The formula and table, or the arrays, that a design was built from."""

    @property
    def source(self) -> pd.DataFrame:
        """The raw columns, with all rows."""

    @property
    def index(self) -> "pd.Index[Any]":
        """The labels of all rows."""

    def read(self, name: str) -> Value:
        """The value of a raw column, with all rows."""

    @property
    def variables(self) -> dict[str, Variable]:
        """The predictors by label."""

    @property
    def term_variables(self) -> tuple[tuple[str, ...], ...]:
        """The labels of the variables in each term."""

    def columns(self, new_data: object) -> Array:
        """Build the model matrix of new data."""

    def formula_offset(self, new_data: object) -> Array | float:
        """Add up the ``offset()`` terms of new data."""

    def named_offset(self, new_data: object) -> Array | float | None:
        """Read the ``offset=`` column of new data; None if that offset was an array."""


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A model matrix with R's columns, and the rows, response, weights and offset that go with it.

    Attributes:
        matrix: Shape (n, p), finite, with aliased columns still in place.
        names: R's name for each column.
        terms: R's label for each term, without the intercept.
        assign: For each column, 0 for the intercept, or else its term's position from 1.
        intercept: Whether there is an intercept.
        response: None for a one-sided formula.
        weights: Shape (n,), or None if none were given.
        offset: Shape (n,): the sum of the ``offset()`` terms and the ``offset`` argument.
        extra: The further columns asked for, on the rows used.
        rows: The positions in the table of the rows used.
        n_dropped: The number of rows left out for a missing value.
        notes: What a reader of the fit should know, other than the count of dropped rows.
    """

    matrix: Array
    names: tuple[str, ...]
    terms: tuple[str, ...]
    assign: Codes
    intercept: bool
    response: Response | None
    weights: Array | None
    offset: Array
    rows: Codes
    n_dropped: int
    origin: Origin
    extra: dict[str, "pd.Series[Any]"] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @cached_property
    def aliased(self) -> NDArray[np.bool_]:
        """Which columns earlier ones explain, on the rows that have weight and trials."""
        counted = None if self.weights is None else self.weights > 0
        if self.response is not None and self.response.values.ndim == 2:
            tried = self.response.values.sum(axis=1) != 0
            counted = tried if counted is None else counted & tried
        return aliased_columns(self.matrix, rows=counted)

    @property
    def source(self) -> pd.DataFrame:
        """A copy of the raw columns used, with all rows; it rebuilds this design."""
        return self.origin.source

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The raw columns used, on the rows used."""
        return self.source.take(self.rows)

    @cached_property
    def index(self) -> "pd.Index[Any]":
        """The table's labels for the rows used."""
        return self.origin.index.take(self.rows) if self.n_dropped else self.origin.index

    def column(self, name: str) -> Value:
        """The value of a raw column on the rows used. It must not be changed."""
        value = self.origin.read(name)
        return take(value, self.rows) if self.n_dropped else value

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables of the terms, by label."""
        return self.origin.variables

    @property
    def term_variables(self) -> tuple[tuple[str, ...], ...]:
        """For each of ``terms``, the labels of its variables."""
        return self.origin.term_variables

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The levels of each factor, text and logical variable, by label."""
        return {label: item.levels for label, item in self.variables.items() if item.levels}

    def new_columns(self, new_data: object) -> Array:
        """Build the model matrix of new data with the fitted levels and bases.

        The response, weights and offset are not needed. A row with a missing value is all NaN.
        """
        return self.origin.columns(new_data)

    def new_matrix(
        self, new_data: object, *, offset: ArrayLike | None = None
    ) -> tuple[Array, Array]:
        """Return the model matrix and the offset of new data.

        ``offset``, a number or one for each row, stands for the fit's ``offset`` argument. It is
        read from the new data if that argument named a column.
        """
        matrix = self.new_columns(new_data)
        given: Array | float | None
        if offset is None:
            given = self.origin.named_offset(new_data)
        else:
            spread = np.full(len(matrix), offset) if np.ndim(offset) == 0 else offset
            given = read_row_numbers("offset", spread, len(matrix))
        if given is None:
            warn(
                "The offset was given as an array, so it is unknown for new data and is taken as "
                "0. Give it as a column name, or as offset() in the formula."
            )
            given = 0.0
        total = np.zeros(len(matrix)) + given + self.origin.formula_offset(new_data)
        known = np.flatnonzero(~np.isnan(total))
        check_finite("The offset", total[known], known)
        return matrix, total

    def __repr__(self) -> str:
        rows, columns = self.matrix.shape
        return f"<Design: {rows} rows, {columns} columns, {self.n_dropped} rows dropped>"
