"""Pair the estimators with the intervals that were asked for, and say how each is computed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from smallsample.core.checks import check_choice, quoted
from smallsample.core.record import UserFunction
from smallsample.errors import InputError, LimitError
from smallsample.models.clustered.base_fit import ClusteredFit
from smallsample.numerics.intrinsic import MAX_DIMENSION
from smallsample.simulation import single, wald
from smallsample.simulation.batch import GLM_ESTIMATORS, Batch, Found, is_batched
from smallsample.simulation.informed import THETA_METHODS, design_functions, informed
from smallsample.simulation.population import Population
from smallsample.simulation.profiles import profile
from smallsample.simulation.targets import CurveTargets, Targets, ThetaTargets
from smallsample.simultaneous.band_critical import GEOMETRIC_METHODS
from smallsample.simultaneous.bands import BAND_METHODS
from smallsample.simultaneous.corrections import CORRECTED_METHODS
from smallsample.simultaneous.critical import FAMILY_METHODS

CLUSTERED_ESTIMATORS = ("glmm", "gee", "qem")
ESTIMATORS = (*GLM_ESTIMATORS, *CLUSTERED_ESTIMATORS, "nls")
SEPARATE_METHODS = ("wald", "t", "profile")
CONDITIONAL_METHODS = ("exact", "mid-p")
METHODS = {
    "coefficients": (*SEPARATE_METHODS, "mid-p", *FAMILY_METHODS),
    "contrasts": (*SEPARATE_METHODS, *FAMILY_METHODS),
    "band": BAND_METHODS,
    "theta": THETA_METHODS,
}

_Rule = Callable[..., Found]
_ONE_BY_ONE = (single.own_profile, single.own_band, single.conditional)


@dataclass(frozen=True)
class Procedure:
    """One way to make intervals. ``refits`` says that it fits the replicates one by one."""

    estimator: str
    interval: str
    compute: Callable[[Batch], Found]
    refits: bool = False


def read_procedures(
    population: Population, targets: Targets, estimators: Any, intervals: Any, alpha: float
) -> tuple[list[Procedure], list[str]]:
    """Every pair of an estimator and an interval that exists, and notes on those that do not."""
    chosen = _read_estimators(population, targets, estimators)
    methods, functions = _read_intervals(intervals, targets.kind)
    exact = [m for m in methods if m in CONDITIONAL_METHODS and targets.kind == "coefficients"]
    procedures, absent = [], []
    for estimator in chosen:
        wanted = _usual(population, targets, estimator) if intervals is None else methods
        for method in (method for method in wanted if method not in exact):
            if procedure := _procedure(population, targets, estimator, method, alpha):
                procedures.append(procedure)
            else:
                absent.append((estimator, method))
    for method in methods:
        if all((estimator, method) in absent for estimator in chosen):
            raise InputError(
                f"There is no {method!r} interval for the {targets.kind} of this model under "
                f"{quoted(chosen)}."
            )
    procedures += [_conditional(population, targets, method, alpha) for method in exact]
    for name, function in functions.items():
        compute = partial(single.users, targets=targets, function=function)
        procedures.append(Procedure("function", name, compute, refits=True))
    pairs = ", ".join(f"{method} with {estimator}" for estimator, method in absent)
    notes = [f"Not defined, and left out: {pairs}."] if absent else []
    return procedures, notes + _other_models(population, procedures)


def _read_estimators(population: Population, targets: Targets, given: Any) -> list[str]:
    fit, own = population.fit, population.estimator
    if given is None:
        return ["ml" if targets.kind == "theta" else own]
    logistic = (fit.family, fit.link) == ("binomial", "logit")
    possible = {
        "ml": True,
        "firth": True,
        "logistf": logistic,
        "cauchy": fit.family != "gaussian",
        "glmm": isinstance(fit, ClusteredFit),
        "gee": isinstance(fit, ClusteredFit),
        "qem": isinstance(fit, ClusteredFit) and logistic,
    }
    suited = [name for name, suits in possible.items() if suits]
    suited = ["nls"] if own == "nls" else ["ml"] if targets.kind == "theta" else suited
    names = [check_choice("Each estimator", name, ESTIMATORS) for name in _listed(given)]
    if not names or not set(names) <= set(suited):
        raise InputError(f"For this study, choose estimators from {quoted(suited)}, not {given!r}.")
    return list(dict.fromkeys(names))


def _read_intervals(given: Any, kind: str) -> tuple[list[str], dict[str, UserFunction]]:
    """The library's methods, and the user's functions by name."""
    methods: list[str] = []
    functions: dict[str, UserFunction] = {}
    for item in [] if given is None else _listed(given):
        if isinstance(item, Mapping) and all(map(callable, item.values())):
            functions |= {str(name): UserFunction.of(value) for name, value in item.items()}
        elif callable(item):
            function = UserFunction.of(item)
            unique = function.name not in (*functions, "<lambda>")
            functions[function.name if unique else f"function {len(functions) + 1}"] = function
        else:
            methods.append(check_choice(f"For the {kind}, each interval", item, METHODS[kind]))
    if given is not None and not (methods or functions):
        raise InputError("intervals is empty: name at least one.")
    return list(dict.fromkeys(methods)), functions


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _usual(population: Population, targets: Targets, estimator: str) -> list[str]:
    """The intervals that are studied when none is named."""
    if targets.kind == "theta":
        normal = population.fit.family == "gaussian"
        return ["wald", "prior-wald"] if normal else list(THETA_METHODS)
    if targets.kind != "coefficients":
        default = "likelihood" if estimator == "nls" else "tube"
        return ["pointwise", default if targets.kind == "band" else "exact"]
    return [name for name in SEPARATE_METHODS if _rule(population, targets, estimator, name)]


def _procedure(
    population: Population, targets: Targets, estimator: str, method: str, alpha: float
) -> Procedure | None:
    if isinstance(targets, ThetaTargets):
        functions = design_functions(population, targets, method, alpha)
        compute = partial(informed, targets=targets, method=method, functions=functions)
        return Procedure(estimator, method, compute)
    rule = _rule(population, targets, estimator, method)
    if rule is None:
        return None
    compute = partial(rule, targets=targets, estimator=estimator, method=method, alpha=alpha)
    refits = rule in _ONE_BY_ONE or not is_batched(population, estimator)
    return Procedure(estimator, method, compute, refits)


def _rule(population: Population, targets: Targets, estimator: str, method: str) -> _Rule | None:
    """The function that computes an interval, or None if the estimator has no such interval."""
    fit = population.fit
    penalised = estimator in ("firth", "logistf") and fit.link in ("logit", "log")
    has_likelihood = penalised or estimator in ("ml", "glmm", "qem", "nls")
    if isinstance(targets, CurveTargets):
        if method.startswith("tube") and len(targets.box.over) > MAX_DIMENSION:
            raise LimitError(f"The tube formula takes up to {MAX_DIMENSION} covariates.")
        if method in CORRECTED_METHODS:
            return wald.corrected if estimator in GLM_ESTIMATORS else None
        if method in GEOMETRIC_METHODS and estimator != "nls":
            return wald.geometric
        needs_likelihood = method in ("likelihood", "monte-carlo")
        usable = has_likelihood and estimator not in CLUSTERED_ESTIMATORS
        return single.own_band if usable or not needs_likelihood else None
    if method == "profile":
        if not has_likelihood:
            return None
        if is_batched(population, estimator):
            return None if fit.family == "gaussian" else profile
        return single.own_profile if targets.kind == "coefficients" else None
    if method == "t":
        own = estimator == population.estimator and fit.df_reference is not None
        normal = fit.family == "gaussian" and estimator == "ml"
        return wald.wald if normal or (own and estimator not in GLM_ESTIMATORS) else None
    return wald.wald if method == "wald" else wald.family


def _conditional(population: Population, targets: Targets, method: str, alpha: float) -> Procedure:
    fit = population.fit
    if (fit.family, fit.link) != ("binomial", "logit") or not population.design.assign.any():
        raise InputError(
            f"{method!r} intervals are for the slopes of a logistic model. For the multivariate "
            "normal or t quantile, give contrasts."
        )
    compute = partial(single.conditional, targets=targets, estimator="", method=method, alpha=alpha)
    return Procedure("conditional", method, compute, refits=True)


def _other_models(population: Population, procedures: list[Procedure]) -> list[str]:
    """A note on the estimators whose coefficients mean something other than the true ones."""
    own = population.estimator
    if own not in CLUSTERED_ESTIMATORS:
        return []
    alike = {"gee": ("gee", *GLM_ESTIMATORS), "qem": ("qem", "conditional")}.get(own, (own,))
    others = dict.fromkeys(
        p.estimator for p in procedures if p.estimator not in (*alike, "function")
    )
    note = (
        f"The truth is the {own} model's coefficients. Those of {quoted(others)} have another "
        "meaning, so their bias and coverage also reflect that difference."
    )
    return [note] if others else []
