"""Firth's penalised logistic regression, with the inference of Heinze and Schemper (2002)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smallsample.core.checks import check_number
from smallsample.core.record import record
from smallsample.core.types import Floats
from smallsample.errors import ConvergenceWarning, InputError, warn
from smallsample.models.families import get_family
from smallsample.models.generalised import GeneralisedFit, convergence_notes
from smallsample.models.inputs import record_model
from smallsample.models.penalised import fit_penalised
from smallsample.models.problem import Problem


@record
class FirthFit(GeneralisedFit):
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

    @property
    def penalty(self) -> float:
        return self.tau

    @property
    def default_interval(self) -> str:
        return "profile"

    @cached_property
    def _statistics(self) -> Floats:
        if not self.engine.native:
            return np.asarray(self.engine.ask(self.call, "statistics"), dtype=float)
        statistics = self.ratio_statistics(self.profiler.zero_maxima[1])
        if np.isnan(statistics).any():
            warn(_FAILED_TESTS, ConvergenceWarning)
        return self.problem.widen(statistics)

    @property
    def statistics(self) -> pd.Series[float]:
        """The penalised likelihood-ratio statistic for each coefficient being zero."""
        return self.labelled(self._statistics.copy())

    @property
    def pvalues(self) -> pd.Series[float]:
        """P-values of the penalised likelihood-ratio tests."""
        return self.labelled(special.chdtrc(1, self._statistics))

    def details(self) -> Sequence[tuple[str, object]]:
        return [
            *super().details(),
            ("Tests", "penalised likelihood ratio"),
            ("Penalised log-likelihood", self.llf),
        ]

    def remarks(self) -> Sequence[str]:
        failed = np.isnan(self._statistics[~self.aliased]).any()
        return [*super().remarks(), *([_FAILED_TESTS] if failed else [])]


_FAILED_TESTS = "A restricted fit failed, so the test that needs it has no p-value."


def firth(
    formula: Any,
    data: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    tau: float = 0.5,
    search: bool = True,
) -> FirthFit:
    """Fit Firth's logistic regression as ``logistf`` does, to a formula or to arrays ``(y, X)``.

    The estimates are finite even if the data are separated. ``weights`` are case weights, and a
    ``cbind(yes, no)`` response counts as that many single rows. ``tau`` multiplies the log
    determinant of the information; 1/2 removes the leading term of the bias.

    Rows of very high leverage can give the penalised likelihood several maxima. The fit, its
    tests and its limits then use the highest that is found; ``search=False`` keeps the first.
    """
    if check_number("tau", tau) <= 0:
        raise InputError(f"tau must be positive, not {tau!r}; for no penalty use glm().")
    options = {"weights": weights, "offset": offset} | ({} if tau == 0.5 else {"tau": tau})
    options |= {} if search else {"search": False}
    call, design = record_model("firth", formula, data, **options)
    problem = Problem.of(design, get_family("binomial"))
    mode = fit_penalised(problem, tau, as_logistf=True, search=search)
    solved, profiler = mode.solved, mode.profiler
    params, covariance = problem.label(solved.coefficients[0], solved.covariance[0])
    fit = FirthFit(
        call=call,
        params=params,
        covariance=covariance,
        llf=profiler.top + float(solved.likelihood.penalty_shift()),
        nobs=problem.nobs,
        n_dropped=design.n_dropped,
        converged=bool(solved.converged[0]),
        tau=float(tau),
        notes=design.notes + mode.notes + convergence_notes(bool(solved.converged[0])),
    )
    vars(fit).update(design=design, problem=problem, profiler=profiler)
    return fit
