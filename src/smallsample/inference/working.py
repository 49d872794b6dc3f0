"""The weighted least-squares problem behind a fit, from which influence and sandwiches follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from smallsample.core.types import Floats
from smallsample.errors import InputError
from smallsample.inference.estimates import require_finite
from smallsample.models.fit import Fit
from smallsample.models.generalised import GeneralisedFit
from smallsample.models.influence import working_weights

# A leverage this near to 1 is 1: the row has a coefficient to itself.
_FULL_LEVERAGE = 1e-12


@dataclass(frozen=True)
class Working:
    """The n rows that carry weight, and the p coefficients that were estimated.

    Attributes:
        matrix: The gradient of each row's linear predictor, under the labels of both.
        weights: Each row's information about its predictor, at unit dispersion.
        residuals: The working residuals.
        pearson, deviance: Those residuals, at unit dispersion.
        scaled: Whether a studentised residual is divided by the other rows' deviation.
        given: With a prior, the covariance at unit dispersion, which the rows alone do not give.
    """

    matrix: pd.DataFrame
    weights: Floats
    residuals: Floats
    pearson: Floats
    deviance: Floats
    dispersion: float
    scaled: bool
    given: Floats | None = None

    @classmethod
    def of(cls, fit: Fit, purpose: str, *, priors: bool = False) -> Working:
        """The problem of a fit to independent rows; ``purpose`` is for messages."""
        given = None
        if isinstance(fit, GeneralisedFit) and (priors or not fit.estimator.has_prior):
            require_finite(fit)
            if fit.estimator.has_prior:
                given = fit.covariance.loc[fit.estimated, fit.estimated].to_numpy() / fit.dispersion
            matrix, weights = fit.design.matrix, working_weights(fit)
        elif not fit.sum_of_terms and fit.has_means:
            matrix = fit.linearise(fit.design.frame)[1]
            variances = fit.response_family.variance(np.asarray(fit.fittedvalues))
            weights = fit.outcome.weights * fit.row_slopes() ** 2 / variances
        else:
            raise InputError(
                f"{purpose} needs a fit of lm, glm, firth or nls, without a prior. "
                f"This one is another kind ({fit.title})."
            )
        rows, family = fit.outcome.weights > 0, fit.response_family
        table = pd.DataFrame(matrix, fit.design.index, fit.params.index).loc[rows, fit.estimated]
        kinds = ("working", "deviance" if family.quadratic else "pearson", "deviance")
        working, pearson, deviance = (np.asarray(fit.residuals(kind))[rows] for kind in kinds)
        scaled = family.estimates_dispersion or family.estimates_shape
        return cls(table, weights[rows], working, pearson, deviance, fit.dispersion, scaled, given)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        weighted = self.matrix.to_numpy() * np.sqrt(self.weights)[:, None]
        if self.given is not None:
            back = linalg.cholesky(self.given, lower=True)
            return weighted @ back, back
        basis, root = np.linalg.qr(weighted)
        return basis, linalg.solve_triangular(root, np.eye(len(root)))

    @property
    def basis(self) -> Floats:
        """Orthonormal columns (n, p) that span the weighted matrix."""
        return self._factors[0]

    @property
    def back(self) -> Floats:
        """The map (p, p) from coordinates in ``basis`` to coefficients."""
        return self._factors[1]

    @property
    def inverse_information(self) -> Floats:
        """The model's covariance at unit dispersion."""
        return self.back @ self.back.T

    @property
    def scores(self) -> pd.DataFrame:
        """Each row's share of the score (n, p), at unit dispersion."""
        return self.matrix.mul(self.weights * self.residuals, axis=0)

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        values = (self.basis**2).sum(axis=1)
        return np.where(values > 1 - _FULL_LEVERAGE, 1.0, values)

    @property
    def slack(self) -> Floats:
        """One less the leverage; NaN where the fit must pass through the row."""
        return np.where(self.leverage < 1, 1 - self.leverage, np.nan)

    def standardised(self, residuals: Floats) -> Floats:
        """Residuals over their standard deviations."""
        with np.errstate(all="ignore"):
            return residuals / np.sqrt(self.dispersion * self.slack)

    @cached_property
    def deleted_sigma(self) -> Floats:
        """The root of the mean deviance without each row, by one step from the whole fit."""
        rest = self.deviance @ self.deviance - np.nan_to_num(self.deviance**2 / self.slack)
        spare = len(self.matrix) - self.matrix.shape[1] - 1
        return np.sqrt(np.where(rest >= 0, rest, np.nan) / (spare if spare > 0 else np.nan))

    @property
    def studentised(self) -> Floats:
        """The signed root of the fall in deviance as each row is left out (Williams 1987)."""
        fall = self.deviance**2 + self.leverage * self.pearson**2 / self.slack
        with np.errstate(all="ignore"):
            return np.copysign(np.sqrt(fall), self.deviance) / self.deleted_sigma**self.scaled

    @property
    def cooks_distance(self) -> Floats:
        """How far leaving each row out moves the estimates, in units of their covariance."""
        share = self.leverage / self.slack / self.matrix.shape[1]
        return self.standardised(self.pearson) ** 2 * share

    @property
    def dffits(self) -> Floats:
        """How far leaving each row out moves its own predictor, in standard errors."""
        with np.errstate(all="ignore"):
            return self.deviance * np.sqrt(self.leverage) / (self.deleted_sigma * self.slack)

    @property
    def covariance_ratio(self) -> Floats:
        """The determinant of the estimates' covariance without each row, over that with it."""
        count, width = self.matrix.shape
        whole = self.deviance @ self.deviance / (count - width)
        return np.asarray((self.deleted_sigma**2 / whole) ** width / self.slack)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """The estimates, less those without each row. As in R, deviance residuals drive it."""
        moves = self.basis @ self.back.T * np.nan_to_num(self.deviance / self.slack)[:, None]
        return pd.DataFrame(moves, self.matrix.index, self.matrix.columns)

    @property
    def dfbetas(self) -> pd.DataFrame:
        """``dfbeta`` over standard errors that use ``deleted_sigma``."""
        errors: Floats = np.outer(self.deleted_sigma, np.linalg.norm(self.back, axis=1))
        return self.dfbeta.div(errors)

    def by_row(self, values: Floats) -> pd.Series[Any]:
        """One value a row, under the rows' labels."""
        return pd.Series(values, self.matrix.index)
