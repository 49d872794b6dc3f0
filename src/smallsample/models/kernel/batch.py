"""Fit many responses at once, from arrays."""

from dataclasses import dataclass

import numpy as np

from smallsample.core.checks import check_choice
from smallsample.core.types import Bools, Floats
from smallsample.errors import InputError
from smallsample.models.families import Family, get_family
from smallsample.models.kernel.solve import METHODS, Solved, likelihood_of, penalised, solve

# Problems are solved in pieces of about this many cells, which stay in the processor's cache.
_PIECE_CELLS = 1 << 15
_LARGEST_CONDITION = 1e11


@dataclass(frozen=True)
class BatchFit:
    """The fits of B problems. Every number is NaN where ``converged`` is false.

    ``coefficients`` is (B, p) and ``covariance`` (B, p, p). ``loglik`` is unpenalised and leaves
    out the terms that are free of the coefficients; for the Gaussian it is minus half the residual
    sum of squares, and ``covariance`` includes the estimated variance. ``separated`` marks an
    infinite maximum likelihood estimate, and is false for the other methods.
    """

    coefficients: Floats
    covariance: Floats
    loglik: Floats
    converged: Bools
    separated: Bools


def fit_batch(
    matrix: Floats,
    responses: Floats,
    *,
    weights: Floats | None = None,
    offset: Floats | None = None,
    family: str = "binomial",
    link: str | None = None,
    method: str = "ml",
) -> BatchFit:
    """Fit one generalised linear model to each row of ``responses`` (B, n).

    ``matrix`` is (n, p), or (B, n, p) with one a problem; ``weights`` and ``offset`` are (n,) or
    (B, n). Binomial responses are proportions, with the numbers of trials as weights. ``method``
    is one of ``glm``'s, or ``"logistf"`` for Firth's estimate with ``firth``'s standard errors.
    """
    distribution = get_family(family, link)
    check_choice("method", method, (*METHODS, "logistf"))
    if method == "logistf" and distribution.link.name != "logit":
        raise InputError("method='logistf' is for the binomial family with the logit link.")
    matrix, responses = np.asarray(matrix, float), np.atleast_2d(np.asarray(responses, float))
    count = responses.shape[1]
    if matrix.ndim not in (2, 3) or matrix.shape[-2] != count or not len(responses):
        raise InputError(f"Responses {responses.shape} do not suit a matrix {matrix.shape}.")
    extras = [None if part is None else np.asarray(part, float) for part in (weights, offset)]
    step = max(_PIECE_CELLS // count, 32)
    pieces = []
    for start in range(0, len(responses), step):
        part = slice(start, start + step)
        own = [extra if extra is None or extra.ndim == 1 else extra[part] for extra in extras]
        columns = matrix if matrix.ndim == 2 else matrix[part]
        pieces.append(_fit_piece(columns, responses[part], own[0], own[1], distribution, method))
    return BatchFit(*map(np.concatenate, zip(*pieces, strict=True)))


def _fit_piece(
    matrix: Floats,
    y: Floats,
    weights: Floats | None,
    offset: Floats | None,
    family: Family,
    method: str,
) -> tuple[Floats, Floats, Floats, Bools, Bools]:
    with np.errstate(all="ignore"):
        if method == "logistf":
            likelihood = likelihood_of(matrix, y, weights, offset, family, tau=0.5)
            solved = penalised(likelihood, len(y), augmented=True)
        else:
            ones = np.flatnonzero((matrix == 1).reshape(-1, matrix.shape[-1]).all(axis=0))
            intercept = int(ones[0]) if ones.size else None
            solved = solve(
                matrix, y, weights, offset, family, method=method, batch=len(y), intercept=intercept
            )
        likelihood = solved.likelihood
        loglik = likelihood.weighted(likelihood.pointwise(solved.points).loglik).sum(axis=1)
        coefficients, covariance = solved.coefficients, solved.covariance
        if family.name == "gaussian":
            spare = (likelihood.weighted(np.ones_like(y)) > 0).sum(axis=1) - matrix.shape[-1]
            covariance *= np.where(spare > 0, -2 * loglik / spare, np.nan)[:, None, None]
        converged = solved.converged & _full_rank(solved)
    coefficients[~converged], covariance[~converged], loglik[~converged] = np.nan, np.nan, np.nan
    return coefficients, covariance, loglik, converged, solved.separated & _full_rank(solved)


def _full_rank(solved: Solved) -> Bools:
    triangle = solved.likelihood.basis.forward
    unexplained = np.abs(np.diagonal(triangle, axis1=-2, axis2=-1))
    return np.asarray(
        (unexplained * _LARGEST_CONDITION > np.linalg.norm(triangle, axis=-2)).all(-1)
    )
