"""``glht`` and ``parm``: a family of hypotheses on a model's estimates."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import generics
from smallsample.compat.arguments import match_arg
from smallsample.compat.fits import Model
from smallsample.compat.packages.multcomp import printouts
from smallsample.compat.packages.multcomp.hypotheses import (
    Deferred,
    describe,
    native_contrasts,
    read_hypotheses,
)
from smallsample.compat.packages.sandwich import estimates_of
from smallsample.compat.results import RList
from smallsample.compat.settings import quietly
from smallsample.compat.signatures import r_function, r_method
from smallsample.core.checks import check_count, check_number
from smallsample.errors import InputError, SeparationError, VerbatimWarning, warn
from smallsample.models.fit import Fit
from smallsample.models.given import GivenEstimates, check_covariance
from smallsample.models.statsmodels_fits import as_fit, is_least_squares
from smallsample.simultaneous import SimultaneousIntervals, simultaneous


class Glht(RList):
    """The result of :func:`glht`, and of ``summary`` and ``confint`` on it."""

    def _text(self) -> str:
        if "confint" in self:
            return printouts.intervals_text(self)
        if "test" in self and "pvalues" in self.test:
            return printouts.tests_text(self)
        return printouts.hypotheses_text(self)


class Parm(RList):
    """The result of :func:`parm`."""

    def _text(self) -> str:
        return repr(dict(self))


@r_function()
def parm(coef: Any, vcov: Any, df: int = 0) -> Parm:
    """Estimates and their covariance matrix, to stand for a model in :func:`glht`."""
    given = GivenEstimates.of(coef, vcov, check_count("df", df, minimum=0) or None)
    return Parm({"coef": given.params, "vcov": given.covariance, "df": df}, given)


@r_function(usage="model, linfct=None, alternative, rhs, *, df, coef_, vcov_")
def glht(
    model: Any,
    linfct: Any,
    alternative: str | None,
    rhs: Any,
    df: int | None,
    coef_: Any,
    vcov_: Any,
) -> Glht:
    """General linear hypotheses, from :func:`mcp`, a matrix, or text such as ``"b - a = 0"``.

    ``alternative`` is by default ``"two.sided"``, or what ``<=`` or ``>=`` in the text implies.
    As in R, the reference is t for a linear model, from ``lm`` or statsmodels' OLS or WLS, and
    normal for every other, a normal ``glm`` among them. ``df`` overrides that; 0 is the normal.
    ``coef`` and ``vcov`` replace the model's own: each is the figures, or a function of the model.
    """
    fit = as_fit(model)
    family = linfct.read(model) if isinstance(linfct, Deferred) else read_hypotheses(linfct, fit)
    if df is None:
        df = round(fit.df_reference or 0) if isinstance(model, Parm) else 0
        df = round(fit.df_resid) if is_least_squares(model) else df
    sides = {side.replace("-", ".") for side in family.alternatives}
    if alternative is not None:
        chosen = match_arg("alternative", alternative, ("two.sided", "less", "greater"))
        sides = sides - {"two.sided"} | {chosen}
    if len(sides) > 1:
        raise InputError(f"The hypotheses mix the alternatives {' and '.join(sorted(sides))}.")
    if rhs is not None:
        family = dataclasses.replace(family, nulls=_read_rhs(rhs, family.nulls))
    for note in family.notes:
        warn(note)
    side = sides.pop() if sides else "two.sided"
    given = [value(model) if callable(value) else value for value in (coef_, vcov_)]

    def intervals(source: Fit) -> SimultaneousIntervals:
        source, notes = _with_given(source, check_count("df", df, minimum=0), *given)
        found = simultaneous(
            source, native_contrasts(family, fit), alternative=side.replace(".", "-")
        )
        return dataclasses.replace(found, notes=(*family.notes, *notes, *found.notes))

    shown = getattr(model, "reported", fit)
    native = reported = intervals(shown)
    if shown is not fit:
        try:
            with quietly():
                native = intervals(fit)
        except SeparationError as error:
            warn(note := f"These are R's figures, and they are wrong. {error}", VerbatimWarning)
            native = reported = dataclasses.replace(reported, notes=(*reported.notes, note))
    used = reported.call.arguments["fit"]
    fields = {"model": model, "linfct": reported.contrasts, "rhs": family.nulls}
    fields |= {"coef": used.params, "vcov": used.covariance, "df": df, "alternative": side}
    return Glht(fields | describe(linfct), native, reported=reported)


def _with_given(fit: Fit, df: int, coef: Any, vcov: Any) -> tuple[Fit, Sequence[str]]:
    """The fit with other degrees of freedom, estimates or covariance, and a note that says so."""
    changes: dict[str, Any] = (
        {} if fit.df_reference == (df or None) else {"df_reference": df or None}
    )
    names, kept = fit.params.index, ~fit.aliased
    if coef is not None:
        values = np.array([check_number("coef", one) for one in pd.Series(coef).dropna().tolist()])
        if len(values) != kept.sum():
            raise InputError(f"coef has {len(values)} values, for {kept.sum()} coefficients.")
        changes["params"] = pd.Series(values, names[kept]).reindex(names)
    if vcov is not None:
        check_covariance(matrix := estimates_of(Model({}, fit), vcov)[1])
        changes["covariance"] = pd.DataFrame(matrix, names, names)
    what = " and ".join(["estimates"] * (coef is not None) + ["variances"] * (vcov is not None))
    notes = [f"The {what} are those given to glht, and not the fit's own."] if what else []
    return dataclasses.replace(fit, **changes) if changes else fit, notes


def _read_rhs(rhs: Any, written: Any) -> Any:
    values = [check_number("rhs", value) for value in np.ravel(rhs).tolist()]
    if written.any():
        raise InputError("Give the right sides in the hypotheses or as rhs, not both.")
    if len(values) not in (1, len(written)):
        raise InputError(f"rhs has {len(values)} values, for {len(written)} hypotheses.")
    return np.resize(values, len(written))


@r_method(generics.coef, Glht)
def _coef(object: Glht, rhs: bool = False) -> "pd.Series[float]":
    family = object.reported
    return pd.Series(family.null if rhs else family.link_estimate, object.linfct.index, copy=True)


@r_method(generics.vcov, Glht)
def _vcov(object: Glht) -> Any:
    return object.reported.cov_contrasts()


@r_method(generics.plot, Glht)
def _plot(x: Glht) -> Any:
    return x.reported.plot()
