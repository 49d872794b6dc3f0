"""``bayesglm`` of the R package arm, and the functions that show a fit in brief."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from smallsample.compat import generics, printing
from smallsample.compat.arguments import alpha_of, read_control, unsupported
from smallsample.compat.families import gaussian, read_family
from smallsample.compat.fits import Model, by_row, confint_default, native_fit
from smallsample.compat.frames import ModelInput, read_input
from smallsample.compat.packages.lme4.effects import ngrps, ranef
from smallsample.compat.packages.lme4.fits import Glmer
from smallsample.compat.packages.lme4.layouts import variances_text
from smallsample.compat.packages.stats.glm_results import CONFINT_USAGE, Glm
from smallsample.compat.packages.stats.glms import GLM_USAGE, fit_glm, flag_fit, glm_control
from smallsample.compat.packages.stats.lms import Lm
from smallsample.compat.results import Readers, RList
from smallsample.compat.settings import current, flag
from smallsample.compat.signatures import NO_EFFECT, Rule, r_function, r_method
from smallsample.core.checks import check_count, check_number
from smallsample.data import as_frame
from smallsample.errors import (
    AccuracyWarning,
    ConvergenceError,
    ConvergenceWarning,
    InputError,
    VerbatimWarning,
    warn,
)
from smallsample.formula import build_design
from smallsample.formula.editing import update_formula
from smallsample.models.estimators import OPTIONS
from smallsample.models.stopping import bayesglm as stopping
from smallsample.models.stopping.glm_fit import stopped_fit

_RULES: dict[str, Rule] = {
    "drop_unused_levels": "levels that do not occur are dropped, as in glm",
    **dict.fromkeys(("print_unnormalized_log_posterior", "Warning"), NO_EFFECT),
    "method": "there is one solver",
    "min_prior_scale": "the least scale is 1e-12",
}


def _priors(model: RList) -> Any:
    return model.native.estimator.priors(model.native.problem.sample)


class Bayesglm(Glm):
    """The result of :func:`bayesglm`."""

    READERS: ClassVar[Readers] = {
        **Glm.READERS,
        "prior.mean": lambda fit: _priors(fit).means,
        "prior.scale": lambda fit: _priors(fit).scales,
        "prior.df": lambda fit: _priors(fit).df,
        "dispersion": lambda fit: fit.reported.dispersion,
    }

    def _text(self) -> str:
        return _brief(self, 2, False)


@r_function(
    _RULES,
    usage=f"{GLM_USAGE}, control, model=True, method='glm.fit', x, y=True, contrasts, "
    "drop_unused_levels=True, prior_mean=0, prior_scale, prior_df=1, prior_mean_for_intercept=0, "
    "prior_scale_for_intercept, prior_df_for_intercept=1, min_prior_scale=1e-12, scaled=True, "
    "keep_order, drop_baseline, maxit, print_unnormalized_log_posterior=False, Warning=True, "
    "*, epsilon, trace=False",
    keeps_call=True,
)
def bayesglm(
    family: Any = gaussian,
    start: Any = None,
    control: Any = None,
    x: bool = False,
    keep_order: bool = True,
    drop_baseline: bool = True,
    maxit: int = 100,
    epsilon: float = 1e-8,
    **frame: Any,
) -> Glm:
    """A model with the t priors of Gelman et al. (2008), which are Cauchy by default."""
    priors = {name: frame.pop(name) for name in list(frame) if name in OPTIONS}
    if not keep_order and isinstance(frame["formula"], str) and frame["data"] is not None:
        frame["formula"] = update_formula(
            frame["formula"], ". ~ .", as_frame(frame["data"]).columns
        )
    if not drop_baseline:
        frame["contrasts"] = _indicators(read_input(**frame))
    model = fit_glm(Bayesglm, read_family(family) | {"method": "cauchy"} | priors, x, frame)
    rule = read_control(
        "control", {"epsilon": epsilon} if control is None else control, glm_control
    )
    if not current().verbatim:
        return model
    try:
        return _iterated(model, start, {"epsilon": rule.epsilon, "maxit": maxit})
    except ConvergenceError as error:
        warn(f"{error} This is the accurate fit.", VerbatimWarning)
        return model


def _indicators(given: ModelInput) -> dict[str, pd.DataFrame]:
    """The codings that give each level of each factor a column."""
    levels = build_design(given.formula, given.data, **given.columns).levels
    return {label: pd.DataFrame(np.eye(len(own)), own, own) for label, own in levels.items()}


def _iterated(model: Glm, start: Any, rule: Mapping[str, Any]) -> Glm:
    native = model.native
    if start is not None and np.shape(start := np.asarray(start, float)) != native.params.shape:
        raise InputError(
            f"start must have one value for each of {len(native.params)} coefficients."
        )
    control: dict[str, Any] = {"epsilon": check_number("epsilon", rule["epsilon"])}
    control["maxit"] = check_count("maxit", rule["maxit"])
    with np.errstate(all="ignore"):
        end, deviations, own = stopping.iterate_with_priors(
            native, _priors(model), start=start, **control
        )
    if not end.converged:
        warn(
            "bayesglm: algorithm did not converge. The solution is at .native.", ConvergenceWarning
        )
    reported = stopped_fit(native, end, control)
    flag_fit(reported, native)
    if native.response_family.binary:
        llf = stopping.rounded_log_likelihood(reported)
        reported = dataclasses.replace(reported, llf=llf, derived={"design": native.design})
        if abs(reported.aic - native.aic) > 0.1:
            cause = "R does not count each row's own trials or weight"
            flag("The AIC", f"{reported.aic:.6g}", f"{native.aic:.6g}", cause)
    fields = {"iter": len(end.history), "prior.sd": deviations, "dispersion": own}
    fields |= {"null.deviance": native.null_deviance, "residuals": by_row(native, end.residuals)}
    return Bayesglm(model._fields | fields, native, reported=reported)


@r_method(generics.confint, Bayesglm, usage=CONFINT_USAGE)
def _confint(object: Bayesglm, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
    fit, wald = object.reported, confint_default(object, parm, level)
    if fit is not object.native:
        with contextlib.suppress(ConvergenceError):  # R stops if that finds a better fit
            limits = [fit.interpolated_limits(name, alpha_of(level)) for name in wald.index]
            in_r, right = (
                f"({pair[0]:.4g}, {pair[1]:.4g})" for pair in (limits[-1], wald.values[-1])
            )
            cause = "R's confint profiles without the prior, whereas these are Wald limits with it"
            flag(f"The interval for {wald.index[-1]}", in_r, right, cause)
            return pd.DataFrame(limits, wald.index, wald.columns)
    warn("These are Wald limits; R's confint profiles without the prior.", AccuracyWarning)
    return wald


def _brief(model: Any, digits: int, detail: bool) -> str:
    """The text of ``display``."""
    summary = generics.summary(model)
    table = summary.coefficients.rename(columns={"Estimate": "coef.est", "Std. Error": "coef.se"})
    table = table if detail else table.iloc[:, :2]
    cells = printing.format_numbers(printing.rounded(table, digits), 15, nsmall=digits)
    columns = zip(table.columns, np.reshape(cells, table.shape).T.tolist(), strict=True)
    head = [model.call.text(), printing.grid_text(table.index, columns, right=False)]
    if isinstance(model, Glmer):
        return "\n".join([*head, "", "Error terms:", *_mixed_lines(model, digits)])
    facts = [f"n = {model.df_residual + model.rank}, k = {model.rank}"]
    if isinstance(model, Lm):
        facts += [f"residual sd = {summary.sigma:.{digits}f}, R-Squared = {summary.r_squared:.2f}"]
    else:
        left, null = model.deviance, model.null_deviance
        facts += [f"residual deviance = {left:.1f}, null deviance = {null:.1f} "]
        facts[-1] += f"(difference = {null - left:.1f})"
        dispersion = model.dispersion if "dispersion" in model else summary.dispersion
        facts += [f"overdispersion parameter = {dispersion:.1f}"] * bool(dispersion != 1)
        if model.family.family == "gaussian":
            facts += [f"residual sd is sqrt(overdispersion) = {math.sqrt(dispersion):.{digits}f}"]
    indent = "" if isinstance(model, Lm | Bayesglm) else "  "
    return "\n".join([*head, "---", *(indent + fact for fact in facts)])


def _mixed_lines(model: Glmer, digits: int) -> list[str]:
    terms = {**model.reported.random_covariances, "Residual": pd.DataFrame(1.0, [""], [""])}
    groups = "; ".join(f"{name}, {size}" for name, size in ngrps(model).items())
    deviance = generics.deviance(model)
    criterion = 2 * (deviance + generics.logLik(model))
    return [
        variances_text(terms, ["Std.Dev."], digits, fixed=True),
        "---",
        f"number of obs: {generics.nobs(model)}, groups: {groups}",
        f"AIC = {round(generics.AIC(model), 1):g}, DIC = {round(criterion, 1):g}",
        f"deviance = {deviance:.1f} ",
    ]


class Displayed(RList):
    """The figures that :func:`display` has printed. As in R, they are not shown again."""

    def __repr__(self) -> str:
        return ""


@r_function()
def display(object: Model, digits: int = 2, detail: bool = False) -> Displayed:
    """Print a linear, generalised or mixed fit in brief, and return ``coef`` and ``se``."""
    native_fit("object", object)
    if not isinstance(object, Lm | Glm | Glmer):
        raise unsupported(f"display() of this fit ({object.native.title})", "use summary()")
    print(_brief(object, check_count("digits", digits, minimum=0), detail))
    errors = se_fixef(object)
    return Displayed({"coef": object.reported.params[errors.index], "se": errors})


@r_function()
def se_fixef(object: Model) -> "pd.Series[float]":
    """The standard errors of the coefficients that are not aliased."""
    return pd.Series(object.reported.bse[~native_fit("object", object).aliased])


@r_function()
def se_ranef(object: Glmer) -> RList:
    """The conditional standard deviations of the random effects, by grouping factor."""
    tables = {}
    for group, modes in ranef(object).items():
        stacks = (
            object.reported.conditional_covariances[term.name]
            for term in object.reported.random_design
            if term.term.group == group
        )
        errors = np.hstack([np.sqrt(stack.diagonal(axis1=1, axis2=2)) for stack in stacks])
        tables[group] = pd.DataFrame(errors, modes.index, modes.columns)
    return RList(tables)


@r_function()
def se_coef(object: Model) -> Any:
    """The standard errors; for ``glmer``, those of ``fixef`` and of each grouping factor."""
    errors = se_fixef(object)
    return RList({"fixef": errors, **se_ranef(object)}) if isinstance(object, Glmer) else errors


@r_function()
def sigma_hat(object: Model) -> float:
    """The residual standard deviation of a normal model."""
    if not native_fit("object", object).response_family.quadratic:
        raise unsupported(f"sigma_hat() of this fit ({object.native.title})", "use summary()")
    return math.sqrt(object.reported.dispersion)


def invlogit(x: Any) -> Any:
    """The probability that has these log odds."""
    return special.expit(x)


def logit(x: Any) -> Any:
    """The log odds of a probability."""
    return special.logit(x)
