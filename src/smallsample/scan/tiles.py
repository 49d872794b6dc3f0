"""The work of one task: a block of outcomes against a block of predictors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smallsample.core.types import Bools, Floats, Ints
from smallsample.families import get_family
from smallsample.numerics.stacks import dot
from smallsample.scan.batch import Batch
from smallsample.scan.columns import Block
from smallsample.scan.model import FIGURES, Row, ScanModel
from smallsample.solvers.basis import Basis

_BATCH_CELLS = 1 << 19  # rows times fits


@dataclass(frozen=True)
class _Side:
    """A block as numbers (m, n), zero where missing, and which of its columns suit a batch."""

    values: Floats
    present: Bools | None
    logical: Bools
    usable: Bools

    @classmethod
    def of(cls, block: Block, rows: Ints) -> _Side:
        values, logical = block.numbers(rows)
        usable, present = np.asarray(np.isfinite(values.sum(axis=1))), None
        if not usable.all():
            usable, present = np.asarray(~np.isinf(values).any(axis=1)), ~np.isnan(values)
            values[~(present & usable[:, None])] = 0.0
        return cls(values, present, logical, usable)

    def part(self, places: Ints) -> tuple[Floats, Bools | None]:
        present = None if self.present is None else self.present[places]
        return self.values[places], None if present is None or present.all() else present


def scan_tile(model: ScanModel, outcomes: Block | None, predictors: Block | None) -> dict[str, Any]:
    """The rows of every pair, as columns. ``pair`` numbers the pairs, outcome by outcome."""
    width = len(predictors or "1")
    with np.errstate(all="ignore"):
        figures, status, logical = _batches(model, outcomes, predictors)
    settled, terms = np.flatnonzero(status != ""), model.terms or [""]
    pairs, method = np.repeat(settled, len(terms)), model.arguments["method"]
    table = {
        "pair": pairs,
        "term": np.where(logical[pairs % width], "TRUE", np.tile(terms, len(settled))),
        **dict(zip(FIGURES, figures[settled].reshape(-1, len(FIGURES)).T, strict=True)),
        "status": status[pairs],
        "method": np.full(len(pairs), "ml" if method == "firth-fallback" else method),
    }
    rows: list[Row] = []
    notes: list[str] = []
    for pair in np.flatnonzero(status == "").tolist():
        outcome = outcomes.column(pair // width) if outcomes else None
        predictor = predictors.column(pair % width) if predictors else None
        if any(column is not None and column.nunique() < 2 for column in (outcome, predictor)):
            found = [{"term": term, "status": "constant"} for term in terms]
        else:
            found, warned = model.rows(outcome, predictor)
            notes += dict.fromkeys(warned)
        rows += [row | {"pair": pair} for row in found]
    for name, column in table.items() if rows else ():
        table[name] = np.append(
            column, [row.get(name, np.nan if name in FIGURES else "") for row in rows]
        )
    order = np.argsort(table["pair"], kind="stable")
    return {name: column[order] for name, column in table.items()} | {"notes": notes}


def _batches(
    model: ScanModel, outcomes: Block | None, predictors: Block | None
) -> tuple[Floats, Any, Bools]:
    """Each pair's figures (pairs, k, 7) and status, which is empty if it needs the single fit."""
    design, given = model.design, model.arguments
    if outcomes is None:
        outcome = get_family("binomial").read_response(design)
        weights, yes = outcome.weights, np.ones(1, dtype=bool)
        left = _Side(outcome.y[None], None, yes, yes & (not outcome.fractional))
    else:
        weights = np.ones(len(design.rows)) if design.weights is None else design.weights
        left = _Side.of(outcomes, design.rows)
        left.usable[~np.isin(left.values, (0, 1)).all(axis=1) | (given["event"] is not None)] = (
            False
        )
    right = None if predictors is None else _Side.of(predictors, design.rows)
    width = len(predictors or "1")
    usable = np.outer(left.usable, True if right is None else right.usable).ravel()
    figures = np.full((len(usable), len(model.terms or "1"), len(FIGURES)), np.nan)
    status = np.full(len(usable), "", dtype="U8")
    batch = _batch_of(model)
    starts = None if batch is None else batch.starts(left.values, _weights(weights, left.present))
    waiting, step = np.flatnonzero(usable), max(_BATCH_CELLS // len(weights), 8)
    for start in range(0, len(waiting), step):
        pairs = waiting[start : start + step]
        places = pairs // width if len(left.values) > 1 else np.zeros(1, dtype=int)
        y, known = left.part(places)
        x, measured = (None, None) if right is None else right.part(pairs % width)
        counted = _weights(weights, known, measured)
        if counted is not None and counted.ndim == 2:
            counted = np.broadcast_to(counted, (len(pairs), len(weights)))
        used = np.ones(len(weights)) if counted is None else counted
        events = dot(y, used)
        figures[pairs, :, 5] = np.count_nonzero(used, axis=-1, keepdims=True)
        figures[pairs, :, 6] = events[:, None]
        constant = np.zeros(len(pairs), dtype=bool) | (events == 0) | (events == used.sum(axis=-1))
        if x is not None:
            constant |= _is_constant(x, counted)
        if batch is not None and starts is not None:
            found, sound = batch.fit(starts[places], y if len(y) > 1 else y[0], counted, x)
            figures[pairs[sound & ~constant], :, :5] = found[sound & ~constant]
            status[pairs[sound]] = "ok"
        status[pairs[constant]] = "constant"
    return figures, status, np.zeros(1, dtype=bool) if right is None else right.logical


def _batch_of(model: ScanModel) -> Batch | None:
    """What the fits share; None if each must be made alone."""
    design, given = model.design, model.arguments
    kept = np.flatnonzero(~design.aliased)
    tested = [-1] if model.over_predictors else np.flatnonzero(design.assign > 0).tolist()
    # Without an intercept, R gives a logical predictor two columns.
    if given["method"] == "exact" or not design.intercept or (model.terms and design.aliased.any()):
        return None
    return Batch(
        common=Basis.of(design.matrix[:, kept], None),
        offset=design.offset if design.offset.any() else None,
        tested=tested,
        tau=0.5 if given["method"] == "firth" else 0.0,
        wald=given["test"] == "wald",
        limits=given["limits"],
        alpha=given["alpha"],
    )


def _weights(weights: Floats, *masks: Bools | None) -> Floats | None:
    """The weights, zero on the rows that a mask leaves out; None if all are 1."""
    if all(mask is None for mask in masks):
        return None if (weights == 1).all() else weights
    for mask in masks:
        weights = weights if mask is None else weights * mask
    return weights


def _is_constant(values: Floats, weights: Floats | None) -> Bools:
    if weights is None:
        return np.asarray(values.max(axis=1) == values.min(axis=1))
    first = np.take_along_axis(values, np.broadcast_to(weights, values.shape).argmax(1)[:, None], 1)
    return np.asarray(((values == first) | (weights == 0)).all(axis=1))
