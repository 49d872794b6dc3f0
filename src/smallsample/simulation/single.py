"""Intervals that are computed for one replicate at a time, by the public functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import quoted
from smallsample.core.result import Result
from smallsample.core.types import Floats
from smallsample.errors import InputError
from smallsample.formula import quote_name
from smallsample.models.fit import Fit
from smallsample.prior.interval import CIUUPI
from smallsample.simulation.batch import Batch, Found, attempt
from smallsample.simulation.targets import CurveTargets, Targets
from smallsample.simultaneous import Band, SimultaneousIntervals, band
from smallsample.simultaneous.envelope import METHODS as ENVELOPE_METHODS
from smallsample.simultaneous.envelope import envelope_limits

_FORMS = (
    "It must return a result of this library, a table with columns lower and upper (and perhaps "
    "estimate), or a pair (lower, upper)."
)


def own_profile(batch: Batch, targets: Targets, estimator: str, method: str, alpha: float) -> Found:
    """The profile limits of each fit's coefficients."""
    found, kept = batch.estimates(estimator).found(targets), batch.population.kept
    limits, causes = attempt(lambda fit: fit.conf_int(alpha, method), batch.fits(estimator)[0])
    for index, table in limits.items():
        found.lower[index], found.upper[index] = table.to_numpy()[kept].T
    found.causes |= causes
    return found


def own_band(
    batch: Batch, targets: CurveTargets, estimator: str, method: str, alpha: float
) -> Found:
    """An envelope band, or any band for a nonlinear curve."""

    def limits(fit: Fit) -> tuple[Floats, Floats, Floats]:
        if method in ENVELOPE_METHODS:
            envelope = envelope_limits(fit, targets.coded, method=method, alpha=alpha)
            return envelope.estimate, envelope.lower, envelope.upper
        box = targets.box
        own = band(fit, box.over, at=box.at, points=targets.points, method=method, alpha=alpha)
        return own.link_estimate, own.link_lower, own.link_upper

    fits, causes = batch.fits(estimator)
    found = Found.empty(len(batch), len(targets.labels))
    for index, fit in fits.items():
        found.separated[index] = bool(getattr(fit, "infinite", False))
    bands, failures = attempt(limits, fits)
    for index, parts in bands.items():
        found.estimate[index], found.lower[index], found.upper[index] = parts
    found.causes = causes | {i: why for i, why in failures.items() if not found.separated[i]}
    return found


def conditional(batch: Batch, targets: Targets, estimator: str, method: str, alpha: float) -> Found:
    """Exact conditional or mid-p limits for the slopes."""
    own = batch.population
    results, causes = batch.shared(
        "exact", lambda: batch.each(lambda y: batch.tables.exact(y, alpha))
    )
    found = Found.empty(len(batch), len(targets.labels))
    slopes = own.design.assign[own.kept] > 0
    found.offered, found.causes = found.offered & slopes, dict(causes)
    for index, result in results.items():
        table = result.conf_int(method=method).assign(estimate=result.params)
        # A model from arrays goes through a formula, which puts unusual names in back-quotes.
        names = [name if name in table.index else quote_name(name) for name in targets.labels]
        values = table.reindex(names)[["estimate", "lower", "upper"]].to_numpy()
        found.estimate[index], found.lower[index], found.upper[index] = values.T
    return found


def users(batch: Batch, targets: Targets, function: Callable[[pd.DataFrame], Any]) -> Found:
    """The intervals that a user's function gives for each simulated table."""
    tables = dict(enumerate(map(batch.tables.as_written, batch.responses)))
    answers, causes = attempt(function, tables)
    found = Found.empty(len(batch), len(targets.labels))
    found.offered[:], found.causes = False, causes
    for index, answer in answers.items():
        found.separated[index] = bool(getattr(answer, "infinite", False))
        if not getattr(answer, "converged", True):
            found.causes[index] = "the fit did not converge"
            continue
        places, values = _match(_as_table(answer), targets)
        found.offered[index, places] = True
        for part, column in zip((found.estimate, found.lower, found.upper), values.T, strict=True):
            part[index, places] = column
    return found


def _as_table(answer: Any) -> pd.DataFrame:
    """A function's answer in columns estimate, lower and upper, on the link scale."""
    if isinstance(answer, Band):
        limits = {"lower": answer.link_lower, "upper": answer.link_upper}
        answer = {"estimate": answer.link_estimate, **limits}
    elif isinstance(answer, SimultaneousIntervals):
        limits = dict(zip(("lower", "upper"), answer.link_limits(), strict=True))
        answer = pd.DataFrame({"estimate": answer.link_estimate, **limits})
    elif isinstance(answer, CIUUPI):
        answer = {name: getattr(answer, name) for name in ("estimate", "lower", "upper")}
    elif isinstance(answer, Result):
        answer = answer.to_frame()
    try:
        if isinstance(answer, tuple | list):
            answer = dict(zip(("lower", "upper"), answer, strict=True))
        if isinstance(answer, Mapping):
            scalars = all(np.ndim(value) == 0 for value in answer.values())
            answer = pd.DataFrame([answer] if scalars else answer)
        table = pd.DataFrame(answer)
        table = table.set_index("term") if "term" in table else table
        if table.shape[1] == 2 and "lower" not in table:
            table = table.set_axis(["lower", "upper"], axis="columns")
        return table.assign(estimate=table.get("estimate", np.nan))[
            ["estimate", "lower", "upper"]
        ].astype(float)
    except (TypeError, ValueError, KeyError):
        raise InputError(f"The function's answer cannot be read as intervals. {_FORMS}") from None


def _match(table: pd.DataFrame, targets: Targets) -> tuple[list[int], Floats]:
    """Which targets a table's rows are for: by name if it has names, and otherwise in order."""
    places = {label: place for place, label in enumerate(targets.labels)}
    if "(Intercept)" in places:  # as statsmodels names it
        places = dict.fromkeys(("Intercept", "const"), places["(Intercept)"]) | places
    named = [name in places for name in table.index]
    if any(named):
        return [places[name] for name in table.index[named]], table.to_numpy()[named]
    if len(table) == len(targets.labels):
        return list(range(len(table))), table.to_numpy()
    raise InputError(
        f"The function gave {len(table)} intervals, and the study has {len(targets.labels)} "
        f"quantities: {quoted(targets.labels)}. Name its rows after them, or give one for each."
    )
