"""Backward elimination and forward selection of whole terms, by their p-values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import check_count, check_number
from smallsample.core.record import Call, record
from smallsample.core.result import Result
from smallsample.errors import ConvergenceError, InputError
from smallsample.models.extensions.likelihoods import (
    LikelihoodFit,
    likelihood_fit,
    problem_of,
    ratio_test,
)
from smallsample.models.extensions.scope import (
    Model,
    Scope,
    Term,
    among,
    columns_of,
    describe,
    innermost,
    label,
    outermost,
)
from smallsample.models.extensions.single_terms import additions, deletions
from smallsample.models.extensions.tables import choose_test, ratio_table
from smallsample.models.glm import GLMFit

_COLUMNS = ["term", "df", "statistic", "p_value"]
_AFTER_SELECTION = "The final fit's tests and limits take no account of the selection."


@record
class Selection(Result):
    """The final ``fit`` of a selection, and in ``table`` the test that decided each step."""

    fit: LikelihoodFit
    table: pd.DataFrame

    @property
    def title(self) -> str:
        return "Backward elimination" if self.call.function == "backward" else "Forward selection"

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms that the final fit estimates."""
        design = self.fit.design
        fitted = set(design.assign[~problem_of(self.fit).aliased])
        return tuple(term for place, term in enumerate(design.terms, 1) if place in fitted)

    def details(self) -> Sequence[tuple[str, object]]:
        return [
            ("Start", describe(self.call.arguments["fit"])),
            ("Level", self.call.arguments["alpha"]),
            ("Final terms", ", ".join(self.terms) or "none"),
        ]

    def to_frame(self) -> pd.DataFrame:
        """One row a step: step, term, df, statistic and p_value."""
        return self.table.copy()


def backward(
    fit: Any,
    scope: Scope = None,
    *,
    alpha: float = 0.05,
    steps: int | None = None,
    full_penalty: bool = False,
) -> Selection:
    """Remove the term with the largest p-value, for as long as that is above ``alpha``.

    Only terms in ``scope`` may go, and none before the interactions that contain it. With
    ``full_penalty``, removed terms are held at zero under the penalty of the first model, and
    each test is that of all terms removed so far, with the candidate, against the first model.
    """
    model = Model.of(likelihood_fit(fit, "backward"))
    alpha, test = _check_level(alpha), choose_test(model.fit, None)
    if full_penalty and isinstance(model.fit, GLMFit):
        raise InputError("full_penalty is for fits from firth(), flic() and flac().")
    allowed = model.terms if scope is None else model.own(scope)
    current, kept, rows = model, model.terms, []
    gone: list[Term] = []
    for _ in range(_most_steps(steps, allowed)):
        terms = [term for term in outermost(kept, kept) if among(term, allowed)]
        if not terms or (len(kept) == 1 and not model.fit.design.intercept):
            break
        table = _joint(model, gone, terms) if full_penalty else deletions(current, terms, test)[0]
        table = _tested(table, len(terms))
        worst = int(np.argmax(table["p_value"]))
        if table["p_value"].iloc[worst] <= alpha:
            break
        rows.append(table.iloc[worst])
        gone.append(terms[worst])
        kept = [term for term in kept if not among(term, gone)]
        if not full_penalty:
            current = Model(model.refit(kept), model.table)
    held = full_penalty and gone
    final = model.holding(columns_of(model.fit.design, gone)) if held else current.fit
    options = {"alpha": alpha, "steps": steps, "full_penalty": full_penalty}
    call = Call.of("backward", fit=model.fit, scope=list(map(label, allowed)), **options)
    return _selection(call, final, rows)


def forward(
    fit: Any,
    scope: Scope = None,
    *,
    data: Any = None,
    alpha: float = 0.05,
    steps: int | None = None,
) -> Selection:
    """Add the term with the smallest p-value, for as long as that is below ``alpha``.

    ``scope`` and ``data`` are as in :func:`add1`. An interaction waits for those of its parts
    that are in the scope.
    """
    model = Model.of(likelihood_fit(fit, "forward"), data)
    alpha, test = _check_level(alpha), choose_test(model.fit, None)
    allowed = model.candidates(scope)
    used = model.design([*model.terms, *allowed]).source
    current, rows = model, []
    for _ in range(_most_steps(steps, allowed)):
        terms = innermost([term for term in allowed if not among(term, current.terms)])
        table = _tested(additions(current, terms, test)[0], len(terms))
        best = int(np.lexsort((-table["statistic"].fillna(0), table["p_value"]))[0])
        if table["p_value"].iloc[best] >= alpha:
            break
        rows.append(table.iloc[best])
        current = Model(model.refit([*current.terms, terms[best]]), model.table)
    options = {"data": used, "alpha": alpha, "steps": steps}
    call = Call.of("forward", fit=model.fit, scope=list(map(label, allowed)), **options)
    return _selection(call, current.fit, rows)


def _check_level(alpha: float) -> float:
    if not 0 <= check_number("alpha", alpha) <= 1:
        raise InputError(f"alpha is the p-value that decides a step, from 0 to 1, not {alpha!r}.")
    return float(alpha)


def _most_steps(steps: int | None, terms: Sequence[Term]) -> int:
    return len(terms) if steps is None else min(check_count("steps", steps, minimum=0), len(terms))


def _joint(model: Model, gone: Sequence[Term], terms: Sequence[Term]) -> pd.DataFrame:
    fit = model.fit
    tests = [ratio_test(fit, columns_of(fit.design, [*gone, term])) for term in terms]
    return ratio_table(list(map(label, terms)), tests)


def _tested(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows of the terms. One that adds no column to the others has a p-value of 1."""
    table = table[_COLUMNS].tail(count)
    table = table.assign(p_value=table["p_value"].mask(table["df"] == 0, 1.0))
    if table["p_value"].isna().any():
        term = table["term"][table["p_value"].isna()].iloc[0]
        raise ConvergenceError(f"The test of {term} could not be computed, so selection stops.")
    return table


def _selection(call: Call, final: LikelihoodFit, rows: Sequence[pd.Series[Any]]) -> Selection:
    table = pd.DataFrame([row.tolist() for row in rows], columns=_COLUMNS)
    table = table.astype({"df": int, "statistic": float, "p_value": float})
    table.insert(0, "step", np.arange(1, len(table) + 1))
    notes, start = [_AFTER_SELECTION], call.arguments["fit"]
    if final.nobs != start.nobs:
        notes.append(
            f"Missing values change the rows from {start.nobs} to {final.nobs} on the way. Drop "
            "the incomplete rows first, for every step to use the same ones."
        )
    return Selection(call=call, fit=final, table=table, notes=tuple(notes))
