"""Firth's penalised logistic regression, with the inference of Heinze and Schemper (2002)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from smallsample.core.checks import check_number
from smallsample.core.record import record
from smallsample.core.types import Bools, Floats
from smallsample.errors import AccuracyWarning, ConvergenceWarning, InputError, warn
from smallsample.families import get_family
from smallsample.families.event import with_event
from smallsample.formula import Design
from smallsample.models.estimators import Estimator, get_estimator
from smallsample.models.generalised import GeneralisedFit, convergence_notes
from smallsample.models.inputs import record_model
from smallsample.models.problem import Problem
from smallsample.models.ratio_tests import RatioTested


@record
class FirthFit(RatioTested, GeneralisedFit):
    """The result of :func:`firth`.

    ``llf`` is the penalised log-likelihood. The covariance is that of the augmented data, as in
    ``logistf``; p-values and limits come from the penalised likelihood. Another engine is also
    asked ``"statistics"``, for the likelihood-ratio statistic of each coefficient.
    """

    tau: float = 0.5

    @property
    def title(self) -> str:
        strength = "" if self.tau == 0.5 else f" (tau = {self.tau:g})"
        return f"Firth's penalised logistic regression{strength}"

    @cached_property
    def estimator(self) -> Estimator:
        search = self.call.arguments.get("search", True)
        return get_estimator("logistf", tau=self.tau, search=search)

    @cached_property
    def problem(self) -> Problem:
        return firth_problem(self.design, self.call.arguments.get("terms_fit"))

    @property
    def held(self) -> Bools:
        """Which coefficients ``terms_fit`` holds at zero."""
        return self.problem.aliased & ~self.aliased

    @property
    def ordinary_llf(self) -> float:
        return self.response_family.log_likelihood(self.outcome, float(self.row_deviances().sum()))

    def _own_statistics(self) -> Floats:
        statistics = self.ratio_statistics(self.profiler.zero_maxima)
        if np.count_nonzero(np.isnan(statistics)):
            warn(_FAILED_TESTS, ConvergenceWarning)
        return self.problem.widen(statistics)

    @property
    def describe_tests(self) -> str:
        return "penalised likelihood ratio"

    def details(self) -> Sequence[tuple[str, object]]:
        return [
            *super().details(),
            ("Penalised log-likelihood", self.llf),
        ]

    def remarks(self) -> Sequence[str]:
        failed = np.isnan(self._statistics[~self.problem.aliased]).any()
        return [*super().remarks(), *held_notes(self.problem), *([_FAILED_TESTS] if failed else [])]


_FAILED_TESTS = "A restricted fit failed, so the test that needs it has no p-value."


def held_notes(problem: Problem) -> list[str]:
    """The note that names the coefficients held at zero, if there are any."""
    if problem.held is None:
        return []
    return [f"Held at zero, but kept in the penalty: {', '.join(problem.names[problem.held])}."]


def firth_problem(design: Design, terms_fit: Sequence[str] | None) -> Problem:
    """The logistic problem of a design, with all but ``terms_fit`` held at zero."""
    problem = Problem.of(design, get_family("binomial"))
    problem.outcome.whole()
    return problem if terms_fit is None else problem.fitting_only(terms_fit)


def firth_options(
    tau: float, terms_fit: str | Sequence[str] | None, search: bool
) -> dict[str, Any]:
    """The checked options of a Firth fit, as a call records them: without those at default."""
    if check_number("tau", tau) <= 0:
        raise InputError(f"tau must be positive, not {tau!r}; for no penalty use glm().")
    options: dict[str, Any] = {} if tau == 0.5 else {"tau": tau}
    if terms_fit is not None:
        options["terms_fit"] = np.ravel(terms_fit).tolist()
    return options if search else options | {"search": False}


def firth(
    formula: Any,
    data: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    tau: float = 0.5,
    terms_fit: str | Sequence[str] | None = None,
    search: bool = True,
    event: object = None,
) -> FirthFit:
    """Fit Firth's penalised logistic regression, whose estimates are finite under separation.

    Parameters
    ----------
    formula, data
        An R formula and a table; or a response and a matrix, which is used with no intercept added.
        A ``cbind(yes, no)`` response counts as that many single rows.
    weights, offset : str or array, optional
        A column name, or one number a row. The weights are case weights.
    tau : float
        The multiple of the log determinant of the information; 1/2 removes the leading bias.
    terms_fit : str or list of str, optional
        The coefficients or terms to estimate, with ``"(Intercept)"`` if that is one of them. The
        others are held at zero, while the penalty stays that of the whole model.
    search : bool
        Rows of high leverage can give the penalised likelihood several local maxima. The fit, its
        tests and its limits use the highest that is found, or with False the first.
    event : optional
        The value of the response to model. By default it is the second level, as in R.

    Returns
    -------
    FirthFit
        Its limits and p-values come from the penalised profile likelihood.

    Notes
    -----
    It follows ``logistf::logistf`` (Heinze and Schemper 2002).

    Examples
    --------
    >>> import smallsample as ss
    >>> fit = ss.firth("diabetic ~ glu", ss.datasets.load("pima"))
    >>> fit.conf_int().loc["glu"].round(4).tolist()
    [0.0264, 0.1134]
    """
    options = {"weights": weights, "offset": offset} | firth_options(tau, terms_fit, search)
    call, design = record_model("firth", with_event(formula, data, event), data, **options)
    problem = firth_problem(design, options.get("terms_fit"))
    estimator = get_estimator("logistf", tau=float(tau), search=search)
    solved = problem.solve(estimator)
    profiler = solved.profile
    assert profiler is not None
    for note in solved.notes:
        warn(note, AccuracyWarning)
    params, covariance = problem.label(solved.coefficients[0], solved.covariance[0])
    return FirthFit(
        call=call,
        params=params,
        covariance=covariance,
        llf=profiler.top + float(solved.likelihood.penalty_shift()),
        nobs=problem.nobs,
        n_dropped=design.n_dropped,
        converged=bool(solved.converged[0]),
        tau=float(tau),
        notes=design.notes + solved.notes + convergence_notes(bool(solved.converged[0])),
        derived={
            "design": design,
            "problem": problem,
            "estimator": estimator,
            "profiler": profiler,
            "response_family": problem.family,
        },
    )
