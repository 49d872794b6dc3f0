"""The R package MASS: ``glm.nb``, ``stepAIC``, ``dropterm``, ``dose.p``, ``boxcox`` and others."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from smallsample.compat import generics, printing
from smallsample.compat.arguments import listed, match_arg, numbers_of, pick
from smallsample.compat.calls import formula_text
from smallsample.compat.families import RFamily
from smallsample.compat.fits import Model, Summary, native_fit
from smallsample.compat.packages.stats import step
from smallsample.compat.packages.stats.glm_results import SUMMARY_USAGE, Glm, GlmSummary, summarise
from smallsample.compat.packages.stats.glm_tables import anova_glm, compared
from smallsample.compat.packages.stats.glms import fit_glm, flag_fit, glm_control, stopping_rule
from smallsample.compat.packages.stats.lms import Lm, lm
from smallsample.compat.packages.survival import Clogit
from smallsample.compat.printing import format_number
from smallsample.compat.results import Readers, RList, Table
from smallsample.compat.settings import current, quietly
from smallsample.compat.signatures import NO_EFFECT, r_function, r_method
from smallsample.core.checks import check_number
from smallsample.core.plotting import axes
from smallsample.errors import (
    ConvergenceError,
    ConvergenceWarning,
    InputError,
    SeparationWarning,
    VerbatimWarning,
    warn,
)
from smallsample.families import get_family
from smallsample.inference.assumptions import box_cox
from smallsample.inference.criteria import tested
from smallsample.inference.doses import doses
from smallsample.models.stopping.negative_binomial import alternate
from smallsample.numerics.quantiles import upper_quantile
from smallsample.numerics.splines import interpolate


def _family(theta: float, link: str) -> RList:
    name = f"Negative Binomial({format_number(round(theta, 4), 15)})"
    return RFamily({"family": name, "link": link, "theta": theta})


class Negbin(Glm):
    """The result of :func:`glm_nb`."""

    READERS: ClassVar[Readers] = {
        **Glm.READERS,
        "family": lambda fit: _family(fit.theta, fit.native.link),
        "theta": lambda fit: fit.reported.theta,
        "SE.theta": lambda fit: fit.reported.theta_se,
        "twologlik": lambda fit: 2 * fit.reported.llf,
        "iter": lambda _: 1,  # R counts the steps of its last round, which starts at the answer
    }


class NegbinSummary(GlmSummary):
    """The summary of a :func:`glm_nb`."""

    READERS: ClassVar[Readers] = {
        **GlmSummary.READERS,
        "theta": lambda summary: summary.of.theta,
        "SE.theta": lambda summary: summary.of.SE_theta,
        "twologlik": lambda summary: summary.of.twologlik,
    }

    def _text(self) -> str:
        error = self.SE_theta
        places = max(2 - math.floor(math.log10(error)), 0) if math.isfinite(error) else 0
        theta, error, twice = (
            printing.format_numbers(printing.rounded(value, digits), nsmall=places)[0]
            for value, digits in ((self.theta, places), (error, places), (self.twologlik, 3))
        )
        lines = [super()._text(), "", f"              Theta:  {theta} "]
        return "\n".join(
            [*lines, f"          Std. Err.:  {error} ", "", f" 2 x log-likelihood:  {twice} "]
        )


@r_function(
    {"control": glm_control, "method": "there is one solver", "init_theta": NO_EFFECT},
    usage="formula, data=None, weights, subset, na_action, start, etastart, mustart, control, "
    "method='glm.fit', model=True, x, y=True, contrasts, *, init_theta, link, maxit=25, "
    "epsilon=1e-8, trace=False",
    keeps_call=True,
)
def glm_nb(
    control: Any = None,
    x: bool = False,
    link: str = "log",
    maxit: int = 25,
    epsilon: float = 1e-8,
    **frame: Any,
) -> Glm:
    """A negative binomial model, with ``theta`` by maximum likelihood."""
    verbatim = current().verbatim
    with quietly(SeparationWarning, when=verbatim):
        model = fit_glm(Negbin, {"family": "negative-binomial", "link": link}, x, frame)
    if not verbatim:
        return model
    try:
        reported, theta, steps = alternate(
            model.native, *stopping_rule(control, epsilon, maxit).values()
        )
    except ConvergenceError as error:
        warn(f"{error} This is the accurate fit.", VerbatimWarning)
        return model
    if not reported.converged:
        warn("glm.nb: iteration limit reached", ConvergenceWarning)
    flag_fit(reported, model.native)
    return Negbin({**model._fields, "theta": theta, "iter": steps}, model.native, reported=reported)


@r_function()
def negative_binomial(theta: float, link: str = "log") -> RList:
    """The family of ``glm`` for a known ``theta``. As in R, the fit estimates a dispersion."""
    if not 0 < check_number("theta", theta) < math.inf:
        raise InputError(f"theta must be positive and finite, not {theta!r}.")
    return _family(theta, get_family("negative-binomial", link).link.name)


@r_method(generics.summary, Negbin, usage=SUMMARY_USAGE)
def _summary(object: Negbin, dispersion: Any = None, correlation: bool = False) -> Summary:
    return summarise(object, NegbinSummary, dispersion, correlation)


@r_method(generics.extractAIC, Negbin, usage="fit, scale=0, k", rules={"scale": NO_EFFECT})
def _extract_aic(fit: Negbin, k: float = 2) -> tuple[int, float]:
    return fit.rank, k * fit.rank - fit.twologlik


@r_method(generics.anova, Negbin)
def _anova(object: Negbin, *others: Negbin, test: str = "Chisq") -> Any:
    if not others:
        warn("The tests are made without estimating theta again.")
        return anova_glm(object, test=test)
    for model in others:
        if not isinstance(model, Negbin):
            raise InputError("anova compares fits of glm_nb with each other; lrtest() takes any.")
    models = sorted((object, *others), key=lambda model: -model.df_residual)
    found = compared([model.native for model in models])
    sides = [formula_text(generics.formula(model)).partition("~ ")[2] for model in models]
    table = pd.DataFrame({"Model": sides, "theta": [model.theta for model in models]})
    table["Resid. df"] = [model.df_residual for model in models]
    table["   2 x log-lik."] = [model.twologlik for model in models]
    table["Test"] = ["", *(f"{place} vs {place + 1}" for place in range(1, len(models)))]
    table["   df"], table["LR stat."] = -table["Resid. df"].diff(), table.iloc[:, 3].diff()
    table["Pr(Chi)"] = tested(table["LR stat."], table["   df"], 1.0)["p_value"]
    heading = "Likelihood ratio tests of Negative Binomial Models\n\nResponse: "
    return Table.of(table.set_axis(table.index + 1), found, heading + object.native.outcome.name)


@r_function(
    step.RULES | {"use_start": NO_EFFECT},
    usage="object, scope, scale, direction, trace, keep, steps, use_start=False, k, *, test",
)
def stepAIC(
    object: Model,
    scope: Any = None,
    scale: float = 0,
    direction: str | None = None,
    trace: Any = 1,
    steps: int = 1000,
    k: float = 2,
    test: str = "none",
) -> Model:
    """As :func:`step`, but ``theta`` of a negative binomial fit is estimated for each candidate."""
    refits = isinstance(object, Negbin | Clogit)
    search = step.Search(scale, k, trace, test, refits=refits, headed=True)
    return search.run(object, scope, direction, steps)


def _single_term_function(name: str, sign: str) -> Callable[..., Table]:
    def single_terms(
        object: Model,
        scope: Any = None,
        scale: float = 0,
        test: str = "none",
        k: float = 2,
        sorted: bool = False,
    ) -> Table:
        """As ``drop1`` or ``add1``, but a negative binomial's ``theta`` is estimated each time."""
        single = generics.add1 if sign == "+" else generics.drop1
        found = single(object, scope, scale=scale, test=test, k=k)
        table = pd.DataFrame(found).rename(columns={"Pr(>Chi)": "Pr(Chi)", "Pr(>F)": "Pr(F)"})
        if isinstance(object, Lm):
            table = table.rename(columns={"F value": "F Value"})
            if sign == "-" and "Pr(Chi)" in table and not scale and current().verbatim:
                warn(
                    "R's p-values here are about 0 for any term. These are drop1's.",
                    VerbatimWarning,
                )
        if isinstance(object, Negbin):  # theta is estimated again for each
            fits = [object, *(step.changed(object, f"{sign} {term}") for term in found.index[1:])]
            table = table[["Df"]].assign(AIC=[generics.extractAIC(fit, k=k)[1] for fit in fits])
            if match_arg("test", test, ("none", "Chisq")) != "none":
                gains = np.abs([fit.twologlik - object.twologlik for fit in fits])
                table[["LRT", "Pr(Chi)"]] = tested(gains, table["Df"], 1.0).to_numpy()
        if sorted:
            table = table.sort_values("Cp" if "Cp" in table else "AIC", kind="stable")
        return Table.of(table, found.native, found.heading)

    single_terms.__name__ = single_terms.__qualname__ = name
    return r_function(usage="object, scope, scale, test, k, sorted, trace=False")(single_terms)


dropterm, addterm = _single_term_function("dropterm", "-"), _single_term_function("addterm", "+")


@r_function()
def dose_p(obj: Glm, cf: Any = (1, 2), p: Any = 0.5) -> pd.DataFrame:
    """The ``Dose`` that gives each response ``p``, and its ``SE``. ``cf`` picks the line."""
    native_fit("obj", obj, Glm)
    line = pick("cf", cf, list(obj.coefficients.index))
    if len(line) != 2:
        raise InputError("cf must give two coefficients: the intercept, then the slope.")
    responses = np.array(listed(p), dtype=float)
    labels = [f"p = {text}:" for text in printing.format_numbers(responses)]
    table = pd.DataFrame(np.transpose(doses(obj.reported, line, responses)), labels, ["Dose", "SE"])
    return Table.of(table, obj.native, "", plain=True)


@r_function(usage="object, lambda_, plotit, interp, *, data", swallows=("xlab", "ylab"))
def boxcox(
    object: Any, lambda_: Any = None, plotit: bool = True, interp: Any = None, data: Any = None
) -> RList:
    """The log-likelihood ``y`` of each power ``x`` of the response, for a fit or a formula."""
    fit = native_fit("object", lm(object, data) if isinstance(object, str) else object, Lm)
    x = np.arange(-20, 21) / 10 if lambda_ is None else np.ravel(numbers_of("lambda_", lambda_))
    y = box_cox(fit, x)
    if len(x) > 1 and (plotit and len(x) < 100 if interp is None else interp):
        given, x = x, np.linspace(x.min(), x.max(), 100)
        y = interpolate(given, y, x) if current().verbatim else box_cox(fit, x)
    if plotit:
        (ax := axes()).plot(x, y)
        ax.axhline(y.max() - upper_quantile(0.025, None) ** 2 / 2, color="0.7", linestyle="--")
        ax.set(xlabel="Power of the response", ylabel="Log-likelihood")
    return RList({"x": x, "y": y})
