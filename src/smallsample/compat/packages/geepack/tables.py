"""``summary``, ``anova``, ``QIC`` and the other methods for ``geeglm`` fits."""

from typing import Any

import numpy as np
import pandas as pd

from smallsample import inference
from smallsample.compat import generics
from smallsample.compat.arguments import alpha_of, match_arg
from smallsample.compat.calls import formula_text
from smallsample.compat.fits import Summary, limits_table, summary_of
from smallsample.compat.packages.geepack import layouts
from smallsample.compat.packages.geepack.fits import Geeglm, with_sandwich
from smallsample.compat.packages.stats.prediction import predict_glm
from smallsample.compat.results import Table
from smallsample.compat.settings import current, flag
from smallsample.compat.signatures import NO_EFFECT, r_function, r_method
from smallsample.compat.tables import in_turn, native_fits, term_table
from smallsample.core.plotting import residual_plot
from smallsample.errors import InputError, warn
from smallsample.inference.comparison import by_size

_MISCOMPUTED = ("gamma",)
_WALD = "Analysis of 'Wald statistic' Table"
_DERIVATIVES = "geepack's sandwich for it is faulty"
_MATERIAL_SHARE = 0.1


class GeeglmSummary(Summary):
    """The summary of a fit by estimating equations."""

    def _text(self) -> str:
        return layouts.summary_text(self)

    def _notes(self) -> list[str]:
        scale = [
            f"The standard error of the scale is rightly {right:.4g}: {_DERIVATIVES}."
            for name, (_, right) in _wrong_errors(self.reported).items()
            if name == "scale"
        ]
        return [*self.reported.notes, *scale]


def upper_tail(p_values: Any) -> Any:
    """R takes the lower tail from 1, which rounds the smallest p-values."""
    return 1 - (1 - p_values) if current().verbatim else p_values


def _errors(fit: Any) -> "pd.Series[float]":
    return pd.Series(np.sqrt(np.diag(fit.moment_covariance)), fit.moment_covariance.index)


def _wrong_errors(reported: Any) -> dict[str, tuple[float, float]]:
    """R's standard error and the right one, for each moment at which they differ materially."""
    pairs = zip(
        _errors(reported).items(), _errors(getattr(reported, "root", reported)), strict=True
    )
    return {str(name): (a, b) for (name, a), b in pairs if abs(a - b) > _MATERIAL_SHARE * b}


@r_method(generics.summary, Geeglm)
def _summary(object: Geeglm) -> Summary:
    fit, geese = object.reported, object.geese
    columns = {"Estimate": fit.params, "Std.err": fit.bse, "Wald": fit.tvalues**2}
    table = pd.DataFrame(columns | {"Pr(>|W|)": upper_tail(fit.pvalues)}).loc[~fit.aliased]
    moments = pd.DataFrame({"Estimate": [fit.scale, *fit.correlations], "Std.err": _errors(fit)})
    if wrong := {name: pair for name, pair in _wrong_errors(fit).items() if name != "scale"}:
        in_r, right = (
            ", ".join(f"{x:.4g}" for x in side) for side in zip(*wrong.values(), strict=True)
        )
        flag(f"The standard error of {', '.join(wrong)}", in_r, right, _DERIVATIVES)
    fields = {name: object[name] for name in ("family", "corstr", "cor.link")}
    fields |= {name: geese[name] for name in ("clusz", "scale.fix", "error")}
    fields |= {"dispersion": moments[:1].set_axis(["(Intercept)"]), "corr": moments[1:]}
    fields |= {"cov.scaled": fit.covariance, "cov.unscaled": fit.covariance}
    return summary_of(object, table, fields, GeeglmSummary)


@r_method(generics.confint, Geeglm)
def _confint(object: Geeglm, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
    return limits_table(object.reported.conf_int(alpha_of(level)), parm, level)


@r_method(
    generics.anova,
    Geeglm,
    usage="object, *others, dispersion=None, test",
    rules={"test": "the test is Wald's"},
)
def _anova(object: Geeglm, *others: Geeglm) -> pd.DataFrame:
    headings = {"df": "Df", "statistic": "X2", "p_value": "P(>|Chi|)"}
    native_fits(object, others)
    fits = [with_sandwich(model.reported) for model in (object, *others)]
    if others:
        formulas = (formula_text(fit.call.arguments["formula"]) for fit in by_size(fits))
        lines = " \n".join(f"Model {number} {text}" for number, text in enumerate(formulas, 1))
        return _rounded(Table.of(in_turn(fits, headings), None, f"{_WALD}\n\n{lines}"))
    lines = f"Model: {object.family.family}, link: {object.family.link}\n"
    lines += f"Response: {object.native.design.response.name}\n"
    heading = f"{_WALD}\n{lines}Terms added sequentially (first to last)\n"
    return _rounded(term_table(inference.anova(fits[0]), headings, heading))


def _rounded(table: Table) -> Table:
    table["P(>|Chi|)"] = upper_tail(table["P(>|Chi|)"])
    return table


@r_method(generics.residuals, Geeglm)
def _residuals(object: Geeglm, type: str = "pearson") -> Any:
    kind = match_arg("type", type, ("pearson", "working", "response", "deviance"))
    if kind != "pearson":
        return object.residuals if kind == "working" else object.reported.residuals(kind)
    # These have the prior weights even where R's fit has ignored them.
    spread = np.sqrt(object.prior_weights / object.reported.row_variances())
    return object.reported.residuals("response") * spread


@r_method(generics.plot, Geeglm)
def _plot(x: Geeglm, ax: Any = None) -> Any:
    return residual_plot(x.fitted_values, x.reported.residuals("pearson"), ax)


@r_function({"tol": NO_EFFECT, "env": NO_EFFECT}, usage="object, *others, tol=None, env=None")
def QIC(object: Geeglm, *others: Geeglm) -> "pd.Series[float] | pd.DataFrame":
    """QIC, QICu, the quasi-likelihood, CIC, the number of coefficients and QICC.

    For several fits the result is a table, with a row for each.
    """
    if not all(isinstance(model, Geeglm) for model in (object, *others)):
        raise InputError("QIC takes results of geeglm. For a fit with a likelihood, use AIC.")
    fits = [model.reported for model in (object, *others)]
    if any((fit.problem.outcome.weights != 1).any() for fit in fits):
        warn(
            "These figures differ from geepack's, which leaves the weights and the numbers of "
            "trials out of the quasi-likelihood."
        )
    if object.family.family.lower() in _MISCOMPUTED:
        warn(
            "These figures differ from geepack's, which takes -y / (mu - log(mu)) for the Gamma "
            "quasi-likelihood, -y / mu - log(mu)."
        )
    if len({fit.nobs for fit in fits}) > 1:
        warn("The fits are not all to the same number of rows, so they cannot be compared.")
    # R's QICC counts the distinct ids, even where its clusters are their runs.
    rows = [m.reported.criteria(clusters=m.native.n_clusters) for m in (object, *others)]
    return pd.DataFrame(rows, index=range(1, len(rows) + 1)) if others else rows[0]


generics.predict.register(Geeglm, predict_glm)
