"""The results of ``glm``, ``brglm`` and ``bayesglm``, with their summaries and limits."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from smallsample.compat import generics
from smallsample.compat.arguments import NO_TRACE, alpha_of, match_arg, r_function, unsupported
from smallsample.compat.fits import (
    LINEAR_READERS,
    Model,
    Summary,
    by_row,
    coefficient_table,
    limits_table,
    summary_of,
)
from smallsample.compat.results import Readers
from smallsample.errors import AccuracyWarning, warn
from smallsample.models import influence
from smallsample.models.glm import glm

OWN_DISPERSION = "the dispersion is 1, or the residual variance of a normal model"
_ROOTS = "limits are roots of the profile, so there is no grid to set"
_GRID = ("endpoint_tolerance", "max_zoom", "zero_bound", "stepsize", "stdn", "gridsize")


class Glm(Model):
    """The result of :func:`glm` or :func:`bayesglm`."""

    READERS: ClassVar[Readers] = {
        **LINEAR_READERS,
        "residuals": lambda fit: by_row(fit.native, influence.working_residuals(fit.native)),
        "weights": lambda fit: by_row(fit.native, influence.working_weights(fit.native)),
        "deviance": lambda fit: fit.native.deviance,
        "null.deviance": lambda fit: fit.native.null_deviance,
        "aic": lambda fit: fit.native.aic,
        "df.residual": lambda fit: fit.native.df_resid,
        "df.null": lambda fit: fit.native.nobs - fit.native.design.intercept,
        "converged": lambda fit: fit.native.converged and not fit.native.infinite,
    }


class Brglm(Glm):
    """The result of :func:`brglm`."""

    READERS: ClassVar[Readers] = {
        **Glm.READERS,
        "hats": lambda fit: by_row(fit.native, influence.leverages(fit.native)),
        "penalized.deviance": lambda fit: (
            fit.deviance - influence.log_information(fit.native) if fit.native.penalty else None
        ),
    }


@generics.summary.register(Glm)
@r_function(
    {"dispersion": OWN_DISPERSION, "correlation": "use vcov()", "symbolic_cor": "use vcov()"},
    name="summary",
)
def _summary(
    object: Glm, dispersion: Any = None, correlation: bool = False, symbolic_cor: bool = False
) -> Summary:
    fit, covariance = object.native, generics.vcov(object, complete=False)
    shared = ("family", "deviance", "aic", "df.residual", "null.deviance", "df.null")
    fields = {name: object[name] for name in shared}
    fields |= {"deviance.resid": fit.residuals(), "aliased": fit.labelled(fit.aliased)}
    fields |= {"dispersion": fit.dispersion, "df": (object.rank, fit.df_resid, len(fit.params))}
    fields |= {"cov.unscaled": covariance / fit.dispersion, "cov.scaled": covariance}
    return summary_of(object, coefficient_table(fit), fields)


@generics.confint.register(Glm)
@r_function({"trace": NO_TRACE}, name="confint")
def _confint(
    object: Glm, parm: Any = None, level: float = 0.95, trace: bool = False
) -> pd.DataFrame:
    if object.native.method == "cauchy":
        warn("These are Wald limits; R's confint profiles without the prior.", AccuracyWarning)
    return limits_table(object.native.conf_int(alpha_of(level)), parm, level)


@generics.confint.register(Brglm)
@r_function(dict.fromkeys((*_GRID, "scale", "method", "n_interpolations"), _ROOTS), name="confint")
def _confint_brglm(
    object: Brglm,
    parm: Any = None,
    level: float = 0.95,
    verbose: bool = True,
    endpoint_tolerance: float = 0.001,
    max_zoom: int = 100,
    zero_bound: float = 1e-8,
    stepsize: float = 0.5,
    stdn: float = 5,
    gridsize: int = 10,
    scale: bool = False,
    method: str = "smooth",
    ci_method: str = "union",
    n_interpolations: int = 100,
) -> pd.DataFrame:
    """The union, or the mean, of the profile limits with and without the penalty."""
    fit, alpha = object.native, alpha_of(level)
    if fit.link != "logit":
        raise unsupported(f"confint for brglm with the {fit.link} link", "use confint_default()")
    plain = glm(**{**fit.call.arguments, "method": "ml"}).conf_int(alpha, "profile")
    penalised = fit.conf_int(alpha, "profile")
    if match_arg("ci_method", ci_method, ("union", "mean")) == "mean":
        return limits_table((plain + penalised) / 2, parm, level)
    lower, upper = np.minimum(plain, penalised)["lower"], np.maximum(plain, penalised)["upper"]
    return limits_table(pd.concat([lower, upper], axis=1), parm, level)


@generics.residuals.register(Glm)
@r_function(name="residuals")
def _residuals(object: Glm, type: str = "deviance") -> Any:
    kind = match_arg("type", type, ("deviance", "pearson", "working", "response"))
    return object.residuals if kind == "working" else object.native.residuals(kind)


@generics.extractAIC.register(Glm)
@r_function({"scale": OWN_DISPERSION, "k": "the penalty is 2 a parameter"}, name="extractAIC")
def _extract_aic(fit: Glm, scale: float = 0, k: float = 2) -> tuple[int, float]:
    return fit.rank, fit.aic
