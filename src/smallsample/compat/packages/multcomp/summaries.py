"""``summary``, ``confint``, ``cftest`` and ``cld`` for the result of ``glht``."""

import dataclasses
import itertools
import string
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import generics, printing
from smallsample.compat.arguments import alpha_of, match_arg, pick, unsupported
from smallsample.compat.packages.multcomp.hypotheses import factor_named
from smallsample.compat.packages.multcomp.results import Glht, Parm, glht
from smallsample.compat.results import RList
from smallsample.compat.settings import current
from smallsample.compat.signatures import r_function, r_method
from smallsample.core.checks import check_alpha, check_number
from smallsample.errors import InputError, warn
from smallsample.inference.multiplicity import ADJUSTMENTS, p_adjust
from smallsample.models.statsmodels_fits import as_fit
from smallsample.simultaneous import SimultaneousIntervals, simultaneous
from smallsample.simultaneous.contrasts import factor_levels
from smallsample.simultaneous.family_tests import STEP_DOWN, global_test, step_down
from smallsample.simultaneous.letters import letter_matrix

_SINGLE_STEP = {"single-step": "exact", "bonferroni": "bonferroni"}
_SAMPLING = ("maxpts", "abseps", "releps", "algorithm")  # of R's integration; ours has its own


@r_function(swallows=_SAMPLING)
def adjusted(type: str = "single-step") -> RList:
    """The adjustment of p-values for ``summary(glht(...), test=)``."""
    return RList({"type": match_arg("type", type, ("single-step", *STEP_DOWN, *ADJUSTMENTS))})


@r_function()
def univariate() -> RList:
    """Unadjusted p-values, for ``summary(glht(...), test=)``."""
    return RList({"type": "univariate"})


@r_function()
def Ftest() -> RList:
    """The F test of all the hypotheses together, for ``summary(glht(...), test=)``."""
    return RList({"type": "F"})


@r_function()
def Chisqtest() -> RList:
    """Wald's test of all the hypotheses together, for ``summary(glht(...), test=)``."""
    return RList({"type": "Chisq"})


@r_function(swallows=_SAMPLING)
def adjusted_calpha() -> RList:
    """The simultaneous critical value, for ``confint(glht(...), calpha=)``."""
    return RList({"calpha": "exact"})


@r_function()
def univariate_calpha() -> RList:
    """The critical value of one interval, for ``confint(glht(...), calpha=)``."""
    return RList({"calpha": "pointwise"})


def _redone(result: Glht, method: str, alpha: float) -> tuple[Any, SimultaneousIntervals]:
    """The native and the reported intervals, by another method or at another level."""

    def redo(own: SimultaneousIntervals) -> SimultaneousIntervals:
        if (own.method, own.alpha) == (method, alpha):
            return own
        found = simultaneous(**{**own.call.arguments, "method": method, "alpha": alpha})
        return dataclasses.replace(found, notes=tuple(dict.fromkeys(own.notes + found.notes)))

    native = redo(result.native)
    return native, native if result.reported is result.native else redo(result.reported)


def _extended(result: Glht, fields: Mapping[str, Any], native: Any, reported: Any) -> Glht:
    kept = {name: result[name] for name in result if name not in ("test", "confint")}
    return Glht({**kept, **fields}, native, reported=reported)


@r_method(generics.summary, Glht)
def _summary(object: Glht, test: Any = None) -> Glht:
    test = adjusted() if test is None else test
    if not (isinstance(test, RList) and "type" in test):
        raise unsupported(f"test={test!r}", "use adjusted(), univariate(), Ftest() or Chisqtest()")
    native, family = _redone(object, _SINGLE_STEP.get(test.type, "pointwise"), 0.05)
    columns = {"coefficients": family.link_estimate, "sigma": family.std_error}
    columns["tstat"] = family.statistic
    if test.type in STEP_DOWN:
        columns["pvalues"] = step_down(family, test.type)
    elif test.type in (*_SINGLE_STEP, "univariate"):
        columns["pvalues"] = family.p_value
    elif test.type in ADJUSTMENTS:
        columns["pvalues"] = p_adjust(family.p_value, test.type)
    found = {name: pd.Series(values, family.contrasts.index) for name, values in columns.items()}
    rest = {"type": test.type} if "pvalues" in found else _global(object, family, test.type)
    return _extended(object, {"test": RList({**found, **rest})}, native, family)


def _global(result: Glht, family: SimultaneousIntervals, kind: str) -> dict[str, Any]:
    """As in R, the F test of a fit with a normal reference has its residual degrees of freedom."""
    df = None
    if kind == "F" and not isinstance(result.model, Parm):
        df = result.df or family.call.arguments["fit"].df_resid
    elif kind == "F" and (df := result.df or None) is None:
        warn("There are no residual degrees of freedom, so this is the chi-squared test.")
    statistic, rank, p_value = global_test(family, df)
    fields = {"pvalue": p_value, "type": "Chisq" if df is None else "F", "SSH": statistic}
    return fields | {"fstat": statistic / rank, "df": (rank,) if df is None else (rank, df)}


@r_method(
    generics.confint,
    Glht,
    rules={"parm": "take rows of the table; all hypotheses set the critical value"},
)
def _confint(object: Glht, parm: Any = None, level: float = 0.95, calpha: Any = None) -> Glht:
    calpha = adjusted_calpha() if calpha is None else calpha
    chosen = isinstance(calpha, RList) and "calpha" in calpha
    native, family = _redone(object, calpha.calpha if chosen else "pointwise", alpha_of(level))
    sign = -1 if current().verbatim and object.alternative == "greater" else 1  # R's convention
    if not chosen:
        if (value := sign * check_number("calpha", calpha)) <= 0:
            wanted = "positive" if sign > 0 else "negative, as in R, for lower limits"
            raise InputError(f"calpha must be {wanted}, not {calpha!r}.")
        family = dataclasses.replace(family, critical_value=value)
    lower, upper = family.link_limits()
    columns = {"Estimate": family.link_estimate, "lwr": lower, "upr": upper}
    table = pd.DataFrame(columns, family.contrasts.index)
    table.attrs = {"conf.level": level, "calpha": sign * family.critical_value}
    return _extended(object, {"confint": table}, native, family)


@r_function()
def cftest(model: Any, parm: Any = None, test: Any = None) -> Any:
    """The z or t tests of some coefficients, by default of all and with no adjustment."""
    fit = as_fit(model)
    names = pd.Index(fit.params.index)
    rows = pd.DataFrame(np.eye(len(names)), names, names)
    family = glht(model, rows.loc[pick("parm", parm, list(names[~fit.aliased]))])
    return generics.summary(family, univariate() if test is None else test)


class Cld(RList):
    """The result of :func:`cld`. The letters are at ``mcletters.Letters``."""

    def _text(self) -> str:
        return printing.vector_text(self.mcletters.Letters.map('"{}"'.format))


cld = generics.Generic("cld", "Letters for means, which share one unless they differ.")


@r_method(cld, object)
def _cld(object: Glht, level: float = 0.05, decreasing: bool = False) -> Cld:
    """Letters for the levels of a factor, which share one unless Tukey's comparison parts them."""
    if not isinstance(object, Glht) or object.get("type") != "Tukey":
        raise InputError("cld needs a result of glht with mcp(factor='Tukey'), for one factor.")
    if "confint" in object:
        evidence = np.maximum(object.confint["lwr"], -object.confint["upr"])
    else:
        tested = object if "pvalues" in object.get("test", ()) else generics.summary(object)
        evidence = check_alpha(level) - tested.test.pvalues
    if evidence.hasnans:
        raise InputError("cld needs every comparison, and some cannot be estimated.")
    fit = object.reported.call.arguments["fit"]
    levels = factor_levels(factor_named(object.focus[0], fit), fit)
    pairs = itertools.compress(itertools.combinations(range(len(levels)), 2), evidence > 0)
    matrix = letter_matrix(len(levels), pairs)[:, :: -1 if decreasing else 1]
    alphabet = (
        dots * "." + letter for dots in itertools.count() for letter in string.ascii_letters
    )
    table = pd.DataFrame(matrix, levels, list(itertools.islice(alphabet, matrix.shape[1])))
    letters = {
        name: pd.Series(["".join(map(write, table.columns, row)) for row in matrix], levels)
        for name, write in {
            "Letters": lambda letter, has: letter * bool(has),
            "monospacedLetters": lambda letter, has: letter if has else " " * len(letter),
        }.items()
    }
    fields = {"xname": object.focus[0], "signif": evidence > 0}
    return Cld({**fields, "mcletters": RList({**letters, "LetterMatrix": table})}, object.native)
