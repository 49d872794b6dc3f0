"""The R package lmtest: tests of coefficients and of nested models."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import generics
from smallsample.compat.arguments import alpha_of, listed, match_arg, pick
from smallsample.compat.calls import formula_text
from smallsample.compat.fits import Model, limits_table, native_fit
from smallsample.compat.packages.sandwich import estimates_of
from smallsample.compat.packages.stats.htest import Htest, read_side
from smallsample.compat.packages.stats.influence import is_lm
from smallsample.compat.packages.stats.lms import Lm, lm
from smallsample.compat.printing import coefficients_text, short_digits
from smallsample.compat.results import Table
from smallsample.compat.signatures import NO_EFFECT, r_function, r_method
from smallsample.errors import InputError
from smallsample.inference.assumptions import breusch_pagan, durbin_watson
from smallsample.inference.estimates import require_finite
from smallsample.inference.partial import referred
from smallsample.models.fit import Fit
from smallsample.models.hypothesis import wald_statistic

_NAMES = {"name": "a model is shown by its formula"}


class Coeftest(Table):
    """The result of :func:`coeftest`. ``native`` is the fit, with the covariance that was used."""

    def __repr__(self) -> str:
        table = coefficients_text(self, short_digits(2))
        return f"\n{self.columns[2][0]} test of coefficients:\n\n{table}\n"


def _wald_fit(model: Model, vcov: Any, df: Any, **options: Any) -> Fit:
    """A bare fit that has the estimates, the covariance and the reference that were asked for."""
    covariance, fit = estimates_of(model, vcov, **options)[1], model.reported
    if df is None:  # as in R, any glm gets the normal, even with an estimated dispersion
        df = generics.df_residual(model) if is_lm(model) or not fit.sum_of_terms else 0
    if not isinstance(df, int | float | np.number) or math.isnan(df):
        raise InputError(f"df must be a number, not {df!r}.")
    covariance[fit.aliased] = np.nan
    table = pd.DataFrame(covariance, fit.params.index, fit.params.index)
    changed: Fit = replace(fit, covariance=table, df_reference=df if 0 < df < math.inf else None)
    return changed


@r_function(usage="x, vcov_, df, *, save=False, type, cluster, cadjust", rules={"save": None})
def coeftest(x: Model, vcov_: Any = None, df: Any = None, **options: Any) -> Table:
    """Wald tests of the coefficients. ``vcov_`` is a matrix, or a function such as `vcovHC`."""
    fit = _wald_fit(x, vcov_, df, **options)
    law = "z" if fit.df_reference is None else "t"
    columns = {"Estimate": fit.params, "Std. Error": fit.bse, f"{law} value": fit.tvalues}
    table = pd.DataFrame(columns | {f"Pr(>|{law}|)": fit.wald_pvalues})
    return Coeftest.of(table if vcov_ is None else table[~fit.aliased], fit, "")


@r_function(usage="x, parm, level, vcov_, df, *, type, cluster, cadjust")
def coefci(
    x: Model, parm: Any = None, level: float = 0.95, vcov_: Any = None, df: Any = None, **rest: Any
) -> Any:
    """The limits that go with :func:`coeftest`."""
    return _limits(coeftest(x, vcov_, df, **rest), parm, level)


@r_method(generics.confint, Coeftest)
def _limits(object: Coeftest, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
    fit = object.native
    limits = fit.conf_int(alpha_of(level), "wald" if fit.df_reference is None else "t")
    return limits_table(limits.loc[object.index], parm, level)


@r_method(generics.coef, Coeftest)
def _estimates(object: Coeftest) -> Any:
    return object["Estimate"]


def model_text(model: Model) -> str:
    """A fit's formula, as R's tables show it."""
    return formula_text(generics.formula(model))


def _models(first: Model, others: Sequence[Any]) -> list[Model]:
    """Each further model is a fit, or changes the one before: a formula, or terms to drop."""
    native_fit("object", first)
    models = [first]
    for other in others or [". ~ 1"]:
        if not isinstance(other, Model) and not (isinstance(other, str) and "~" in other):
            dropped = pick("A term", listed(other), models[-1].native.design.terms)
            other = " - ".join([". ~ .", *dropped])
        models.append(other if isinstance(other, Model) else _smaller(models[-1], other))
    if len({model.native.nobs for model in models}) > 1:
        raise InputError("The models were not all fitted to the same number of rows.")
    if len({model.native.design.response.name for model in models}) > 1:
        raise InputError("The models do not all have the same response.")
    return models


def _smaller(model: Model, formula: str) -> Model:
    """Fit again, without the rows that only a dropped variable lacks."""
    smaller: Model = generics.update(model, formula)
    if smaller.native.nobs > model.native.nobs:
        rows = model.data.take(model.native.design.rows)
        smaller = generics.update(model, formula, data=rows, subset=None)
    return smaller


def _comparison(title: str, models: Sequence[Model], columns: dict[str, Any]) -> Table:
    lines = [f"Model {number}: {model_text(model)}" for number, model in enumerate(models, 1)]
    table = pd.DataFrame(columns, range(1, len(models) + 1), dtype=float)
    return Table.of(table, [model.native for model in models], "\n".join([title, "", *lines]))


@r_function(_NAMES, usage="object, *others, name=None")
def lrtest(object: Model, *others: Any) -> Table:
    """Likelihood-ratio tests of each model against the one before; alone, against ``~ 1``."""
    models = _models(object, others)
    heights = [generics.logLik(model) for model in models]
    counts = [height.df for height in heights]
    df, gains = (np.diff(values, prepend=np.nan) for values in (counts, heights))
    tests = [referred(abs(own), 2 * abs(gain), None) for own, gain in zip(df, gains, strict=True)]
    p_values = [test.p_value if test.df else float(test.statistic == 0) for test in tests]
    columns = {"#Df": counts, "LogLik": heights, "Df": df, "Chisq": 2 * np.abs(gains)}
    return _comparison("Likelihood ratio test", models, columns | {"Pr(>Chisq)": p_values})


@r_function(_NAMES, usage="object, *others, vcov, test, name=None")
def waldtest(object: Model, *others: Any, vcov: Any = None, test: str | None = None) -> Table:
    """Wald tests of each model against the one before, on the covariance of the larger."""
    models, usual = _models(object, others), "F" if "rank" in object else "Chisq"
    kind = match_arg("test", test or usual, ("F", "Chisq"))
    if len(models) > 2 and not (vcov is None or callable(vcov)):
        raise InputError("To compare more than two models, vcov must be a function.")
    spare, rows = [generics.df_residual(model) for model in models], [(np.nan,) * 3]
    for pair in itertools.pairwise(models):
        smaller, larger = sorted(pair, key=lambda model: int(model.reported.estimated.sum()))
        require_finite(larger.reported)
        inner, outer = (own.reported.params.dropna().index for own in (smaller, larger))
        if not set(inner) < set(outer):
            raise InputError("The models are not nested: one must have all the other's columns.")
        estimates, covariance = estimates_of(larger, vcov)
        own = larger.reported.params.index.isin(outer.difference(inner))
        statistic = wald_statistic(estimates[own], covariance[np.ix_(own, own)])
        reference = generics.df_residual(larger) if kind == "F" else None
        found = referred(int(own.sum()), statistic, reference)
        rows.append((found.df if larger is pair[1] else -found.df, *found[1:]))
    columns = dict(zip(("Df", kind, f"Pr(>{kind})"), zip(*rows, strict=True), strict=True))
    return _comparison("Wald test", models, {"Res.Df": spare} | columns)


def _least_squares(formula: Any, data: Any) -> tuple[Fit, str]:
    fit = native_fit("formula", lm(formula, data) if isinstance(formula, str) else formula, Lm)
    return fit, formula_text(fit.call.arguments["formula"])


@r_function(
    {"varformula": "the model's own columns are used"},
    usage="formula, varformula=None, studentize, data",
)
def bptest(formula: Any, studentize: bool = True, data: Any = None) -> Htest:
    """The Breusch-Pagan test of a constant variance, for an ``lm`` fit or a formula."""
    fit, name = _least_squares(formula, data)
    return Htest.of(breusch_pagan(fit, studentised=bool(studentize)), name)


@r_function(
    {"order_by": "sort the table", "iterations": NO_EFFECT, "tol": NO_EFFECT},
    usage="formula, order_by=None, alternative, iterations=15, exact, tol=1e-10, data",
)
def dwtest(
    formula: Any, alternative: str = "greater", exact: bool | None = None, data: Any = None
) -> Htest:
    """The Durbin-Watson test, for an ``lm`` fit or a formula. It is exact below 100 rows."""
    (fit, name), side = _least_squares(formula, data), read_side(alternative, 0.95)["alternative"]
    test = durbin_watson(fit, side, exact=fit.nobs < 100 if exact is None else exact)
    relation = {"two-sided": "not"}.get(side, f"{side} than")
    claim = f"true autocorrelation is {relation} 0"
    return Htest.of(test, name, {"alternative": claim, "null.value": None})
