"""``predict_interval`` and ``predict_terms``, by the predict methods of stats and logistf."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from smallsample.core.record import Call
from smallsample.models.extensions import (
    Prediction,
    TermPrediction,
    predict_interval,
    predict_terms,
)
from smallsample.r import fits, terms, tolerances
from smallsample.r.code import literal
from smallsample.r.compare import Row, compare

_RULES = dict.fromkeys(("estimate", "std_error", "lower", "upper"), tolerances.FITTED_VALUE)


def _fits(call: Call) -> list[Any]:
    """The fit, unless it is a bias-reduced glm, whose covariance is not logistf's."""
    fit = call.arguments["fit"]
    return [call] if fit.call.function == "glm" and fit.method != "ml" else [fit]


def _input(call: Call) -> dict[str, Any]:
    fit = call.arguments["fit"].call
    return fits.prediction_input(fit, call.arguments["new_data"]) | {"spec": terms.spec_of(fit)}


def _ask_limits(call: Call) -> Any:
    options = {name: call.arguments[name] for name in ("scale", "alpha")}
    return terms.ask_r("predict_limits", **_input(call), **options)


def _compare_limits(result: Prediction, answer: pd.DataFrame) -> Iterator[Row]:
    return terms.compare_columns(result.table, answer, _RULES)


def _compare_shares(result: TermPrediction, answer: Mapping[str, Any]) -> Iterator[Row]:
    table = result.to_frame()
    labels = [f"{term}, {row}" for row, term in zip(table["row"], table["term"], strict=True)]
    for name in ("estimate", "std_error"):
        yield from compare(name, table[name], answer[f"{name}s"], _RULES[name], terms=labels)
    yield from compare("constant", result.constant, answer["constant"], tolerances.FITTED_VALUE)


def _code(call: Call) -> str:
    new_data = _input(call)["new_data"]
    rows = "" if new_data is None else f", newdata = {literal(new_data)}"
    kind = "terms" if call.function == "predict_terms" else call.arguments["scale"]
    fit = call.arguments["fit"].call
    corrected = {"flic": "logistf::flic(fit)", "flac": "logistf::flac(fit, data = data)"}
    subject = corrected.get(fit.function, "fit")
    return f'{terms.fit_code(fit)}\ntry(predict({subject}{rows}, type = "{kind}", se.fit = TRUE))'


def _limit_fields(result: Prediction, answer: pd.DataFrame) -> dict[str, Any]:
    return {"table": terms.with_figures(result.table, answer)}


def _share_fields(result: TermPrediction, answer: Mapping[str, Any]) -> dict[str, Any]:
    labels = result.estimates.index, result.estimates.columns
    tables = {name: pd.DataFrame(answer[name], *labels) for name in ("estimates", "std_errors")}
    return {**tables, "constant": answer["constant"]}


_SHARES = terms.witnesses(
    "predict_terms",
    _fits,
    ask=lambda call: terms.ask_r("predict_shares", **_input(call)),
    compare=_compare_shares,
    code=_code,
)[0]
WITNESSES = [
    *terms.witnesses(
        "predict_interval", _fits, ask=_ask_limits, compare=_compare_limits, code=_code
    ),
    dataclasses.replace(
        _SHARES, applies=lambda call: _SHARES.applies(call) and call.arguments["reference"] is None
    ),
]
EXPORTS = {
    "predict_interval": terms.computed_by_r(
        predict_interval, "prediction", WITNESSES, _limit_fields
    ),
    "predict_terms": terms.computed_by_r(predict_terms, "prediction", WITNESSES, _share_fields),
}
