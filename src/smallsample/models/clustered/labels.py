"""Cluster labels from R expressions, and the signs that a label stands for several subjects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.types import Ints
from smallsample.data.names import make_name
from smallsample.errors import FormulaError, warn
from smallsample.formula import Call, Name, Node, parse_expression, quote_name, variables, walk
from smallsample.formula.columns import read_column, with_headers
from smallsample.formula.evaluation import Evaluator, unknown_column
from smallsample.formula.model_frame import evaluate_variable
from smallsample.formula.syntax import is_call, unchain
from smallsample.formula.values import Factor, as_numbers

JOINING = ("interaction", "paste", "paste0")


def read_labels(role: str, given: Any, table: pd.DataFrame) -> Any:
    """Evaluate an expression such as ``"interaction(site, id)"``; a name or an array is kept."""
    if not isinstance(given, str) or given in table.columns or make_name(given) in table.columns:
        return given
    try:
        node = parse_expression(given)
    except FormulaError:
        if "(" in given:
            raise
        raise unknown_column(given, table.columns.tolist()) from None
    if isinstance(node, Name):
        return node.name
    # As in a formula, a:b stands for the combinations, and not for a sequence of numbers.
    first, links = unchain(node, frozenset(":"))
    if links:
        node = Call("interaction", (first, *(link.arguments[1] for link in links)))
    table = with_headers(table, variables(node))
    for part in walk(node):
        if is_call(part, *JOINING):
            _check_joined(role, part, table)
    return _evaluate(role, node, table)


def _evaluate(role: str, node: Node, table: pd.DataFrame) -> pd.Series[Any]:
    evaluator = Evaluator(table.columns.tolist(), lambda name: read_column(table[name]))
    value = evaluate_variable(evaluator, role, node, len(table))
    if not isinstance(value, Factor):
        return pd.Series(as_numbers(value), table.index)
    labels = pd.Series(pd.Categorical.from_codes(value.codes, pd.Index(value.levels)), table.index)
    return labels.astype(object) if value.kind == "text" else labels.cat.remove_unused_categories()


def _check_joined(role: str, node: Call, table: pd.DataFrame) -> None:
    """Warn where joining columns gives one label to what were different rows, as it does in R."""
    names = [part.name for part in node.arguments if isinstance(part, Name)]
    parts = table[[name for name in dict.fromkeys(names) if name in table.columns]]
    labels = _evaluate(role, node, table)
    parts, labels = parts[labels.notna().to_numpy()], labels.dropna()
    if parts.isna().any(axis=None):
        warn(
            f"In {role}, {node.function}() writes a missing value as the text NA, so those rows "
            "share a label. interaction() leaves them missing."
        )
    elif labels.nunique() < len(parts.drop_duplicates()):
        warn(
            f"In {role}, {node.function}() gives different combinations one label, as 1 with 11 "
            "and 11 with 1 do without a separator. Choose one that no value has, with sep."
        )


def is_scattered(codes: Ints) -> bool:
    """Whether some code, counted from 0 without gaps, comes back after another."""
    return bool(np.count_nonzero(codes[1:] != codes[:-1]) > codes.max())


def restart_notes(codes: Ints, name: object, table: pd.DataFrame, rows: Ints) -> tuple[str, ...]:
    """A note if the labels of the fitted ``rows`` seem to start again in each centre.

    The sign is that runs of several rows come back under the same label. Rows in the order of
    their visits, or in no order, come back one at a time.
    """
    if not is_scattered(codes) or np.count_nonzero(np.diff(codes)) + 1 > 2 * len(codes) / 3:
        return ()
    centre = centre_column(codes, table, rows)
    where = "each centre" if centre is None else f"each {centre}"
    return (
        f"The cluster labels come back in separate runs of rows, as when subject numbers restart "
        f"in {where}. Equal labels count as one cluster. If they are different subjects, label "
        f"the clusters by {combined(centre, name)}.",
    )


def centre_column(codes: Ints, table: pd.DataFrame, rows: Ints) -> str | None:
    """The column with the fewest blocks of rows, in each of which no code is scattered."""
    found = {}
    for name, column in table.items():
        try:
            blocks = pd.factorize(column.take(rows), use_na_sentinel=False)[0]
        except TypeError:  # a column of lists
            continue
        pairs = pd.factorize(blocks * len(codes) + codes)[0]
        if not (is_scattered(blocks) or is_scattered(pairs)) and 2 * blocks.max() < pairs.max():
            found[str(name)] = blocks.max()
    return min(found, key=found.__getitem__, default=None)


def combined(centre: str | None, label: object) -> str:
    """The expression that keeps the subjects of different centres apart."""
    subject = label if isinstance(label, str) else "id"
    return f"interaction({quote_name(centre or 'centre')}, {quote_name(subject)})"
