"""``glm`` by stats::glm, brglm2 and arm::bayesglm."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from smallsample.core.checks import check_choice
from smallsample.core.record import Call
from smallsample.core.types import Floats
from smallsample.errors import InputError, SeparationWarning, warn
from smallsample.models.families import get_family
from smallsample.models.generalised import convergence_notes
from smallsample.models.glm import GLMFit
from smallsample.models.inputs import record_model
from smallsample.models.problem import Problem
from smallsample.models.separation import EITHER_SIGN, REMEDIES, describe
from smallsample.r import fits, tolerances
from smallsample.r.code import literal, model_code
from smallsample.r.compare import Row, compare
from smallsample.r.engine import REngine
from smallsample.r.session import call_r
from smallsample.r.tools import logistf
from smallsample.r.witness import Witness

PACKAGES = {"ml": (), "firth": ("brglm2",), "cauchy": ("arm",)}
_TOOLS = {"ml": "glm", "firth": "brglm2", "cauchy": "bayesglm"}


def glm(
    formula: Any,
    data: Any,
    *,
    family: str = "binomial",
    link: str | None = None,
    method: str = "ml",
    weights: Any = None,
    offset: Any = None,
) -> GLMFit:
    """Have R compute :func:`smallsample.glm`, at tight stopping rules.

    An estimate that R's iterations carry off to infinity is infinite here too; a note gives the
    value at which ``glm`` stops.
    """
    distribution = get_family(family, link)
    if check_choice("method", method, PACKAGES) == "cauchy" and family == "gaussian":
        raise InputError("method='cauchy' is for the binomial and poisson families.")
    call, design = record_model(
        "glm",
        formula,
        data,
        family=family,
        link=link,
        method=method,
        weights=weights,
        offset=offset,
    )
    Problem.of(design, distribution)  # Bad input gets the native message.
    engine = REngine.of("glm", PACKAGES[method])
    answer = _remembered(call, 0.05)
    infinite, notes = _infinite(answer), design.notes + convergence_notes(answer["converged"])
    if infinite:
        notes += (f"{describe(infinite)} {REMEDIES[family]}", _stopping_note(answer))
        warn(notes[-2], SeparationWarning)
    spare = answer["nobs"] - int(np.isfinite(answer["estimate"]).sum())
    return GLMFit(
        call=call,
        engine=engine,
        notes=notes,
        family=family,
        link=distribution.link.name,
        df_reference=spare if (family, method) == ("gaussian", "ml") else None,
        method=method,
        deviance=answer["deviance"],
        dispersion=answer["dispersion"],
        infinite=infinite,
        **fits.fit_fields(answer),
    )


def _infinite(answer: Mapping[str, Any]) -> dict[str, str]:
    diverges = np.isinf(fits.standard_errors(answer))
    estimates = fits.labelled(answer, answer["estimate"])[diverges]
    words = {np.inf: "+inf", -np.inf: "-inf"}
    return {str(name): words.get(value, EITHER_SIGN) for name, value in estimates.items()}


def _stopping_note(answer: Mapping[str, Any]) -> str:
    stops = fits.labelled(answer, answer["stopped_at"])[list(_infinite(answer))]
    listed = ", ".join(f"{name} = {value:.4g}" for name, value in stops.iloc[:6].items())
    return (
        f"R's glm prints where its iterations stop ({listed}{', ...' if len(stops) > 6 else ''}). "
        "R's figures here are the limit that those iterations approach."
    )


def _spec(call: Call) -> dict[str, Any]:
    return {name: call.arguments[name] for name in ("family", "link", "method")}


def ask(call: Call, alpha: float = 0.05) -> dict[str, Any]:
    """Return R's fit, with profile limits for maximum likelihood and Wald limits otherwise."""
    return fits.ask_fit("glm", "glm_tight", call, spec=_spec(call), alpha=alpha)


_remembered = fits.remember(ask)


def is_penalised_logistic(call: Call) -> bool:
    """Tell whether a call of ``glm`` maximises the same penalised likelihood as logistf."""
    spec = _spec(call)
    return (
        spec["method"] == "firth" and get_family(spec["family"], spec["link"]).link.name == "logit"
    )


def _require_likelihood(call: Call) -> None:
    if call.arguments["method"] != "ml":
        tool = _TOOLS[call.arguments["method"]]
        raise InputError(f"R's {tool} gives only Wald limits and tests: use method='wald'.")


def _profile(call: Call, alpha: float) -> Any:
    if is_penalised_logistic(call):
        return logistf.ask(call, alpha)["limits"]
    _require_likelihood(call)
    return _remembered(call, alpha)["limits"]


def ask_test(call: Call, null: Mapping[str, float]) -> float:
    """Return R's likelihood-ratio statistic."""
    if is_penalised_logistic(call):
        return logistf.ask_test(call, null)
    _require_likelihood(call)
    if call.arguments["family"] == "gaussian":
        raise InputError("A Gaussian fit has an F test: use method='wald'.")
    return float(call_r("glm", "glm_statistic", spec=_spec(call), **fits.null_input(call, null)))


def _predict(call: Call, new_data: Any, scale: str) -> Floats:
    arguments = fits.prediction_input(call, new_data)
    values: Floats = call_r("glm", "glm_predict", spec=_spec(call), scale=scale, **arguments)
    return values


def _compare(fit: GLMFit, answer: Mapping[str, Any]) -> Iterator[Row | str]:
    limit = tolerances.PROFILE_LIMIT if fit.method == "ml" else tolerances.WALD_LIMIT
    p_values = fits.labelled(answer, answer["p_value"])
    yield from fits.compare_coefficients(fit, answer)
    yield from fits.compare_limits(fit, answer, limit)
    yield from compare("p_value", fit.pvalues, p_values, tolerances.P_VALUE)
    yield from fits.compare_correlations(fit, answer)
    for name in ("deviance", "null_deviance", "dispersion")[: 2 + (fit.family == "gaussian")]:
        yield from compare(name, getattr(fit, name), answer[name], tolerances.STATISTIC)
    outcome = fit.problem.outcome
    if fit.family == "binomial" and outcome.trials.max() <= 1 and (outcome.weights % 1).any():
        yield "R's logLik rounds weights that are not whole, so only the deviance is compared."
    else:
        yield from compare("llf", fit.llf, answer["llf"], tolerances.STATISTIC)
    yield from fits.compare_facts(fit, answer)
    if "stopped_at" in answer:
        yield _stopping_note(answer)


def _compare_defaults(fit: GLMFit, answer: Mapping[str, Any]) -> Iterator[Row | str]:
    if fit.infinite:
        yield "At its defaults, glm stops at arbitrary finite values on separated data."
    loose = tolerances.DEFAULT_ESTIMATE
    yield from fits.compare_coefficients(
        fit, answer, estimate=loose, error=tolerances.DEFAULT_STANDARD_ERROR
    )
    limit = tolerances.INTERPOLATED_LIMIT if fit.method == "ml" else loose
    yield from fits.compare_limits(fit, answer, limit)


def family_code(call: Call) -> str:
    """Return the ``family`` argument as R code."""
    link = call.arguments.get("link")
    family = get_family(call.arguments.get("family", "binomial"), link).name
    return f"family = {family}" + (f"(link = {literal(link)})" if link else "")


def fit_code(call: Call, *, tight: bool = True) -> str:
    """Return R code that leaves the fit in ``fit``."""
    method, options = call.arguments["method"], [family_code(call)]
    if method == "firth":
        options += ["method = brglm2::brglmFit", 'type = "AS_mean"']
    if tight and method != "ml":
        options += [f"epsilon = {'1e-11' if method == 'firth' else '1e-14'}", "maxit = 5000"]
    code = f"fit <- {model_code('arm::bayesglm' if method == 'cauchy' else 'glm', call, options)}"
    if tight and method == "ml" and call.arguments["family"] != "gaussian":
        code += (
            "\n# glm stops early; restarting it brings out the last digits.\n"
            "for (i in 1:20) fit <- update(fit, start = replace(coef(fit), is.na(coef(fit)), 0))"
        )
    return code


def _code(call: Call, *, tight: bool) -> str:
    limits = "confint.default(fit)"
    if call.arguments["method"] == "ml":
        remark = "  # interpolated: the check finds the roots of this profile" if tight else ""
        limits = f"try(confint(fit)){remark}"
    return f"{fit_code(call, tight=tight)}\nsummary(fit)\n{limits}"


def _witnesses(method: str) -> list[Witness]:
    def applies(call: Call) -> bool:
        return bool(call.arguments["method"] == method)

    tight = Witness(
        name=_TOOLS[method],
        function="glm",
        applies=applies,
        packages=PACKAGES[method],
        ask=ask,
        compare=_compare,
        code=partial(_code, tight=True),
        sensitivity=1e-6,
    )
    loose = Witness(
        name=f"{_TOOLS[method]}-defaults",
        function="glm",
        applies=applies,
        packages=PACKAGES[method] or ("MASS",),
        ask=lambda call: fits.ask_fit("glm", "glm_defaults", call, spec=_spec(call)),
        compare=_compare_defaults,
        code=partial(_code, tight=False),
        primary=False,
        sensitivity=1e-2,
    )
    return [tight, loose]


WITNESSES = [witness for method in PACKAGES for witness in _witnesses(method)]
EXPORTS = {"glm": glm}
QUESTIONS = {"profile": _profile, "test": ask_test, "predict": _predict}
