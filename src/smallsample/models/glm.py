"""Generalised linear models by maximum likelihood, bias reduction or a Cauchy prior."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import check_choice
from smallsample.core.record import record
from smallsample.core.types import Bools, Floats
from smallsample.errors import AccuracyWarning, InputError, SeparationWarning, warn
from smallsample.models.families import get_family
from smallsample.models.generalised import GeneralisedFit, convergence_notes
from smallsample.models.inputs import record_model
from smallsample.models.kernel.solve import METHODS, solve
from smallsample.models.penalised import fit_penalised
from smallsample.models.problem import Problem
from smallsample.models.separation import REMEDIES, describe, find_limit

_METHOD_NAMES = {
    "ml": "maximum likelihood",
    "firth": "mean bias reduction",
    "cauchy": "Cauchy priors",
}
# With these links, reducing the bias is the same as Jeffreys' penalty.
_JEFFREYS_LINKS = ("logit", "log")
_NO_VARIANCE = "No residual degrees of freedom are left, so the variance cannot be estimated."
_EXACT_FIT = (
    "The model fits the response exactly, so the standard errors, limits and p-values reflect "
    "nothing but rounding."
)


@record
class GLMFit(GeneralisedFit):
    """The result of :func:`glm`.

    ``llf`` is the unpenalised log-likelihood at the estimate. ``infinite`` names the coefficients
    of a maximum likelihood fit that separation leaves without a finite estimate: ``params`` holds
    ``inf`` or ``-inf`` for them, or NaN if the data leave even the sign open.
    """

    method: str = "ml"
    deviance: float
    dispersion: float = 1.0
    infinite: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def title(self) -> str:
        family, method = self.family.capitalize(), _METHOD_NAMES[self.method]
        return f"{family} regression, {self.link} link, by {method}"

    @property
    def penalty(self) -> float | None:
        if self.method == "ml" or self.family == "gaussian":
            return 0.0
        return 0.5 if self.method == "firth" and self.link in _JEFFREYS_LINKS else None

    @property
    def default_interval(self) -> str:
        return "profile" if self.method == "ml" else "wald"

    @property
    def aliased(self) -> Bools:
        missing = np.isnan(self.params.to_numpy())
        return missing & ~self.params.index.isin(list(self.infinite)) if self.infinite else missing

    @cached_property
    def problem(self) -> Problem:
        family = get_family(self.family, self.link)
        return Problem.of(self.design, family, keep_aliased=self.method == "cauchy")

    @cached_property
    def _full_rank_problem(self) -> Problem:
        own = self.problem
        return Problem.of(self.design, own.family) if self.method == "cauchy" else own

    def profile(self, alpha: float) -> Floats:
        if self.family == "gaussian":  # R holds the variance at its estimate, so this is quadratic
            return self.conf_int(alpha, "wald").to_numpy()
        return super().profile(alpha)

    def linear_predictor(self, new_data: Any = None) -> Floats:
        if not self.infinite or self.limit is None:
            return super().linear_predictor(new_data)
        if new_data is None:
            return self.limit.predictor
        matrix, offset = self.design.new_matrix(new_data)
        return self.limit.values(matrix[:, ~self.aliased]) + offset

    @property
    def aic(self) -> float:
        """Akaike's criterion; the Gaussian's variance counts as a parameter."""
        return 2 * (self.nobs - self.df_resid + (self.family == "gaussian") - self.llf)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with the offset and at most an intercept."""
        problem, eta = self.problem, self.design.offset
        if self.design.intercept:
            outcome, method = problem.outcome, self.method
            if method == "cauchy" and not eta.any():  # bayesglm refits only if there is an offset
                method = "ml"
            ones = np.ones((len(eta), 1))
            null = solve(
                ones, outcome.y, outcome.weights, eta, problem.family, method=method, intercept=0
            )
            eta = eta + (np.inf if null.separated[0] else null.coefficients[0, 0])
        return float(_deviances(problem, eta).sum())

    def residuals(self, kind: str = "deviance") -> pd.Series[float]:
        """``"deviance"``, ``"pearson"`` or ``"response"`` residuals of the fitted rows."""
        check_choice("kind", kind, ("deviance", "pearson", "response"))
        problem, eta = self.problem, self.linear_predictor()
        mean = problem.family.link.inverse(eta)
        values = problem.outcome.y - mean
        if kind == "deviance":
            values = np.sign(values) * np.sqrt(_deviances(problem, eta))
        elif kind == "pearson":
            variance = np.maximum(problem.family.variance(mean), np.finfo(float).tiny)
            values = values * np.sqrt(problem.outcome.weights) / np.sqrt(variance)
        return pd.Series(values, index=self.design.index)

    def details(self) -> Sequence[tuple[str, object]]:
        return [
            *super().details(),
            ("Deviance", f"{self.deviance:.6g} on {self.df_resid} degrees of freedom"),
            ("Log-likelihood", self.llf),
            *([("Residual variance", self.dispersion)] if self.family == "gaussian" else []),
        ]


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
    """Fit a generalised linear model to an R formula and a table, or to arrays ``(y, X)``.

    ``family`` is ``"binomial"`` (``link`` ``"logit"``, ``"probit"`` or ``"cloglog"``),
    ``"poisson"`` or ``"gaussian"``. ``method`` is ``"ml"`` (as ``stats::glm``), ``"firth"``
    (brglm2's mean bias reduction) or ``"cauchy"`` (``arm::bayesglm`` at its defaults). ``weights``
    and ``offset`` are column names or arrays. A matrix ``X`` is used as given, with no intercept
    added.
    """
    distribution = get_family(family, link)
    if check_choice("method", method, METHODS) == "cauchy" and family == "gaussian":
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
    problem = Problem.of(design, distribution, keep_aliased=method == "cauchy")
    notes = design.notes
    if method == "firth" and distribution.link.name in _JEFFREYS_LINKS:
        mode = fit_penalised(problem, 0.5, as_logistf=False)
        solved, notes = mode.solved, notes + mode.notes
    else:
        solved = problem.solve(method)
    limit = find_limit(problem) if solved.separated[0] else None
    if limit is None:
        estimates, covariance = solved.coefficients[0], solved.covariance[0]
        eta, converged = solved.likelihood.predictor(solved.points)[0], bool(solved.converged[0])
    else:
        (estimates, covariance), eta, converged = (
            limit.estimates(),
            limit.predictor,
            limit.converged,
        )
        notes += (f"{describe(limit.infinite)} {REMEDIES[family]}",)
        warn(notes[-1], SeparationWarning)
    deviance, spare = float(_deviances(problem, eta).sum()), problem.nobs - len(estimates)
    dispersion = 1.0 if family != "gaussian" else deviance / spare if spare else np.nan
    if np.isnan(dispersion) or (family == "gaussian" and _fits_exactly(problem, deviance)):
        notes += (_EXACT_FIT if spare else _NO_VARIANCE,)
        warn(notes[-1], AccuracyWarning)
    params, labelled = problem.label(estimates, covariance * dispersion)
    fit = GLMFit(
        call=call,
        params=params,
        covariance=labelled,
        llf=_log_likelihood(problem, deviance),
        nobs=problem.nobs,
        n_dropped=design.n_dropped,
        converged=converged,
        family=family,
        link=distribution.link.name,
        df_reference=spare if family == "gaussian" and method == "ml" else None,
        method=method,
        deviance=deviance,
        dispersion=dispersion,
        infinite={} if limit is None else limit.infinite,
        notes=notes + convergence_notes(converged),
    )
    vars(fit).update(design=design, problem=problem, **({"limit": limit} if method == "ml" else {}))
    return fit


def _deviances(problem: Problem, eta: Floats) -> Floats:
    """Each row's share of the deviance; a row at an infinite predictor is fitted perfectly."""
    outcome, finite = problem.outcome, np.isfinite(eta)
    loglik = problem.family.pointwise(np.where(finite, eta, 0.0), outcome.y).loglik
    gap = np.maximum(problem.family.saturated(outcome.y) - loglik, 0.0)
    return np.where(finite, 2 * outcome.weights * gap, 0.0)


def _fits_exactly(problem: Problem, deviance: float) -> bool:
    """Whether the residuals of least squares are no larger than the rounding of the response."""
    return bool(deviance <= 1e-29 * (problem.outcome.weights @ problem.outcome.y**2))


def _log_likelihood(problem: Problem, deviance: float) -> float:
    outcome, count = problem.outcome, problem.nobs
    if problem.family.name != "gaussian":
        best = float(outcome.weights @ problem.family.saturated(outcome.y))
        return best - deviance / 2 + outcome.constant
    with np.errstate(divide="ignore"):
        spread = count * (np.log(2 * np.pi * deviance / count) + 1)
    return float(np.log(outcome.weights[outcome.weights > 0]).sum() - spread) / 2
