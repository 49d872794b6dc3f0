"""What the fits of ``glm`` and ``firth`` share: the likelihood, and inference from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from smallsample.core.record import record
from smallsample.core.types import Bools, Floats
from smallsample.errors import ConvergenceWarning, warn
from smallsample.models.fit import Fit, TermTest
from smallsample.models.problem import Problem
from smallsample.models.separation import Limit, Separation, describe, find_limit, separation_of
from smallsample.solvers.likelihood import Likelihood
from smallsample.solvers.maxima import profile_around
from smallsample.solvers.profile import Profile

NOT_CONVERGED = "The fit did not converge, so none of its figures can be trusted."


@record
class GeneralisedFit(Fit):
    """A generalised linear model."""

    _hooks = ("limit", "penalty")

    @property
    def penalty(self) -> float | None:
        """The multiple of the log determinant in the objective; None if there is no objective."""
        return self.estimator.penalty(self.response_family)

    @property
    def objective(self) -> str | None:
        if self.penalty is None:
            return None
        return "penalised likelihood" if self.penalty else "likelihood"

    @property
    def term_test(self) -> TermTest:
        return "wald" if self.penalty is None else "penalised" if self.penalty else "deviance"

    @property
    def default_interval(self) -> str:
        return self.estimator.default_interval

    @cached_property
    def problem(self) -> Problem:
        """The design, family and response that were fitted."""
        return Problem.of(self.design, self.response_family, keep_aliased=self.estimator.has_prior)

    @property
    def estimated(self) -> Bools:
        return ~self.problem.aliased

    @cached_property
    def limit(self) -> Limit | None:
        """Where maximum likelihood leads if the data are separated, whatever this fit's method."""
        return find_limit(self._full_rank_problem)

    @cached_property
    def _full_rank_problem(self) -> Problem:
        own = self.problem
        return Problem.of(self.design, own.family) if self.estimator.has_prior else own

    @cached_property
    def separation(self) -> Separation:
        """Which maximum likelihood estimates are infinite for these data; false if none is."""
        return separation_of(self.call.arguments, self._full_rank_problem, self.limit)

    @property
    def separated(self) -> bool:
        """Whether the data are separated."""
        return self.limit is not None

    @cached_property
    def profiler(self) -> Profile:
        """As in R, any dispersion is held at its estimate."""
        if self.penalty is None:
            return super().profiler
        if not self.penalty and self.limit is not None:
            whole = self.limit.profile
            objective = self._scaled(self.problem.likelihood)
            return replace(whole, objective=objective, top=whole.top / self.dispersion)
        likelihood = self._scaled(self.problem.sample.penalised(self.penalty))
        point = likelihood.basis.forward @ self.params.to_numpy()[self.estimated]
        search, augmented = self.call.arguments.get("search", True), self.estimator.augments_errors
        return profile_around(likelihood, point, search=search, augmented=augmented)

    def _scaled(self, likelihood: Likelihood) -> Likelihood:
        if self.dispersion == 1:
            return likelihood
        return replace(likelihood, weights=self.outcome.weights / self.dispersion)

    def likelihood_ratios(self, names: Sequence[str], values: Floats) -> Floats:
        if not self.dispersion > 0:
            return np.full(len(values), np.nan)
        return super().likelihood_ratios(names, values)

    def find_limits(self, alpha: float) -> Floats:
        if not (self.converged and self.dispersion > 0) and self.objective:
            return np.full((len(self.params), 2), np.nan)
        profiler = self.profiler
        limit = self.limit if profiler.state is None else None
        directions = None if limit is None else limit.coefficient_directions
        return self.problem.spread(profiler.coefficient_limits(alpha, directions))

    def remarks(self) -> Sequence[str]:
        remarks = list(super().remarks())
        if self.penalty != 0 and self.limit is not None:
            remarks.append(f"{describe(self.limit.infinite)} This method keeps it finite.")
        return remarks


def convergence_notes(converged: bool) -> tuple[str, ...]:
    """The note, and the warning, for a fit that did not converge."""
    if converged:
        return ()
    warn(NOT_CONVERGED, ConvergenceWarning)
    return (NOT_CONVERGED,)
