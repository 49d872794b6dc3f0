"""``stats::glm``, and what the functions that are modelled on it share."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from smallsample.compat.arguments import read_control
from smallsample.compat.families import gaussian, r_family, read_family
from smallsample.compat.fits import model_matrix
from smallsample.compat.frames import ModelInput, read_input
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.printing import format_number
from smallsample.compat.results import RList
from smallsample.compat.settings import MATERIAL, current, flag, in_words, quietly
from smallsample.compat.signatures import r_control, r_function
from smallsample.core.checks import check_choice, check_count, check_number
from smallsample.errors import (
    ConvergenceError,
    ConvergenceWarning,
    DataError,
    InputError,
    SeparationWarning,
    VerbatimWarning,
    warn,
)
from smallsample.families import get_family
from smallsample.formula import Name, String, deparse, parse_formula
from smallsample.formula.columns import read_column
from smallsample.formula.row_values import read_row_numbers
from smallsample.formula.values import Factor
from smallsample.models.glm import GLMFit
from smallsample.models.glm import glm as native_glm
from smallsample.models.stopping.glm import Iterated
from smallsample.models.stopping.glm_fit import iterate, stopped_fit

GLM_USAGE = "formula, family, data, weights, subset, na_action, start, etastart, mustart, offset"
FITTERS: dict[str, Callable[..., Glm]] = {}
"""The other values of ``method``. Each takes the arguments of `maximise`, and the control list."""
_TUNING = ("type", "a", "transformation", "slowit", "response_adjustment", "max_step_factor")

glm_control = r_control("glm_control", "epsilon=1e-8, maxit=25, trace=False")


def fit_glm(kind: type[Glm], options: Mapping[str, Any], x: bool, frame: Mapping[str, Any]) -> Glm:
    """Fit by the native ``glm``. ``x`` asks for the model matrix as a field."""
    given = read_input(**frame)
    native = given.fit(native_glm, options)
    return kind({"data": given.data} | ({"x": model_matrix(native)} if x else {}), native)


@r_function(
    usage=f"{GLM_USAGE}, control, model=True, method, x, y=True, singular_ok, contrasts, "
    f"*, epsilon, maxit, trace, {', '.join(_TUNING)}",
    keeps_call=True,
)
def glm(
    family: Any = gaussian,
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    control: Any = None,
    method: str = "glm.fit",
    x: bool = False,
    singular_ok: bool = True,
    epsilon: float | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
    **frame: Any,
) -> Glm:
    """A generalised linear model. ``method="brglmFit"`` is brglm2's, with ``type`` and ``a``."""
    tuning = {name: value for name in _TUNING if (value := frame.pop(name)) is not None}
    given = {"epsilon": epsilon, "maxit": maxit, "trace": trace, "start": start}
    settings = {name: value for name, value in given.items() if value is not None}
    if check_choice("method", method, ("glm.fit", *FITTERS)) in FITTERS:
        fit = FITTERS[method](family, settings | tuning, x, frame, control)
    elif tuning:
        raise InputError(f"{', '.join(tuning)}: these are arguments of method='brglmFit'.")
    else:
        listed = read_control("control", control, glm_control)
        rule = stopping_rule(listed, settings.get("epsilon", 1e-8), settings.get("maxit", 25))
        settings = {"start": start, "trace": trace or listed.trace, "control": rule}
        fit = maximise(family, settings, x, frame | {"etastart": etastart, "mustart": mustart})
    if not singular_ok and fit.native.aliased.any():
        raise DataError("singular_ok is false, and the model has aliased columns.")
    return fit


def stopping_rule(control: RList, epsilon: float, maxit: int) -> dict[str, Any]:
    """R's ``epsilon`` and ``maxit``: those of ``control``, unless it has the defaults."""
    epsilon = epsilon if control.epsilon == 1e-8 else control.epsilon
    maxit = maxit if control.maxit == 25 else control.maxit
    return {"epsilon": check_number("epsilon", epsilon), "maxit": check_count("maxit", maxit)}


def maximise(family: Any, settings: Mapping[str, Any], x: bool, frame: Mapping[str, Any]) -> Glm:
    """Fit by maximum likelihood. R's iteration runs too, if it is to be reported or traced."""
    family, verbatim = r_family(family), current().verbatim
    given = read_input(**frame)
    if verbatim and get_family(**read_family(family)).binary:
        given = _with_binary_response(given)
    starts: dict[str, Any] = {
        name: given.columns.pop(name) for name in ("etastart", "mustart") if name in given.columns
    }
    with quietly(SeparationWarning, when=verbatim):
        native = given.fit(native_glm, read_family(family))
    fields = {"data": given.data, "family": family} | ({"x": model_matrix(native)} if x else {})
    fields |= {"aic": np.nan} if "varfun" in family else {}
    if not (verbatim or settings["trace"]):
        return Glm(fields, native)
    control = settings["control"]
    for name, value in starts.items():
        value = given.data[value] if isinstance(value, str) else value
        starts[name] = read_row_numbers(name, value, len(given.data))[native.design.rows]
    if settings.get("start") is not None:
        starts["start"] = np.asarray(settings["start"], dtype=float).ravel()
    try:
        end = iterate(native, **starts, **control)
    except ConvergenceError as error:
        warn(f"{error} This is the accurate fit.", VerbatimWarning)
        return Glm(fields, native)
    for step, deviance in enumerate(end.history if settings["trace"] else (), 1):
        print(f"Deviance = {format_number(deviance)} Iterations - {step}")
    if not verbatim:
        return Glm(fields, native)
    _warn_as_r(end)
    reported = stopped_fit(native, end, control)
    flag_fit(reported, native)
    fields |= {"iter": len(end.history), "boundary": end.boundary}
    return Glm(fields, native, reported=reported)


def _with_binary_response(given: ModelInput) -> ModelInput:
    """R takes every level of a factor but the first for the event."""
    parsed = parse_formula(given.formula)
    if not isinstance(parsed.lhs, Name) or parsed.lhs.name not in given.data:
        return given
    response = read_column(given.data[parsed.lhs.name])
    if not isinstance(response, Factor) or len(levels := response.used_levels()) < 3:
        return given
    warn(f"The response has {len(levels)} levels. As in R, all but {levels[0]!r} are the event.")
    event = f"I({deparse(parsed.lhs)} != {deparse(String(levels[0]))})"
    return dataclasses.replace(given, formula=f"{event} ~ {deparse(parsed.rhs)}")


def _warn_as_r(end: Iterated) -> None:
    if not end.converged:
        warn("glm.fit: algorithm did not converge", ConvergenceWarning)
    if end.boundary:
        warn("glm.fit: algorithm stopped at boundary value", ConvergenceWarning)
    if end.at_edge and not (end.family.estimates_dispersion or end.family.estimates_shape):
        means = "probabilities numerically 0 or 1" if end.family.binary else "rates numerically 0"
        warn(f"glm.fit: fitted {means} occurred", SeparationWarning)


def flag_fit(reported: GLMFit, native: GLMFit) -> None:
    """Warn once of the estimates, or else the AIC, if R's are materially wrong."""
    theirs, ours = reported.params.to_numpy(), native.params.to_numpy()
    with np.errstate(invalid="ignore"):
        slack = np.maximum(MATERIAL * native.bse.to_numpy(), 1e-7 * np.abs(ours).max())
        wrong = np.abs(theirs - ours) > slack
    cause = "R's iteration stopped short of the maximum"
    if native.infinite:
        wrong = native.params.index.isin(list(native.infinite))
        cause = f"the data are separated. {native.response_family.separation_remedy[:-1]}"
    if wrong.any() and native.converged:
        names = ", ".join(native.params.index[wrong])
        flag(f"The estimate of {names}", in_words(theirs[wrong]), in_words(ours[wrong]), cause)
    elif np.isneginf(reported.llf) or (
        abs(reported.aic - native.aic) > 0.1 and native.response_family.binary
    ):
        cause = "R rounds counts that are not whole, or gives them and weights of 0 no probability"
        flag("The AIC", f"{reported.aic:.6g}", f"{native.aic:.6g}", cause)
