"""logistf's tests of coefficients and terms."""

from typing import Any

import pandas as pd

from smallsample import inference
from smallsample.compat import generics
from smallsample.compat.arguments import match_arg, pick
from smallsample.compat.calls import formula_text
from smallsample.compat.fits import native_fit
from smallsample.compat.packages.logistf import printouts
from smallsample.compat.packages.logistf.fits import (
    check_data,
    logistf_control,
)
from smallsample.compat.packages.logistf.results import Logistf, overall_test
from smallsample.compat.printing import matrix_text
from smallsample.compat.results import RList, Table
from smallsample.compat.settings import current
from smallsample.compat.signatures import NO_EFFECT, r_function, r_method
from smallsample.compat.tables import term_table
from smallsample.errors import InputError
from smallsample.formula import parse_formula
from smallsample.formula.terms import expand_terms
from smallsample.inference.scope import Model as TermModel
from smallsample.inference.scope import columns_of
from smallsample.models.glm import GLMFit

FROM_THE_FIT = "that of the fit is used"
_ONLY_RATIOS = {"test": NO_EFFECT}  # R gives the penalised likelihood ratio, whatever is asked


class Restriction(RList):
    """The result of :func:`logistftest`."""

    def _text(self) -> str:
        return printouts.restriction_text(self)


class Comparison(RList):
    """The result of ``anova``."""

    def _text(self) -> str:
        return printouts.comparison_text(self, [self.model1, self.model2])


class Ratios(Table):
    """The result of ``drop1`` or ``add1``, which R prints as a matrix."""

    def __repr__(self) -> str:
        return matrix_text(self)


def check_firth(model: Logistf, firth: bool | None) -> None:
    """Refuse a ``firth`` argument that is not the fit's own."""
    if firth is not None and bool(firth) != model.firth:
        raise InputError(f"firth={firth} does not match the fit; fit with the same value.")


def coefficients_of(fit: Any, formula: str, *, with_intercept: bool) -> list[str]:
    """The coefficients of the terms in a formula such as ``"~ a + b - 1"``, in its order."""
    design, names = fit.design, fit.params.index
    terms = TermModel.of(fit).own(formula)
    chosen = [name for term in terms for name in names[columns_of(design, [term])]]
    if with_intercept and expand_terms(parse_formula(formula), design.source.columns).intercept:
        return [*names[design.assign == 0], *chosen]
    return chosen


@r_function(
    {"weights": FROM_THE_FIT, "control": logistf_control, "modcontrol": FROM_THE_FIT},
    usage="object, test, values, firth, beta0, weights, control, modcontrol",
    keeps_call=True,
)
def logistftest(
    object: Logistf, test: Any = None, values: Any = None, firth: bool | None = None
) -> RList:
    """The likelihood-ratio test that coefficients have given values, by default all slopes at 0.

    ``test`` is a formula, which includes the intercept unless it has ``- 1``, or positions from 1.
    ``values`` are in the same order, with the intercept's first.
    """
    native_fit("object", object, Logistf)
    fit = object.reported
    check_firth(object, firth)
    if isinstance(test, str) and "~" in test:
        test = coefficients_of(fit, test, with_intercept=True)
    names = None if test is None else pick("test", test, object.terms)
    found, full = fit.test(names, values=values), fit.inner.llf
    fields = {"testcov": pd.Series(found.null, dtype=float).reindex(object.terms)}
    fields["loglik"] = pd.Series({"full": full, "null": full - found.statistic / 2})
    p_value = printouts.tail(found.statistic, found.df)
    return Restriction({**fields, "df": found.df, "prob": p_value, "method": object.method}, found)


@r_method(generics.anova, Logistf)
def _anova(
    object: Logistf, fit2: Any = None, formula: str | None = None, method: str = "nested"
) -> RList:
    fit, method = object.reported, match_arg("method", method, ("nested", "PLR"))
    if (fit2 is None) == (formula is None):
        raise InputError("Give fit2, or a formula with the terms to leave out.")
    others = [] if fit2 is None else [native_fit("fit2", fit2)]
    if others and type(fit2.reported) is type(fit):
        others = [fit2.reported]
    elif others:  # they were made under different options
        fit = object.native
    plain = isinstance(fit, GLMFit)  # without a penalty the two methods are the same
    found = inference.anova(fit, *others, drop=formula, method="nested" if plain else method)
    row, larger = found.to_frame().iloc[-1], max(overall_test(item) for item in (fit, *others))[1]
    ratios = found.ratios or (larger, larger - row["statistic"])
    fields = {"chisq": row["statistic"], "df": abs(int(row["df"])), "pval": row["p_value"]}
    smaller_first = plain and row["df"] > 0  # the order of an analysis of deviance
    models = found.models[::-1] if smaller_first else found.models
    if current().verbatim:
        if object.flic and len(others) == 0:  # R takes FLIC's own likelihood here
            whole = 2 * (object.loglik["full"] - object.loglik["null"])
            ratios = (whole, whole - row["statistic"])
        fields["pval"] = printouts.tail(row["statistic"], fields["df"])
        models = tuple(map(formula_text, (models[0], formula or models[1])))
    fields |= {"method": method, "model1": models[0], "model2": models[1]}
    return Comparison(fields | {"PLR1": ratios[0], "PLR2": ratios[1]}, found)


def _ratio_table(found: inference.TermTests) -> Table:
    table = term_table(found, {"statistic": "ChiSq", "df": "df", "p_value": "P-value"})
    table["P-value"] = printouts.from_one(table["P-value"])
    return Ratios.of(table.drop(index="<none>", errors="ignore"), found)


@r_method(generics.drop1, Logistf, rules=_ONLY_RATIOS)
def _drop1(object: Logistf, scope: Any = None, data: Any = None, test: str = "PLR") -> Table:
    check_data(object, data)
    terms = object.native.design.terms if scope is None else scope
    return _ratio_table(inference.drop1(object.reported, terms))


@r_method(generics.add1, Logistf, rules=_ONLY_RATIOS)
def _add1(object: Logistf, scope: Any = None, data: Any = None, test: str = "PLR") -> Table:
    table = object.data if data is None else data
    return _ratio_table(inference.add1(object.reported, scope, data=table))
