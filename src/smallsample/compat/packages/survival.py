"""``clogit`` of the R package survival."""

import math
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from smallsample.compat import generics
from smallsample.compat.arguments import alpha_of, match_arg, unsupported
from smallsample.compat.calls import broken, formula_text
from smallsample.compat.fits import Model, Summary, by_row, limits_table, summary_of
from smallsample.compat.frames import read_input
from smallsample.compat.printing import (
    coefficients_text,
    format_number,
    format_pvalues,
    matrix_text,
    short_digits,
)
from smallsample.compat.results import LogLik, Readers, RList, Table
from smallsample.compat.signatures import r_function, r_method
from smallsample.compat.tables import native_fits, term_table
from smallsample.errors import DataError
from smallsample.formula import Call, parse_formula, walk
from smallsample.inference import TermTests, add1, anova, drop1, matched
from smallsample.inference.estimates import std_errors
from smallsample.inference.tables import chi_squared
from smallsample.models.conditional import clogit as native_clogit


class Clogit(Model):
    """The result of :func:`clogit`."""

    READERS: ClassVar[Readers] = {
        **Model.READERS,
        "var": lambda fit: np.nan_to_num(fit.native.covariance.to_numpy(), posinf=np.inf),
        "loglik": lambda fit: np.array([matched.at_null(fit.native)[0], fit.native.llf]),
        "score": lambda fit: matched.at_null(fit.native)[1],
        "wald.test": lambda fit: _wald(fit.native),
        "linear.predictors": lambda fit: (
            fit.native.predict(scale="link") - fit.means @ fit.native.params.fillna(0.0)
        ),
        "residuals": lambda fit: by_row(
            fit.native, fit.native.outcome.y - matched.expected_cases(fit.native)
        ),
        "means": lambda fit: _means(fit.native),
        "n": lambda fit: fit.native.nobs,
        "nevent": lambda fit: int(fit.native.outcome.y.sum()),
        "concordance": lambda fit: pd.Series(
            matched.concordance(fit.native),
            ["concordant", "discordant", "tied.x", "concordance", "std"],
        ),
    }

    def _text(self) -> str:
        table = _coefficients(self).set_axis(["coef", "exp(coef)", "se(coef)", "z", "p"], axis=1)
        test, digits = _overall(self)["logtest"], short_digits()
        return "\n".join([
            f"Call:\n{self.call.text().replace('formula = ', '', 1)}\n",
            coefficients_text(table, has_p=True, with_stars=False),
            f"\nLikelihood ratio test={format_number(round(test['test'], 2))}  on {test['df']:g} "
            f"df, p={format_pvalues(test['pvalue'], digits)[0]}",
            _counts(self),
        ])  # fmt: skip


class ClogitSummary(Summary):
    """The result of ``summary`` on a `Clogit`."""

    def _text(self) -> str:
        concordance, error = (format_number(round(value, 3)) for value in self.concordance)
        names = {"logtest": "Likelihood ratio test", "waldtest": "Wald test"}
        tests = [
            f"{name:21}= {format_number(round(self[key]['test'], 2))}  on {self[key]['df']:g} df,"
            f"   p={format_pvalues(self[key]['pvalue'], max(1, short_digits() - 4))[0]}"
            for key, name in (names | {"sctest": "Score (logrank) test"}).items()
        ]
        formula, method = generics.formula(self.of), self.of.method
        call = f'coxph(formula = {formula}, data = data, method = "{method}")'
        return "\n".join([
            f"Call:\n{broken(call)}\n\n  {_counts(self.of)}\n",
            coefficients_text(self.coefficients) + "\n",
            matrix_text(self.conf_int, short_digits()) + "\n",
            f"Concordance= {concordance}  (se = {error} )",
            *tests,
        ])  # fmt: skip


@r_function(
    {"weights": "the exact conditional likelihood has none"},
    usage="formula, data=None, weights, subset, na_action, method, *, ties",
    keeps_call=True,
)
def clogit(formula: str, method: str = "exact", ties: str | None = None, **frame: Any) -> Clogit:
    """Conditional logistic regression, with the matched sets as ``strata(set)`` in the formula.

    The approximate methods are taken where they are exact: with one case in each stratum.
    """
    kind = match_arg("method", ties or method, ("exact", "approximate", "efron", "breslow"))
    given = read_input(formula, linear=False, **frame)
    called = {node.function for node in walk(parse_formula(formula).rhs) if isinstance(node, Call)}
    if "cluster" in called:
        raise unsupported("cluster() in clogit", "there is no robust variance for it")
    native = given.fit(native_clogit, {})
    if native.design.response is not None and native.design.response.values.ndim > 1:
        raise unsupported("A cbind() response in clogit", "R takes none; use ss.clogit()")
    if kind != "exact" and np.bincount(native.design.strata[0], native.outcome.y).max() > 1:
        raise unsupported(
            f"clogit's method {kind!r} with several cases in a stratum", "use method='exact'"
        )
    method = kind.replace("approximate", "breslow")
    return Clogit({"data": given.data, "method": method, "formula": formula}, native)


def _wald(fit: Any) -> float:
    return math.nan if fit.infinite else float(fit.test(method="wald").statistic)


def _means(fit: Any) -> Any:
    """R leaves a column of zeros and ones uncentred."""
    matrix = fit.design.matrix
    return fit.labelled(np.where(np.isin(matrix, (-1, 0, 1)).all(axis=0), 0.0, matrix.mean(axis=0)))


def _counts(model: Clogit) -> str:
    missing = f"\n   ({model.missing_note()})" * bool(model.missing_note())
    return f"n= {model.n}, number of events= {model.nevent} {missing}"


def _coefficients(model: Clogit) -> pd.DataFrame:
    fit = model.native
    columns = {"coef": fit.params, "exp(coef)": np.exp(fit.params)}
    columns["se(coef)"] = fit.bse.mask(fit.aliased, 0.0)
    return pd.DataFrame(columns | {"z": fit.tvalues, "Pr(>|z|)": fit.wald_pvalues})


def _overall(model: Clogit) -> dict[str, Any]:
    df, gain = int(model.native.estimated.sum()), 2 * float(np.diff(model.loglik)[0])
    return {
        name: pd.Series({"test": value, "df": df, "pvalue": chi_squared(df, value).p_value})
        for name, value in (
            ("logtest", gain),
            ("sctest", model.score),
            ("waldtest", model.wald_test),
        )
    }


@r_method(generics.summary, Clogit, usage="object, conf_int, scale=1")
def _summary(object: Clogit, conf_int: float = 0.95) -> Summary:
    fit, tests = object.native, _overall(object)
    tests["waldtest"]["test"] = round(tests["waldtest"]["test"], 2)
    limits, level = np.exp(_limits(object, level=conf_int)), f".{round(100 * conf_int, 2):g}"
    ratios = pd.DataFrame({"exp(coef)": np.exp(fit.params), "exp(-coef)": np.exp(-fit.params)})
    ratios[[f"lower {level}", f"upper {level}"]] = np.asarray(limits)
    shares = -np.expm1(np.array([-tests["logtest"]["test"], 2 * object.loglik[0]]) / object.n)
    fields = {name: object[name] for name in ("n", "nevent", "loglik")} | tests
    fields |= {"conf.int": ratios, "rsq": pd.Series(shares, ["rsq", "maxrsq"])}
    fields["concordance"] = object.concordance.iloc[-2:].set_axis(["C", "se(C)"])
    return summary_of(object, _coefficients(object), fields, ClogitSummary)


@r_method(generics.confint, Clogit)
def _limits(object: Clogit, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
    return limits_table(object.native.conf_int(alpha_of(level), "wald"), parm, level)


@r_method(generics.formula, Clogit)
def _formula(x: Clogit) -> str:
    left, _, right = formula_text(x.formula).partition(" ~ ")
    return f"Surv(rep(1, {len(x.data)}L), {left}) ~ {right}"


@r_method(generics.nobs, Clogit)
def _nobs(object: Clogit) -> Any:
    return object.nevent


@r_method(generics.df_residual, Clogit)
def _df_residual(object: Clogit) -> int:
    return int(object.nevent - object.native.estimated.sum())


@r_method(generics.logLik, Clogit)
def _log_likelihood(object: Clogit) -> LogLik:
    return LogLik.of(object.native.llf, int(object.native.estimated.sum()), object.nevent)


@r_method(generics.fitted, Clogit)
def _fitted(object: Clogit) -> Any:
    return object.linear_predictors


@r_method(generics.residuals, Clogit)
def _residuals(object: Clogit, type: str = "martingale") -> Any:
    match_arg("type", type, ("martingale",))
    return object.residuals


@r_method(generics.predict, Clogit)
def _predict(
    object: Clogit,
    newdata: Any = None,
    type: str = "lp",
    se_fit: bool = False,
    reference: str = "strata",
) -> Any:
    fit, kind = object.native, match_arg("type", type, ("lp", "risk", "expected"))
    centre = match_arg("reference", reference, ("strata", "sample", "zero"))
    if kind == "expected":
        if newdata is not None or se_fit:
            raise unsupported("type='expected' with newdata or se_fit", "use type='risk'")
        return by_row(fit, matched.expected_cases(fit))
    rows = fit.design.matrix if newdata is None else fit.design.new_columns(newdata)
    means = object.means.to_numpy() * (centre == "sample")
    if centre == "strata":
        means = matched.stratum_means(fit, fit.design.matrix)
        if newdata is not None:
            names = list(fit.call.arguments["strata"])
            if absent := [name for name in names if name not in newdata]:
                raise DataError(f"newdata needs the strata, {absent[0]!r}, or reference='sample'.")
            known = pd.DataFrame(means, pd.MultiIndex.from_frame(fit.design.frame[names]))
            wanted = pd.MultiIndex.from_frame(pd.DataFrame(newdata)[names])
            means = known[~known.index.duplicated()].reindex(wanted).to_numpy()
    eta = fit.predict(newdata, "link") - means @ fit.params.fillna(0.0).to_numpy()
    errors = pd.Series(std_errors(object.var, rows - means), eta.index)
    if kind == "risk":  # R scales the errors by the root of the risk
        eta, errors = np.exp(eta), errors * np.exp(eta / 2)
    return RList({"fit": eta, "se.fit": errors}) if se_fit else eta


@r_method(generics.anova, Clogit)
def _anova(object: Clogit, *others: Clogit, test: str = "Chisq") -> Table:
    match_arg("test", test, ("Chisq",))
    found = anova(*native_fits(object, others))
    tests = found.to_frame().dropna(subset="df").set_index("term")
    response = generics.formula(object).partition(" ~ ")[0]
    heading = "Analysis of Deviance Table\n Cox model: response is "
    if others:
        heights = [model.native.llf for model in (object, *others)]
        rows: Any = range(1, len(others) + 2)
        sides = (formula_text(model.formula).partition(" ~ ")[2] for model in (object, *others))
        heading += f" {response}" + "".join(f"\n Model {k}: ~{s}" for k, s in enumerate(sides, 1))
    else:
        heights = list(object.loglik[0] + np.cumsum([0, *tests["statistic"]]) / 2)
        rows = ["NULL", *tests.index]
        heading += f"{response}\nTerms added sequentially (first to last)\n"
    table = pd.DataFrame({"loglik": heights}, rows)
    for name, column in (("Chisq", "statistic"), ("Df", "df"), ("Pr(>|Chi|)", "p_value")):
        table[name] = [np.nan, *tests[column].abs()]
    return Table.of(table, found, heading)


def _single_terms(object: Clogit, found: TermTests, kind: str, test: str) -> Table:
    columns = {"df": "Df", "aic": "AIC"}
    if match_arg("test", test, ("none", "Chisq")) == "Chisq":
        columns |= {"statistic": "LRT", "p_value": "Pr(>Chi)"}
    return term_table(found, columns, f"Single term {kind}\n\nModel:\n{generics.formula(object)}")


@r_method(generics.drop1, Clogit)
def _drop1(object: Clogit, scope: Any = None, test: str = "none") -> Table:
    return _single_terms(object, drop1(object.native, scope), "deletions", test)


@r_method(generics.add1, Clogit)
def _add1(object: Clogit, scope: Any, test: str = "none") -> Table:
    return _single_terms(object, add1(object.native, scope, data=object.data), "additions", test)
