"""A design, a family and a checked response: what a generalised linear model is fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from smallsample.core.checks import did_you_mean
from smallsample.core.labels import labels
from smallsample.core.types import Bools, Floats
from smallsample.errors import DataError, InputError
from smallsample.families import Family, Outcome
from smallsample.formula import Design
from smallsample.models.estimators import Estimator, Sample, Solved, get_estimator
from smallsample.solvers.basis import Basis
from smallsample.solvers.likelihood import Likelihood


@dataclass(frozen=True)
class Problem:
    """``aliased`` marks the design's columns that are left out of the fit.

    Those of them that ``held`` marks have a coefficient of zero, and stay in the penalty.
    """

    design: Design
    family: Family
    outcome: Outcome
    aliased: Bools
    held: Bools | None = None

    @classmethod
    def of(cls, design: Design, family: Family, *, keep_aliased: bool = False) -> Problem:
        """Check the response and find the columns to fit. A prior can keep every column."""
        outcome = family.read_response(design)
        aliased = np.zeros(len(design.names), dtype=bool) if keep_aliased else design.aliased
        if np.count_nonzero(aliased) == len(aliased):
            raise DataError("Every column of the model is zero, so there is nothing to estimate.")
        return cls(design, family, outcome, aliased)

    def fitting_only(self, wanted: Sequence[str]) -> Problem:
        """The problem with all but the named coefficients or terms held at zero."""
        design, free = self.design, np.zeros(len(self.aliased), dtype=bool)
        for name in wanted:
            if name in design.names:
                free[design.names.index(name)] = True
            elif name in design.terms:
                free |= design.assign == design.terms.index(name) + 1
            else:
                hint = did_you_mean(str(name), [*design.names, *design.terms])
                raise InputError(f"terms_fit: the model has no coefficient or term {name!r}.{hint}")
        if self.aliased[free].all():
            raise InputError("terms_fit must name a coefficient that can be estimated.")
        held = ~free & ~self.aliased
        return replace(self, aliased=self.aliased | held, held=held) if held.any() else self

    @cached_property
    def matrix(self) -> Floats:
        """The columns that are fitted."""
        matrix = self.design.matrix
        return matrix[:, ~self.aliased] if np.count_nonzero(self.aliased) else matrix

    @cached_property
    def names(self) -> pd.Index[str]:
        """The names of all columns."""
        return labels(self.design.names)

    @property
    def nobs(self) -> int:
        """The number of rows that carry weight."""
        return int(np.count_nonzero(self.outcome.weights))

    @cached_property
    def sample(self) -> Sample:
        """The arrays that an estimator takes."""
        outcome, design, fuller = self.outcome, self.design, None
        intercept = int(design.assign.argmin()) if design.intercept else None
        if self.held is not None:
            fuller = Basis.of(design.matrix[:, ~self.aliased | self.held], outcome.weights)
        parts = (self.matrix, outcome.y, outcome.weights, design.offset, self.family)
        return Sample(*parts, intercept, fuller)

    @property
    def likelihood(self) -> Likelihood:
        """The unpenalised likelihood."""
        return self.sample.likelihood

    def solve(self, estimator: Estimator | None = None) -> Solved:
        """Fit by an estimator, by default maximum likelihood."""
        with np.errstate(all="ignore"):
            return (estimator or get_estimator("ml")).solve_one(self.sample)

    def widen(self, values: Floats, *, square: bool = False) -> Floats:
        """Put NaN in the rows, and with ``square`` the columns, of aliased coefficients."""
        if not np.count_nonzero(self.aliased):
            return values
        wide = np.full((len(self.aliased), *values.shape[1:]), np.nan)
        wide[~self.aliased] = values
        return self.widen(wide.T).T if square else wide

    def spread(self, values: Floats) -> Floats:
        """As ``widen``, for estimates or limits: those of a held coefficient are zero."""
        wide = self.widen(values)
        if self.held is not None:
            wide[self.held] = 0.0
        return wide

    def label(self, estimates: Floats, covariance: Floats) -> tuple[pd.Series[float], pd.DataFrame]:
        """Estimates and their covariance under the names of all columns."""
        names, wide = self.names, self.widen(covariance, square=True)
        if self.held is not None:
            known = ~self.aliased | self.held
            wide[np.outer(known, self.held) | np.outer(self.held, known)] = 0.0
        params = pd.Series(self.spread(estimates), names, copy=False)
        return params, pd.DataFrame(wide, names, names, copy=False)


def row_deviances(family: Family, outcome: Outcome, eta: Floats) -> Floats:
    """Each row's share of the deviance; a row at an infinite predictor is fitted perfectly."""
    finite = np.isfinite(eta)
    with np.errstate(all="ignore"):
        loglik = family.pointwise(np.where(finite, eta, 0.0), outcome.y).loglik
    gap = np.maximum(family.saturated(outcome.y) - loglik, 0.0)
    return np.where(finite, 2 * outcome.weights * gap, 0.0)
