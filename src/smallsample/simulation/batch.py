"""One chunk of simulated responses, and the fits that its intervals share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.errors import FormulaError, LimitError
from smallsample.models.fit import Fit
from smallsample.models.kernel import fit_batch
from smallsample.models.problem import Problem
from smallsample.models.separation import Limit, find_limit
from smallsample.simulation.population import Population
from smallsample.simulation.tables import Tables
from smallsample.simulation.targets import Targets

GLM_ESTIMATORS = ("ml", "firth", "logistf", "cauchy")
NOT_CONVERGED = "the fit did not converge"

# These point to a mistake in the study or in a user's function, and not to an unlucky sample.
_MISTAKES = (FormulaError, LimitError, NameError, TypeError, KeyError, AttributeError, ImportError)

Value = TypeVar("Value")


@dataclass
class Found:
    """Estimates and limits (B, m), NaN where there are none, and what went wrong by replicate.

    ``offered`` marks the targets that the method gives intervals for.
    """

    estimate: Floats
    lower: Floats
    upper: Floats
    separated: Bools
    offered: Bools
    causes: dict[int, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, count: int, width: int) -> Found:
        """No intervals yet, for every target."""
        estimate, lower, upper = np.full((3, count, width), np.nan)
        return cls(estimate, lower, upper, np.zeros(count, bool), np.ones((count, width), bool))


@dataclass(frozen=True)
class Estimates:
    """Coefficients (B, p) and covariances (B, p, p), not finite where they do not exist."""

    coefficients: Floats
    covariance: Floats
    separated: Bools
    df: float | None
    causes: dict[int, str]

    def found(self, targets: Targets) -> Found:
        """The targets' estimates, with no limits yet."""
        result = Found.empty(len(self.separated), len(targets.rows))
        absent = ~np.isfinite(self.coefficients)
        values = np.where(absent, 0.0, self.coefficients) @ targets.rows.T + targets.constants
        result.estimate = np.where(_touches(absent, targets.rows), np.nan, values)
        result.separated, result.causes = self.separated, dict(self.causes)
        return result

    def std_errors(self, rows: Floats) -> Floats:
        """The standard errors (B, m) of linear functions."""
        known = np.isfinite(self.covariance)
        variances = (rows @ np.where(known, self.covariance, 0.0) * rows).sum(axis=-1)
        absent = _touches(~known.diagonal(axis1=1, axis2=2), rows)
        return np.where(absent, np.nan, np.sqrt(variances.clip(0)))


def _touches(absent: Bools, rows: Floats) -> Bools:
    return np.asarray(absent.astype(float) @ np.abs(rows.T) > 0)


def is_batched(population: Population, estimator: str) -> bool:
    """Whether the kernel fits all replicates at once. It knows only Firth's own penalty."""
    altered = population.fit.call.arguments.keys() & {"tau", "terms_fit"}
    other_penalty = estimator == "logistf" and bool(altered)
    return estimator in GLM_ESTIMATORS and not other_penalty


class Batch:
    """Responses (B, n). Whatever two kinds of interval share is computed once."""

    def __init__(self, population: Population, responses: Floats) -> None:
        self.population, self.responses = population, responses
        self.tables = Tables(population)
        self._shared: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.responses)

    def shared(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The value under this key, computed on first use."""
        if key not in self._shared:
            self._shared[key] = compute()
        value: Value = self._shared[key]
        return value

    def each(self, task: Callable[[Floats], Value]) -> tuple[dict[int, Value], dict[int, str]]:
        """A task's answers by replicate, and the causes where it failed."""
        return attempt(task, dict(enumerate(self.responses)))

    def fits(self, estimator: str) -> tuple[dict[int, Fit], dict[int, str]]:
        """The replicates' own fits, made one by one, and the causes where there is none."""

        def compute() -> tuple[dict[int, Fit], dict[int, str]]:
            fits, causes = self.each(lambda y: self.tables.refit(estimator, y))
            causes |= {index: NOT_CONVERGED for index, fit in fits.items() if not fit.converged}
            return {index: fit for index, fit in fits.items() if fit.converged}, causes

        return self.shared(("fits", estimator), compute)

    def estimates(self, estimator: str) -> Estimates:
        """The estimates of all replicates."""
        compute = self._together if is_batched(self.population, estimator) else self._one_by_one
        return self.shared(("estimates", estimator), lambda: compute(estimator))

    def limits(self) -> dict[int, Limit]:
        """Where maximum likelihood leads in each separated replicate."""

        def compute() -> dict[int, Limit]:
            own, found = self.population, {}
            for index in np.flatnonzero(self.estimates("ml").separated).tolist():
                outcome = dataclasses.replace(own.outcome, y=self.responses[index])
                found[index] = find_limit(Problem(own.design, own.family, outcome, ~own.kept))
            return {index: limit for index, limit in found.items() if limit and limit.converged}

        return self.shared("limits", compute)

    def _together(self, estimator: str) -> Estimates:
        own = self.population
        fits = fit_batch(
            own.matrix,
            self.responses,
            weights=own.outcome.weights,
            offset=own.design.offset,
            family=own.fit.family,
            link=own.fit.link,
            method=estimator,
        )
        df = own.df_resid if own.fit.family == "gaussian" and estimator == "ml" else None
        failed = np.flatnonzero(~fits.converged & ~fits.separated).tolist()
        causes = dict.fromkeys(failed, NOT_CONVERGED)
        return Estimates(fits.coefficients, fits.covariance, fits.separated, df, causes)

    def _one_by_one(self, estimator: str) -> Estimates:
        fits, causes = self.fits(estimator)
        kept, count = self.population.kept, len(self)
        width = int(kept.sum())
        coefficients = np.full((count, width), np.nan)
        covariance = np.full((count, width, width), np.nan)
        separated, df = np.zeros(count, dtype=bool), None
        for index, fit in fits.items():
            coefficients[index] = fit.params.to_numpy()[kept]
            covariance[index] = fit.covariance.to_numpy()[np.ix_(kept, kept)]
            separated[index], df = bool(getattr(fit, "infinite", False)), fit.df_reference
        return Estimates(coefficients, covariance, separated, df, causes)


def attempt(
    task: Callable[[Any], Value], inputs: dict[int, Any]
) -> tuple[dict[int, Value], dict[int, str]]:
    """Run a task on each replicate's input; return the answers, and the causes of any failures."""
    answers, causes = {}, {}
    for index, item in inputs.items():
        try:
            answers[index] = task(item)
        except _MISTAKES:
            raise
        except Exception as error:  # a user's function may fail in any way on an unlucky sample
            causes[index] = f"{type(error).__name__}: {error}"
    return answers, causes
