"""R's contrast matrices, with a row for each level."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smallsample.errors import DataError, FormulaError, LimitError
from smallsample.formula.limits import MAX_ORDERED_LEVELS
from smallsample.formula.values import Factor, Matrix, check_size

CONTRASTS = ("treatment", "sum", "helmert", "poly", "SAS")
CONTRAST_FUNCTIONS = tuple(f"contr.{kind}" for kind in CONTRASTS)
UNORDERED, ORDERED = "(unordered)", "(ordered)"


def with_stated_contrasts(label: str, factor: Factor, stated: Mapping[str, Any]) -> Factor:
    """Give a factor the coding that its table states for it, as R's ``contrasts=`` does.

    ``stated`` maps a variable's label to a function's name, or to a matrix by named columns. The
    keys `UNORDERED` and `ORDERED` are R's option, for the factors that have no coding of their own.
    """
    usual = stated.get(ORDERED if factor.kind == "ordered" else UNORDERED)
    given = stated.get(label, usual if factor.contrasts is None else factor.contrasts)
    if not isinstance(given, Mapping):
        return replace(factor, contrasts=given)
    values, count = np.array(list(given.values()), dtype=float).T, len(factor.levels)
    if len(values) != count:
        raise DataError(f"{label} has {count} levels, and its contrasts have {len(values)} rows.")
    return replace(factor, contrasts=Matrix(values, tuple(given)))


def contrast_matrix(kind: str, levels: Sequence[str], *, base: int = 1) -> Matrix:
    """Build ``contr.<kind>``; ``base`` is the treatment contrasts' reference, counted from 1."""
    count = len(levels)
    if count < 2:
        raise DataError("contrasts need a factor with at least two levels")
    check_size(count, count - 1, "its contrasts")
    if kind == "poly":
        return _polynomial(count)
    if kind == "sum":
        return Matrix.numbered(np.vstack([np.eye(count - 1), np.full(count - 1, -1.0)]))
    if kind == "helmert":
        steps = np.diag(np.arange(count, dtype=np.float64)) - np.triu(np.ones((count, count)), 1)
        return Matrix.numbered(steps[:, 1:])
    reference = count - 1 if kind == "SAS" else base - 1
    if reference >= count:
        raise FormulaError(f"'base' must be at most the number of levels, {count}")
    matrix = np.eye(count, count - 1, -1)
    if reference:
        matrix[: reference + 1] = np.roll(matrix[: reference + 1], -1, axis=0)
    return Matrix(matrix, (*levels[:reference], *levels[reference + 1 :]))


def _polynomial(count: int) -> Matrix:
    if count > MAX_ORDERED_LEVELS:
        raise LimitError(
            f"polynomial contrasts are limited to {MAX_ORDERED_LEVELS} levels, and it has {count}"
        )
    scores = np.arange(count) - (count - 1) / 2
    basis = np.full((count, count), 1 / np.sqrt(count))
    for degree in range(1, count):
        # At degrees close to the number of points a three-term recurrence loses orthogonality.
        column, earlier = scores * basis[:, degree - 1], basis[:, :degree]
        for _ in range(2):
            column -= earlier @ (earlier.T @ column)
        basis[:, degree] = column / np.linalg.norm(column)
    names = (".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, count)))
    return Matrix(basis[:, 1:], names[: count - 1])
