"""What Wald inference on linear functions takes from a fit, and the fits that it refuses."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from smallsample.core.types import Bools, Floats
from smallsample.errors import InputError, SeparationError
from smallsample.models.fit import Fit
from smallsample.models.glm import GLMFit

_ESTIMABLE = 1e-7
_DEPENDENT = 1e-10  # an eigenvalue of a correlation matrix
_ROUNDING_SHARE = 1e-3  # of a variance


def require_finite(fit: Fit) -> None:
    """Refuse a generalised linear fit that has an infinite estimate."""
    if isinstance(fit, GLMFit) and fit.infinite:
        raise SeparationError(
            "The data are separated, so a maximum likelihood estimate is infinite and Wald "
            "intervals mean nothing. Refit with Firth's method (method='firth') or a Cauchy prior "
            "(method='cauchy')."
        )


def unaliased_covariance(fit: Fit) -> Floats:
    """The covariance, with zeros for aliased coefficients."""
    return np.where(fit.aliased[:, None] | fit.aliased, 0.0, fit.covariance.to_numpy())


def wald_covariance(fit: Fit) -> Floats:
    """`unaliased_covariance`, if Wald limits can be built on it."""
    require_finite(fit)
    covariance = unaliased_covariance(fit)
    if not np.isfinite(covariance).all() or not covariance.diagonal().max() > 0:
        raise (SeparationError if np.isinf(covariance).any() else InputError)(
            "The fit's covariance matrix is zero or not finite, so it gives no intervals. "
            + " ".join(fit.notes)
        )
    return covariance


def std_errors(covariance: Floats, rows: Floats) -> Floats:
    """The standard error of each row times the coefficients."""
    return np.asarray(np.sqrt(np.maximum(np.sum(rows @ covariance * rows, axis=-1), 0.0)))


def reduced_wald(gaps: Floats, covariance: Floats) -> tuple[int, float]:
    """The rank and the chi-squared statistic of estimates that may be linearly dependent."""
    errors = np.sqrt(covariance.diagonal())
    errors = np.where(errors > _ESTIMABLE * errors.max(initial=0.0), errors, np.inf)
    sizes, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    kept = sizes > _DEPENDENT
    return int(kept.sum()), float((gaps / errors @ axes[:, kept]) ** 2 @ (1 / sizes[kept]))


def resolved(covariance: Floats, rows: Floats) -> Bools:
    """Which rows have a variance that survives the cancellation among its terms."""
    rounding = np.finfo(float).eps * (np.abs(rows) @ np.sqrt(covariance.diagonal())) ** 2
    return np.asarray(rounding <= _ROUNDING_SHARE * std_errors(covariance, rows) ** 2)


def relations(matrix: Floats, aliased: Bools) -> Floats:
    """The multiples of the other columns (in rows) that make up each aliased column."""
    return np.asarray(np.linalg.lstsq(matrix[:, ~aliased], matrix[:, aliased], rcond=None)[0])


def estimable(fit: Fit, rows: Floats) -> Bools:
    """Which rows (m, p) the data determine: those that repeat the relations among the columns."""
    if not fit.sum_of_terms or not fit.design.aliased.any():
        return np.ones(len(rows), dtype=bool)
    aliased, matrix = fit.design.aliased, fit.informing_matrix
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1.0
    matrix, scaled = matrix / lengths, rows[:, : len(aliased)] / lengths
    misfit = np.abs(scaled[:, ~aliased] @ relations(matrix, aliased) - scaled[:, aliased]).max(
        axis=1
    )
    return np.asarray(misfit <= _ESTIMABLE * np.abs(scaled).max(axis=1))


def fit_notes(fit: Fit) -> tuple[str, ...]:
    """What a reader of the intervals must know about the fit behind them."""
    notes = [] if fit.converged else ["The fit did not converge, so these limits are in doubt."]
    if fit.n_dropped:
        rows = "1 row" if fit.n_dropped == 1 else f"{fit.n_dropped} rows"
        notes.append(f"The fit dropped {rows} for missing values.")
    return tuple(notes)


def delta_method(
    function: Callable[[Floats], Floats], estimates: Floats, covariance: Floats
) -> tuple[float, float]:
    """A function of the estimates, which takes them in rows, and its standard error."""
    errors = np.sqrt(covariance.diagonal())
    steps = 1e-4 * np.minimum(np.where(estimates == 0, np.inf, np.abs(estimates)), errors)
    steps = np.maximum(steps, 1e-7 * np.abs(estimates))
    near, far = (
        function(estimates + np.diag(k * steps)) - function(estimates - np.diag(k * steps))
        for k in (1, 2)
    )
    gradient = (8 * near - far) / (12 * np.where(steps > 0, steps, 1.0))
    return float(function(estimates)), float(std_errors(covariance, gradient))


def draw_coefficients(
    fit: Fit, count: int, df: float | None, generator: np.random.Generator
) -> tuple[pd.DataFrame, Floats]:
    """Normal draws about the estimates, with the residual deviation: drawn too, on ``df``."""
    kept, spread = ~fit.aliased, np.ones(count)
    root = np.linalg.cholesky(wald_covariance(fit)[np.ix_(kept, kept)])
    if df is not None:
        spread = np.sqrt(df / generator.chisquare(df, count))
    moves = spread[:, None] * generator.standard_normal((count, len(root))) @ root.T
    draws = pd.DataFrame(fit.params.to_numpy()[kept] + moves, columns=fit.params.index[kept])
    return draws, spread * np.sqrt(fit.dispersion)
