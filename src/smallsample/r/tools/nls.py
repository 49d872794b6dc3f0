"""``nls`` by stats::nls; binomial and Poisson curves by the same function, reweighted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from smallsample.core.record import Call
from smallsample.core.types import Floats
from smallsample.data import as_frame
from smallsample.data.times import state_units
from smallsample.formula import deparse, syntax
from smallsample.models.nonlinear import NLSFit, selfstart
from smallsample.models.nonlinear.estimate import starting_points
from smallsample.models.nonlinear.linearised import RULES
from smallsample.models.nonlinear.model import Model, read_model
from smallsample.r import fits, plain_fits, tolerances
from smallsample.r.adapter import Adapter, Answer, Findings
from smallsample.r.code import literal, name
from smallsample.r.compare import Uncompared, compare
from smallsample.r.model import redo
from smallsample.r.script import Script, reference_script
from smallsample.r.session import call_r
from smallsample.r.tolerances import Tolerance

_RESTARTED = (
    "From the given start, nls fails or ends at a higher deviance. It was started again from the "
    "library's estimates, rounded to four digits."
)
_LIMITS = "confint interpolates between points of the profile; the refined limit is its root."
_REASONS = {
    "": "nls takes Gauss-Newton steps from the start alone, with forward differences, and stops at "
    "1e-5; refined, it runs until rounding stops it, and from a second start if that ends lower.",
    "lower": _LIMITS,
    "upper": _LIMITS,
}


def _fields(fit: NLSFit) -> dict[str, Any]:
    answer = call_r("nls", "nls_fit", model=model_input(fit.call), profile=False)
    return fits.fit_fields(fit, answer) | {"iterations": None}


def in_r(call: Call) -> bool:
    """Tell whether R can evaluate the curve of a call of ``nls``."""
    return not call.arguments["functions"]


def _own_start(model: Model) -> syntax.Call | None:
    """The curve, if it is just one of R's self-starting models and no start is given."""
    curve = model.sole_curve
    return curve if curve and curve.function in RULES and not model.start else None


def _start(model: Model) -> dict[str, float]:
    """The given start; or ours, rounded so that the input to R is the same on any machine."""
    found = zip(model.names, starting_points(model)[0].estimate, strict=True)
    return {label: model.start.get(label, float(f"{value:.6g}")) for label, value in found}


def model_input(call: Call) -> dict[str, Any]:
    """Return the ``model`` that ``read_problem`` in nls.R takes."""
    model = read_model(call.arguments)
    own, design = _own_start(model), model.design
    arguments = [] if own is None else selfstart.match_arguments(own).values()
    return {
        "response": "0" if model.formula.lhs is None else deparse(model.formula.lhs),
        "curve": deparse(model.curve),
        "data": state_units(design.frame.copy(), {}),  # R's nls cannot square a difftime.
        "dropped": design.n_dropped,
        "weights": design.weights,
        "family": call.arguments["family"],
        "start": _start(model),
        "second_start": {
            label: float(f"{value:.4g}") for label, value in redo(call).params.items()
        },
        "lower": model.bounds[0],
        "upper": model.bounds[1],
        "self_start": own and {"name": own.function, "arguments": list(map(deparse, arguments))},
    }


def _profile(call: Call, alpha: float) -> Any:
    return call_r("nls", "nls_profile", model=model_input(call), alpha=alpha)


def _predict(call: Call, new_data: Any, scale: str) -> Any:
    model = read_model(call.arguments)
    rows = model.design.frame if new_data is None else as_frame(new_data)
    model.design.new_columns(rows)
    used = rows[list(model.covariates)]
    return call_r("nls", "nls_predict", model=model_input(call), new_data=used, count=len(rows))


def _compare(fit: NLSFit, answer: Answer) -> Findings:
    yield from fits.compare_coefficients(
        fit, answer, estimate=tolerances.NLS_ESTIMATE, error=tolerances.NLS_STANDARD_ERROR
    )
    yield from _compare_limits(fit, answer, tolerances.PROFILE_LIMIT)
    yield from compare(
        "p_value", fit.pvalues, fits.labelled(answer, answer["p_value"]), tolerances.NLS_P_VALUE
    )
    yield from fits.compare_correlations(fit, answer)
    yield from compare("deviance", fit.deviance, answer["deviance"], tolerances.STATISTIC)
    yield from compare("llf", fit.llf, answer["llf"], tolerances.STATISTIC)
    yield from fits.compare_facts(fit, answer)
    if answer["restarted"]:
        yield _RESTARTED


def _compare_limits(fit: NLSFit, answer: Answer, rule: Tolerance) -> Findings:
    """Compare the limits that R finds, and name those that it does not."""
    ours, errors = fit.conf_int(), fits.standard_errors(answer)
    for column, side in enumerate(("lower", "upper")):
        theirs: Floats = answer["limits"][:, column]
        found, labelled = ~np.isnan(theirs), fits.labelled(answer, theirs)
        own = ours[side].reindex(labelled.index)
        yield from compare(side, own[found], labelled[found], rule, unit=errors[found])
        if not found.all():
            terms = ", ".join(labelled.index[~found])
            yield Uncompared([f"{side} of {terms}"], "nls fails along the profile.")


def _is_least_squares(call: Call) -> bool:
    return bool(call.arguments["family"] == "gaussian")


def _code(call: Call) -> Script:
    if not _is_least_squares(call):
        return reference_script("nls", "nls_fit", model=model_input(call))
    model, weights = read_model(call.arguments), call.arguments["weights"]
    own = _own_start(model)
    left = "" if model.formula.lhs is None else deparse(model.formula.lhs)
    options = [f"{left} ~ {deparse(own or model.curve)}, data = data"]
    options += [] if own else [f"start = {literal(_start(model))}"]
    if np.isfinite(model.bounds).any():
        lower, upper = map(literal, model.bounds)
        options.append(f'algorithm = "port", lower = {lower}, upper = {upper}')
    if weights is not None:
        options.append(f"weights = {name(weights) if isinstance(weights, str) else '.weights'}")
    return Script(
        plain_fits.fit_step("fit <- nls(" + ",\n  ".join(options) + ")"),
        "print(summary(fit))",
        plain_fits.COEFFICIENTS,
        {
            "p_value": "coef(summary(fit))[, 4, drop = FALSE]",
            "deviance": "deviance(fit)",
            "llf": "as.numeric(logLik(fit))",
            "rows": "nobs(fit)",
            "rows dropped": "length(fit$na.action)",
            "converged": "fit$convInfo$isConv",
            "fitted": "head(as.vector(fitted(fit)), 5)",
        },
        *plain_fits.limit_steps("confint(fit)"),
    )


def _statistic(call: Call, null: Mapping[str, float]) -> float:
    held = {"names": list(null), "values": np.array(list(null.values()))}
    return float(call_r("nls", "nls_statistic", model=model_input(call), **held))


_STRICT = Adapter(
    name="nls",
    function="nls",
    applies=in_r,
    ask=lambda call: call_r("nls", "nls_fit", model=model_input(call)),
    compare=_compare,
    code=_code,
    reasons=_REASONS,
    evidence=plain_fits.likelihood_evidence(
        _statistic, lambda call: stats.f.ppf(0.95, 1, redo(call).df_reference)
    ),
    fields=_fields,
    questions={"profile": _profile, "predict": _predict, "test": _statistic},
)
_PLAIN = replace(_STRICT, applies=lambda call: in_r(call) and _is_least_squares(call))
ADAPTERS = [_STRICT, plain_fits.at_defaults(_PLAIN)]
