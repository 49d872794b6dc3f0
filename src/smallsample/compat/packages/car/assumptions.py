"""``leveneTest``, ``ncvTest`` and ``outlierTest``."""

from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import generics
from smallsample.compat.arguments import match_arg
from smallsample.compat.calls import formula_text
from smallsample.compat.fits import Model, native_fit
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.packages.stats.influence import working_of
from smallsample.compat.packages.stats.lms import Lm
from smallsample.compat.printing import format_number, format_pvalues, matrix_text, short_digits
from smallsample.compat.results import RList, Table
from smallsample.compat.signatures import r_function
from smallsample.errors import DataError, InputError
from smallsample.inference import assumptions
from smallsample.inference.predictors import is_numeric


@r_function(usage="y, group, center, *, data")
def leveneTest(y: Any, group: Any = None, center: Any = "median", data: Any = None) -> Table:
    """Levene's test of equal variances, for values and groups, a formula and its data, or a fit."""
    centre = match_arg("center", getattr(center, "__name__", center), ("median", "mean"))
    if isinstance(y, str | Model):
        given = [group if data is None else data] if isinstance(y, str) else []
        frame = generics.model_frame(y, *given)
        y, groups = frame.iloc[:, 0], frame.iloc[:, 1:]
        if groups.empty or any(is_numeric(column) for _, column in groups.items()):
            raise InputError("Levene's test takes only factors on the right of the formula.")
    elif np.shape(group) != np.shape(y) or np.ndim(y) != 1:
        raise DataError("leveneTest needs one group for each value of y.")
    else:
        groups = pd.DataFrame({"group": np.asarray(group)})
    found, spare = assumptions.levene(y, groups, centre)
    table = pd.DataFrame([found, (spare, np.nan, np.nan)], ["group", " "], dtype=float)
    heading = f"Levene's Test for Homogeneity of Variance (center = {centre})"
    return Table.of(table.set_axis(["Df", "F value", "Pr(>F)"], axis=1), None, heading)


class ChisqTest(RList):
    """The result of :func:`ncvTest`."""

    def _text(self) -> str:
        return (
            f"{self.test} \nVariance formula: ~ {self.formula.removeprefix('~')} \n"
            f"Chisquare = {format_number(self.ChiSquare)}, Df = {self.Df}, "
            f"p = {format_pvalues(self.p, short_digits(2))[0]}"
        )


@r_function()
def ncvTest(model: Lm, var_formula: str | None = None) -> ChisqTest:
    """The score test that the variance changes with the fitted values, or with other terms."""
    fit, working = native_fit("model", model, Lm), working_of(model, "ncvTest")
    if var_formula is None:
        columns = np.asarray(fit.fittedvalues)[:, None]
    else:
        columns = generics.model_matrix(var_formula, model.data.take(fit.design.rows)).to_numpy()
    if len(columns) != fit.design.rows.size:
        raise DataError("var_formula has missing values in rows that the model used.")
    test = assumptions.variance_score(working, columns[fit.outcome.weights > 0])
    fields = {"formula": formula_text(var_formula or "~ fitted.values")}
    figures = {"ChiSquare": test.statistic, "Df": test.df, "p": test.p_value}
    return ChisqTest({**fields, **figures, "test": "Non-constant Variance Score Test"})


class OutlierTest(RList):
    """The result of :func:`outlierTest`, under the row labels of the data."""

    def _text(self) -> str:
        columns = {"rstudent": self.rstudent, "unadjusted p-value": self.p}
        table = pd.DataFrame(columns | {"Bonferroni p": self.bonf_p.where(self.bonf_p <= 1)})
        for name in table.columns[1:]:
            table[name] = [float(f"{value:.{short_digits(2)}g}") for value in table[name]]
        none = (
            f"No Studentized residuals with Bonferroni p < {self.cutoff:g}\nLargest |rstudent|:\n"
        )
        return none * (not self.signif) + matrix_text(table)


@r_function()
def outlierTest(model: Model, cutoff: float = 0.05, n_max: int = 10) -> OutlierTest:
    """The rows whose studentised residuals pass Bonferroni's bound, or else the most extreme."""
    working = working_of(model, "outlierTest")
    normal = type(model) is Glm  # as in R, a subclass such as that of glm.nb gets Student's t
    table = assumptions.outliers(working, None if normal else model.native.df_resid - 1)
    count = int((table["bound"] <= cutoff).sum())
    table = table.head(max(1, min(count, n_max)))
    fields = {"rstudent": table["residual"], "p": table["p_value"]}
    fields["bonf.p"] = table["bound"]
    return OutlierTest(fields | {"signif": count > 0, "cutoff": cutoff})
