"""The parts of a linear model's interval that need no design of b and s."""

import numpy as np
from numpy.typing import ArrayLike

from smallsample.core.checks import check_alpha, check_number
from smallsample.core.types import Floats
from smallsample.errors import DataError, InputError
from smallsample.formula import design_from_arrays
from smallsample.models.glm import GLMFit
from smallsample.prior.settings import critical_value


def linear_rho(matrix: ArrayLike, theta: ArrayLike, tau: ArrayLike) -> float:
    """The correlation of the least-squares estimates of two linear parameters."""
    first, second = (_whitened(matrix, vector) for vector in (theta, tau))
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second)))


def usual_interval(
    fit: GLMFit, theta: ArrayLike, *, alpha: float = 0.05, sigma: float | None = None
) -> tuple[float, float]:
    """The t interval for a linear parameter of an unweighted fit; the normal one given sigma."""
    df = fit.df_resid if sigma is None else None
    if df == 0:
        raise InputError("No residual degrees of freedom are left to estimate the variance.")
    if sigma is not None and check_number("sigma", sigma) <= 0:
        raise InputError(f"sigma must be positive, not {sigma}.")
    error = (sigma or np.sqrt(fit.dispersion)) * np.linalg.norm(_whitened(fit.design.matrix, theta))
    estimate = np.ravel(theta) @ fit.params.to_numpy()
    spread = critical_value(check_alpha(alpha), df) * error
    return float(estimate - spread), float(estimate + spread)


def _whitened(matrix: ArrayLike, vector: ArrayLike) -> Floats:
    """A vector whose inner products are the covariances of the estimates, at unit variance."""
    if np.ndim(matrix) != 2:
        raise InputError(f"The design matrix must have two dimensions, not {np.ndim(matrix)}.")
    design = design_from_arrays(np.zeros(np.shape(matrix)[0]), matrix)
    if design.aliased.any():
        raise DataError("The columns of the design matrix must be linearly independent.")
    weights, width = np.ravel(vector), len(design.names)
    numeric = weights.dtype.kind in "fiu" and np.isfinite(weights).all()
    if not (numeric and len(weights) == width and weights.any()):
        raise InputError(
            f"A parameter needs {width} finite multipliers, one for each column of the design "
            f"matrix and not all zero, but was given {weights.tolist()}."
        )
    triangle = np.asarray(np.linalg.qr(design.matrix, mode="r"))
    return np.asarray(np.linalg.solve(triangle.T, weights), dtype=np.float64)
