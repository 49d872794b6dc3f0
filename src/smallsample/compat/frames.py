"""From R's ``data``, ``subset``, ``weights``, ``offset`` and ``na.action`` to native arguments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from smallsample.compat.arguments import unsupported
from smallsample.compat.contrasts import state_contrasts
from smallsample.compat.settings import NA_ACTIONS, current
from smallsample.core.types import Bools, Floats
from smallsample.data import as_frame
from smallsample.errors import DataError, InputError
from smallsample.formula import Call, deparse, evaluate, parse_expression, parse_formula, walk
from smallsample.formula.row_values import check_same_order, read_row_numbers, read_row_series
from smallsample.models.clustered.labels import read_labels
from smallsample.models.fit import Fit

Fitted = TypeVar("Fitted", bound=Fit)

na_omit, na_exclude, na_fail, na_pass = "na.omit", "na.exclude", "na.fail", "na.pass"

# Functions whose value in a row does not depend on the other rows.
_ROW_BY_ROW = frozenset(
    {"I", "abs", "as.factor", "c", "cbind", "exp", "factor", "ifelse", "log", "log10", "log1p"}
    | {"log2", "offset", "relevel", "sqrt"}
)


@dataclass(frozen=True)
class ModelInput:
    """A formula, a private copy of its table, and the native options that have a value a row.

    ``complete`` forbids missing values. ``left_out`` counts the rows that a missing weight keeps
    out of a subset.
    """

    formula: str
    data: pd.DataFrame
    columns: dict[str, Any]
    complete: bool
    left_out: int = 0

    def fit(self, function: Callable[..., Fitted], options: Mapping[str, Any]) -> Fitted:
        """Call a native fitting function."""
        fit = function(self.formula, self.data, **self.columns, **options)
        if self.complete and fit.n_dropped > self.left_out:
            count = fit.n_dropped - self.left_out
            raise DataError(f"na_action is na_fail, and rows have missing values: {count}.")
        return fit


def read_input(
    formula: Any,
    data: Any,
    *,
    subset: Any = None,
    na_action: Any = None,
    contrasts: Any = None,
    linear: bool = True,
    **columns: Any,
) -> ModelInput:
    """Evaluate a model's arguments in its table, as ``model.frame`` does.

    ``columns`` has the native options that take a column's name, an R expression or an array.
    """
    if not isinstance(formula, str):
        raise InputError(f"Give the formula as text, such as 'y ~ x', not {formula!r}.")
    if data is None:
        raise InputError("data is needed: a formula cannot read the caller's variables.")
    complete, table = read_na_action(na_action) == na_fail, as_frame(data).copy()
    state_contrasts(table, formula, contrasts)
    given = {name: value for name, value in columns.items() if value is not None}
    if _is_expression(given.get("offset"), table):  # in the formula, it serves new data too
        formula = f"{formula} + offset({deparse(parse_expression(given.pop('offset')))})"
    for name, value in given.items():
        if name in ("cluster", "waves"):
            given[name] = read_labels(name, value, table)
        elif _is_expression(value, table):
            given[name] = evaluate(parse_expression(value), table)
    if subset is None:
        return ModelInput(formula, table, given, complete)
    kept = read_subset(subset, table)
    if linear and not _is_row_by_row(formula):
        # R computes poly(), scale() and the like before it takes the subset. The native fits do
        # so before they drop incomplete rows, so the other rows are given a missing weight.
        weights = given.get("weights", np.ones(len(table)))
        weights = _values("weights", table[weights] if isinstance(weights, str) else weights, table)
        given["weights"] = np.where(kept, read_row_numbers("weights", weights, len(table)), np.nan)
        return ModelInput(formula, table, given, complete, left_out=int((~kept).sum()))
    for name, value in given.items():
        if not isinstance(value, str):
            given[name] = _values(name, value, table)[kept].set_axis(table.index[kept])
    return ModelInput(formula, table[kept], given, complete)


def _is_expression(value: Any, table: pd.DataFrame) -> bool:
    return isinstance(value, str) and value not in table.columns


def _values(name: str, given: Any, table: pd.DataFrame) -> "pd.Series[Any]":
    check_same_order(name, given, table.index)
    return read_row_series(name, given, len(table))


def read_na_action(given: Any) -> str:
    """R's name of what to do with incomplete rows; by default that of the options."""
    action = current().na_action if given is None else str(given).replace("_", ".")
    if action not in NA_ACTIONS:
        raise unsupported(f"na_action={given!r}", "use na_omit, na_exclude or na_fail")
    return action


def read_subset(subset: Any, table: pd.DataFrame) -> Bools:
    """Which rows a condition keeps, or positions from 1 name; negative ones are left out.

    As in R, a row where the condition is missing is left out.
    """
    if isinstance(subset, str):
        subset = evaluate(parse_expression(subset), table)
    if np.shape(subset) == (len(table),):
        values = read_row_numbers("subset", _values("subset", subset, table), len(table))
    else:
        values = np.full(1, -1.0)
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        values = _at_positions(np.ravel(subset), len(table))
    if not (values == 1).any():
        raise DataError("subset keeps no rows.")
    return np.asarray(values == 1)


def _at_positions(given: Any, count: int) -> Floats:
    """1 for each row that the positions keep."""
    sizes = np.abs(given) if given.dtype.kind in "iuf" else np.zeros(1)
    valid = np.isin(sizes, np.arange(1, count + 1)).all() and len(set(sizes)) == len(sizes)
    if not valid or len(set(np.sign(given))) > 1:
        raise InputError(
            "subset must be a condition such as 'age > 30', True or False for each row, or "
            f"distinct positions from 1 to {count}, which are all negative to leave rows out."
        )
    return np.isin(np.arange(1, count + 1), sizes, invert=bool((given < 0).any())).astype(float)


def _is_row_by_row(formula: str) -> bool:
    parsed = parse_formula(formula)
    nodes = [node for side in (parsed.lhs, parsed.rhs) if side for node in walk(side)]
    called = {node.function for node in nodes if isinstance(node, Call)}
    return all(name in _ROW_BY_ROW or not name[0].isalpha() for name in called)
