"""The function ``scan``: its arguments, and the schedule of its tasks."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import check_alpha, check_choice, check_count
from smallsample.core.record import Call
from smallsample.core.types import Ints
from smallsample.core.workers import every_core_for
from smallsample.errors import InputError, warn
from smallsample.families import get_family
from smallsample.families.event import describe_event, event_notes, split_formula
from smallsample.formula import parse_formula, variables
from smallsample.formula.evaluation import UnknownColumnError, unknown_column
from smallsample.inference.multiplicity import ADJUSTMENTS, p_adjust
from smallsample.scan.columns import Columns, open_columns, open_data
from smallsample.scan.model import FIGURES, OUTCOME, PREDICTOR, ScanModel
from smallsample.scan.result import Scan
from smallsample.scan.tiles import scan_tile
from smallsample.simulation.checkpoint import Checkpoint, State
from smallsample.simulation.chunks import check_workers, run_tasks

METHODS = ("firth", "ml", "firth-fallback", "exact")
_EXACT_TESTS = ("likelihood", "twice", "probability", "score", "mid-p")
_TILE_CELLS = 1 << 21
_MOST_PAIRS, _EXACT_PAIRS = 1024, 8
_CELLS_A_SECOND = 3e7  # roughly, for Wald tests; it only decides whether workers are worth starting
_KEPT_ROWS = 5
_MOST_NOTES = 5

Tile = tuple[Ints, Ints]


def scan(
    formula: str,
    data: Any,
    *,
    predictors: Any = None,
    outcomes: Any = None,
    method: str = "firth",
    test: str = "likelihood",
    limits: bool = False,
    adjust: str = "BH",
    alpha: float = 0.05,
    weights: Any = None,
    offset: Any = None,
    event: object = None,
    seed: int = 0,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Scan:
    """Fit one logistic model for each of many predictors, many outcomes, or both.

    Parameters
    ----------
    formula : str
        The response and the covariates. Each predictor is added to its right side in turn, and each
        outcome takes the place of its left side. Without predictors, every slope is reported.
    data : table or path
        The covariates. A Parquet file is read a block of columns at a time.
    predictors, outcomes : list of str, table, array or path, optional
        Columns of ``data``; or a table, a NumPy, memory-mapped or sparse matrix, or a Parquet,
        ``.npy`` or ``.npz`` file, with the rows of ``data`` in their order. Each fit leaves out the
        rows on which its own columns are missing.
    method : {"firth", "ml", "firth-fallback", "exact"}
        As :func:`firth`; as :func:`glm`; the first where the data are separated and otherwise the
        second; or as :func:`exact_logit`.
    test : {"likelihood", "wald"}
        The test, whose kind the limits share. ``"exact"`` takes the tests of :func:`exact_logit`.
    limits : bool
        Whether to find confidence limits; without them, ``lower`` and ``upper`` are NaN.
    adjust : str
        The method of :func:`p_adjust` for the column ``adjusted``, over all rows with a p-value.
    alpha : float
        The error rate of the limits.
    weights, offset, event : optional
        As for :func:`firth`.
    seed : int
        It chooses the rows that :func:`crosscheck` checks, and seeds any exact test that samples.
    workers : int, optional
        The number of processes, or -1 for every core. By default a long scan takes every core, or
        the back end of ``joblib.parallel_config``, such as Dask. The digits do not depend on it.
    checkpoint : path, optional
        A file that keeps the work so far. The same call resumes from it.
    progress : bool, optional
        Whether to report on standard error; by default, after two seconds.

    Returns
    -------
    Scan
        One row for each outcome and term, equal to that of the single fit. A column that is
        constant, or whose fit fails, has NaN and a ``status`` that says so.

    Notes
    -----
    It follows a loop over ``logistf::logistf(plconf = )``, ``glm`` or ``logistiX``.

    Examples
    --------
    >>> import smallsample as ss
    >>> found = ss.scan("diabetic ~ age", ss.datasets.load("pima"), predictors=["glu", "bmi"])
    >>> found.to_frame()["p_value"].round(4).tolist()
    [0.0001, 0.0164]
    """
    if predictors is None and outcomes is None:
        raise InputError("Give predictors, outcomes or both; for one fit, use firth() or glm().")
    check_choice("method", method, METHODS)
    check_choice("test", test, _EXACT_TESTS if method == "exact" else ("likelihood", "wald"))
    if limits not in (True, False):
        raise InputError(f"limits must be True or False, not {limits!r}; test chooses their kind.")
    source = open_data(data)
    left = None if outcomes is None else open_columns(outcomes, source, "outcomes", "y")
    right = None if predictors is None else open_columns(predictors, source, "predictors", "x")
    scanned = {name for side in (left, right) if side for name in side.names}
    options = {"method": method, "test": test, "limits": bool(limits), "alpha": check_alpha(alpha)}
    arguments = Call.of(
        "scan",
        formula=formula,
        data=_covariates(formula, source, scanned, bool(left), weights, offset),
        predictors=right and True,
        outcomes=left and True,
        **options,
        adjust=check_choice("adjust", adjust, ADJUSTMENTS),
        weights=weights,
        offset=offset,
        event=event,
        seed=check_count("seed", seed, minimum=0),
    ).arguments
    model = ScanModel(arguments)
    try:
        design, notes, described = model.design, event_notes(model.design), None
    except UnknownColumnError as error:  # the model has only the columns that it names
        raise unknown_column(error.name, source.names) from None
    if left is None:
        described = describe_event(design, get_family("binomial").read_response(design))
    tiles = _tiles(model, left, right)
    parts = _run(model, left, right, tiles, check_workers(workers), checkpoint, progress)
    table, places = _table(model, left, right, tiles, parts)
    kept = _kept_columns(table, places, left, right, seed)
    return Scan(
        call=Call(function="scan", arguments={**arguments, **kept}),
        table=table,
        event=described,
        notes=design.notes + notes + _notes(parts),
    )


def _covariates(
    formula: str, source: Columns, scanned: set[str], new_left: bool, *further: Any
) -> pd.DataFrame:
    """The columns that the formula reads. A dot stands for all that are not scanned."""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text, such as 'y ~ age', not {type(formula).__name__}."
        )
    used = {name for name in further if isinstance(name, str)}
    used |= set(variables(parse_formula(f"~ {split_formula(formula)[1]}" if new_left else formula)))
    every = "." in used
    wanted = [name in used or (every and name not in scanned) for name in source.names]
    table = (
        source.table(np.flatnonzero(wanted))
        if any(wanted)
        else pd.DataFrame(index=range(source.count))
    )
    if taken := {OUTCOME, PREDICTOR} & set(table.columns):
        raise InputError(f"Rename the column {taken.pop()!r}: a scan uses that name itself.")
    return table


def _tiles(model: ScanModel, left: Columns | None, right: Columns | None) -> list[Tile]:
    """The positions of each task's outcomes and predictors. They depend on the shapes alone."""
    pairs = int(np.clip(_TILE_CELLS // len(model.design.rows), 8, _MOST_PAIRS))
    pairs = _EXACT_PAIRS if model.arguments["method"] == "exact" else pairs
    sizes = len(left or "1"), len(right or "1")
    steps = max(pairs // sizes[1], 1), pairs
    blocks = [
        np.split(np.arange(size), range(step, size, step))
        for size, step in zip(sizes, steps, strict=True)
    ]
    return list(product(blocks[0], blocks[1]))


def _run(
    model: ScanModel,
    left: Columns | None,
    right: Columns | None,
    tiles: list[Tile],
    workers: int | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> tuple[Mapping[str, Any], ...]:
    given, file = model.arguments, None
    if checkpoint is not None:
        digests = {"outcomes": _digest(left, model), "predictors": _digest(right, model)}
        study = {name: value for name, value in given.items() if name != "adjust"} | digests
        file = Checkpoint(checkpoint, study)
    sizes = [len(outcomes) * len(predictors) for outcomes, predictors in tiles]
    passes = 1 if given["test"] == "wald" else 2 if given["limits"] else 1.2
    seconds = sum(sizes) * (
        0.1 if given["method"] == "exact" else passes * len(model.design.rows) / _CELLS_A_SECOND
    )

    def tasks(done: int) -> Iterator[tuple[Any, ...]]:
        for outcomes, predictors in tiles[done:]:
            yield scan_tile, model, left and left.block(outcomes), right and right.block(predictors)

    return run_tasks(
        tasks,
        sizes,
        State(0, ()),
        lambda state, part: State(state.done + 1, (*state.sums, part)),
        workers=every_core_for(seconds) if workers is None else workers,
        file=file,
        label="Scanning",
        show=progress,
    ).sums


def _digest(columns: Columns | None, model: ScanModel) -> str | None:
    """A hash of the names and values, by which a checkpoint knows its own scan."""
    if columns is None:
        return None
    digest = hashlib.sha256("\0".join(columns.names).encode())
    for _, places in _tiles(model, None, columns):
        digest.update(columns.block(places).digest().encode())
    return digest.hexdigest()


def _table(
    model: ScanModel,
    left: Columns | None,
    right: Columns | None,
    tiles: list[Tile],
    parts: tuple[Mapping[str, Any], ...],
) -> tuple[pd.DataFrame, Ints]:
    """The tidy table, and the positions (2, rows) of each row's outcome and predictor."""
    found = {
        name: np.concatenate([part[name] for part in parts])
        for name in (*FIGURES, "term", "status", "method")
    }
    places = np.hstack(
        [
            [outcomes[part["pair"] // len(predictors)], predictors[part["pair"] % len(predictors)]]
            for (outcomes, predictors), part in zip(tiles, parts, strict=True)
        ]
    )
    response = split_formula(model.arguments["formula"])[0]
    outcomes = np.array(left.names if left else [response], dtype=object)[places[0]]
    terms = np.array(right.names if right else [""], dtype=object)[places[1]] + found[
        "term"
    ].astype(object)
    table = pd.DataFrame(
        {"outcome": outcomes, "term": terms} | {name: found[name] for name in FIGURES}
    )
    table.insert(7, "adjusted", p_adjust(found["p_value"], model.arguments["adjust"]))
    for name in ("nobs", "events"):
        if not (table[name] % 1 != 0).any():
            table[name] = table[name].astype("int64")
    fallback = model.arguments["method"] == "firth-fallback"
    return table.assign(
        **{name: found[name] for name in ("status", "method")[: 1 + fallback]}
    ), places


def _kept_columns(
    table: pd.DataFrame, places: Ints, left: Columns | None, right: Columns | None, seed: int
) -> dict[str, pd.DataFrame | None]:
    """The columns that the result keeps: those of the smallest p-values, and of a random sample."""
    p_values = table["p_value"].to_numpy()
    ranked = np.argsort(p_values, kind="stable")[: np.isfinite(p_values).sum() or 1]
    count = _KEPT_ROWS if left is None or right is None or min(len(left), len(right)) == 1 else 2
    drawn = np.random.RandomState(seed % 2**32).permutation(ranked[count:])[:count]
    chosen = places[:, np.concatenate([ranked[:count], drawn])]
    sides = zip(("outcomes", "predictors"), (left, right), chosen, strict=True)
    return {role: None if side is None else side.table(np.unique(at)) for role, side, at in sides}


def _notes(parts: tuple[Mapping[str, Any], ...]) -> tuple[str, ...]:
    """The single fits' most frequent warnings, each given once."""
    counts = Counter(note for part in parts for note in part["notes"])
    notes = [
        f"In {count:,} {'fit' if count == 1 else 'fits'}: {note}"
        for note, count in counts.most_common(_MOST_NOTES)
    ]
    if len(counts) > _MOST_NOTES:
        notes.append(f"The fits gave {len(counts) - _MOST_NOTES:,} other warnings.")
    for note in notes:
        warn(note)
    return tuple(notes)
