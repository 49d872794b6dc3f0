"""Which rows belong together: cluster labels, from an argument or from lme4's formula syntax."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.record import Call
from smallsample.core.types import Floats, Ints
from smallsample.data import as_frame
from smallsample.errors import DataError, FormulaError, InputError, warn
from smallsample.families import Family
from smallsample.families.event import event_notes, with_event
from smallsample.formula import Design, build_design
from smallsample.formula.columns import level_label
from smallsample.formula.text import collation_key
from smallsample.models.clustered.labels import read_labels, restart_notes
from smallsample.models.clustered.random_terms import random_terms
from smallsample.models.inputs import recorded_call
from smallsample.models.problem import Problem

_CLUSTER, _WAVES = "cluster", "waves"


@dataclass(frozen=True)
class Clusters:
    """``codes`` gives each fitted row's position among ``labels``, which are in R's order."""

    codes: Ints
    labels: pd.Index[Any]

    @classmethod
    def of(cls, design: Design) -> Clusters:
        """The clusters of a design from `clustered_design`; without labels, each row is one."""
        columns = _label_columns(design)
        if not columns:
            return cls(np.arange(len(design.rows)), design.index)
        return cls(*sorted_codes(joint_labels(columns)))

    @classmethod
    def by(cls, design: Design, names: Sequence[str]) -> Clusters:
        """The combinations of some of a formula's label columns, with the first varying slowest."""
        columns = [design.extra[f"{_CLUSTER} {name}"] for name in names]
        if len(columns) == 1:
            return cls(*sorted_codes(columns[0]))
        cells = np.column_stack([sorted_codes(column)[0] for column in columns])
        _, rows, codes = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        return cls(codes.ravel(), pd.Index(joint_labels([column.take(rows) for column in columns])))

    def total(self, values: Floats) -> Floats:
        """Sum one value a row within clusters."""
        return np.asarray(np.bincount(self.codes, values, len(self.labels)), dtype=float)

    def count(self, weights: Floats, group: str = "") -> int:
        """The number of clusters that carry weight; a single one is refused."""
        count = int(np.count_nonzero(self.total(weights)))
        if count < 2:
            raise DataError(
                f"There is only one cluster{group and f' of {group}'}, and a single cluster says "
                "nothing of how clusters vary. Check the cluster labels, or use glm()."
            )
        return count


def _label_columns(design: Design) -> list[pd.Series[Any]]:
    return [column for role, column in design.extra.items() if role.startswith(_CLUSTER)]


def joint_labels(columns: Sequence[pd.Series[Any]]) -> pd.Series[Any]:
    """One label a row; several columns are joined with colons, as R labels ``a:b``."""
    if len(columns) == 1:
        return columns[0]
    cells = zip(*(column.tolist() for column in columns), strict=True)
    return pd.Series([":".join(map(level_label, row)) for row in cells], dtype=object)


def sorted_codes(labels: pd.Series[Any]) -> tuple[Ints, pd.Index[Any]]:
    """Each value's position among the distinct values, and those values in R's order."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu":  # pandas is slower
        numbers, places = np.unique(labels.to_numpy(), return_inverse=True)
        return places, pd.Index(numbers, copy=False)
    try:
        codes, distinct = pd.factorize(labels, sort=True)
    except TypeError:
        raise DataError("Labels must be numbers, text, dates or categories.") from None
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = pd.Index(distinct.tolist())
    elif distinct.inferred_type == "string":
        keys = [collation_key(text) for text in distinct.tolist()]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        codes, distinct = np.argsort(order)[codes], distinct.take(order)
    return codes.astype(np.int64), distinct


def _labelling(arguments: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The fixed formula of a call, and its cluster labels, random slopes and waves by role."""
    formula = arguments["formula"]
    fixed, terms = random_terms(formula)
    if terms:
        labels = {f"{_CLUSTER} {name}": name for term in terms for name in term.columns}
        return fixed, labels | {f"slope {name}": name for term in terms for name in term.slopes}
    given = {role: arguments.get(role) for role in ("cluster", _WAVES)}
    return formula, {role: value for role, value in given.items() if value is not None}


def clustered_design(arguments: Mapping[str, Any]) -> Design:
    """The design for the arguments of a call to ``glmm``, ``gee`` or ``qem``."""
    formula, extra = _labelling(arguments)
    weights, offset = arguments.get("weights"), arguments.get("offset")
    return build_design(formula, arguments["data"], weights=weights, offset=offset, extra=extra)


@dataclass(frozen=True)
class ClusteredModel:
    """A recorded call with its checked data. ``count`` clusters carry weight."""

    call: Call
    problem: Problem
    clusters: Clusters
    count: int
    notes: tuple[str, ...]


def read_model(
    function: str, formula: str, data: Any, family: Family, /, *, event: object, **options: Any
) -> ClusteredModel:
    """Check the data and record the call; the notes tell of missing and doubtful labels.

    The clusters are named by a ``cluster`` among the options, or else by the random terms.
    Labels given as an expression are recorded by their values.
    """
    if not isinstance(formula, str):
        raise InputError(f"{function} takes a formula as text, such as 'y ~ x', and a table.")
    terms = random_terms(formula)[1]
    if "cluster" not in options and not terms:
        raise FormulaError(
            "The formula has no random effect, such as the (1 | g) of y ~ x + (1 | g)."
        )
    if "cluster" in options and terms:
        raise FormulaError(
            f"{function} has no random effects: name the clusters with cluster=, or use glmm()."
        )
    table = as_frame(data)
    formula = with_event(formula, table, event, family.name)
    options |= {r: read_labels(r, options[r], table) for r in ("cluster", _WAVES) if r in options}
    design = clustered_design({"formula": formula, "data": table, **options})
    if not design.matrix.shape[1]:
        raise FormulaError("The model has no columns, so there is nothing to estimate.")
    call = recorded_call(function, design, formula=formula, data=None, **options)
    unlabelled, problem = _unlabelled(call, design), Problem.of(design, family)
    clusters = Clusters.by(design, terms[0].columns) if len(terms) > 1 else Clusters.of(design)
    restarts: tuple[str, ...] = ()
    if len(columns := _label_columns(design)) == 1:
        restarts = restart_notes(clusters.codes, columns[0].name, table, design.rows)
    notes = (*design.notes, *unlabelled, *restarts)
    count = clusters.count(problem.outcome.weights, terms[0].group if len(terms) > 1 else "")
    return ClusteredModel(call, problem, clusters, count, notes + event_notes(design))


def _unlabelled(call: Call, design: Design) -> list[str]:
    if not design.n_dropped:
        return []
    missing = np.zeros(len(design.source), dtype=bool)
    for role, given in _labelling(call.arguments)[1].items():
        if role.startswith(_CLUSTER):
            labels = design.source[given] if isinstance(given, str) else pd.Series(given)
            missing |= labels.isna().to_numpy()
    return [unlabelled_note(int(missing.sum()))] if missing.any() else []


def unlabelled_note(count: int) -> str:
    """The note, and the warning, for rows that have no cluster label."""
    rows = "1 row, which was" if count == 1 else f"{count} rows, which were"
    note = f"The cluster label is missing in {rows} dropped."
    warn(note)
    return note
