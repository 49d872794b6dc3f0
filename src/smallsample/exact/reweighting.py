"""One estimate of the table counts from draws at several tilts, with its jackknife replicates.

A draw at tilt b has the value t with probability ``c(t) exp(b t) / Z(b)``. The maximum likelihood
estimate of c is the pooled number of draws at t, divided by ``sum_b exp(b t) / Z(b)``; it is found
together with the constants Z (the multiple histogram method).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from smallsample.core.types import Floats, Ints
from smallsample.exact.logspace import label_columns, log_sum, log_sum_stack
from smallsample.exact.ordering import TIE, excess

BATCHES = 32  # eight stretches of each chain
_TIE_ERRORS = 3.0


class Reweighted:
    """The values drawn and their log weights, from draws of shape (tilts, chains, sweeps, k).

    The observed table counts as one more draw, so its value, zero, is always present.
    """

    def __init__(self, tilts: Floats, draws: Ints) -> None:
        flat = np.vstack([draws.reshape(-1, draws.shape[-1]), np.zeros_like(draws[0, 0, :1])])
        size, position = label_columns(flat.T)
        self.values: Ints = np.empty((size, flat.shape[1]), dtype=np.int64)
        self.values[position] = flat
        self._batches = position[:-1].reshape(len(tilts), BATCHES, -1)
        self._counts = np.bincount(position).astype(float)
        self._tilted = tilts[:, None] * self.values[:, 0]
        means = draws[..., 0].mean(axis=(1, 2))
        self._constants = np.append(0.0, np.cumsum(np.diff(tilts) * (means[1:] + means[:-1]) / 2))
        self._constants, self.log_weight = self._solve(self._counts)

    def replicates(self) -> Iterator[Floats]:
        """The log weights without each batch in turn; minus infinity where no draw is left."""
        for batch in range(BATCHES):
            left_out = np.bincount(self._batches[:, batch].ravel(), minlength=len(self._counts))
            yield self._solve(self._counts - left_out)[1]

    def tail(self, test: str) -> OrderedTail:
        """The reach and the error of the probability or the score test."""
        return ordered_tail(self.values, self.log_weight, self.replicates(), test)

    def _solve(self, counts: Floats) -> tuple[Floats, Floats]:
        """Newton's method for the log constants, which minimise a convex function."""
        share, constants = counts / counts.sum(), self._constants
        for _ in range(200):
            log_odds = self._tilted - constants[:, None]
            log_mixture = log_sum_stack(log_odds.copy())
            origin = np.exp(log_odds - log_mixture)  # the chance that a draw came from each tilt
            expected = origin @ share
            gradient = 1 / len(constants) - expected
            if np.abs(gradient).max() < 1e-7:
                break
            hessian = np.diag(expected + 1e-9) - (origin * share) @ origin.T
            step = np.linalg.solve(hessian, gradient)
            constants = constants - step / max(1.0, float(np.abs(np.diff(step)).max()))
        with np.errstate(divide="ignore"):
            return constants, np.log(counts) - log_mixture


def jackknife_error(replicates: Floats) -> Floats:
    """The standard error of each column. It is infinite if only some replicates are finite."""
    steady = (replicates == replicates[0]).all(axis=0)
    with np.errstate(invalid="ignore"):
        error = np.sqrt((len(replicates) - 1) * replicates.var(axis=0))
    return np.where(steady, 0.0, np.where(np.isnan(error), np.inf, error))


@dataclass(frozen=True)
class OrderedTail:
    """How far a sampled probability or score test reaches, and the error of its p-value."""

    tie: float
    error: float


def ordered_tail(
    values: Ints, log_weight: Floats, replicates: Iterable[Floats], test: str
) -> OrderedTail:
    """Judge the tail of a probability or score test; the observed values are all zero.

    The tail's weight is uncertain, and so is its extent: a value about as extreme as the observed
    one may have been put on the wrong side. The error counts both. Balanced designs have exact
    ties, which noise would split half the time. So for a single statistic, the nearest value
    outside the tail counts as tied if the draws cannot tell it from the observed one.
    """
    points, observed = values.astype(float), int(np.argmin(values.any(axis=1)))
    beyond = excess(points, log_weight, observed, test)
    tail = beyond >= -TIE
    p_values, squares = [], np.full(len(beyond), TIE**2)
    for replicate in replicates:
        p_values.append(np.exp(log_sum(replicate[tail]) - log_sum(replicate)))
        floored = np.maximum(replicate, log_weight - 1)  # for values drawn in one batch only
        squares += (excess(points, floored, observed, test) - beyond) ** 2
    clearance = np.abs(beyond) / np.sqrt(squares)
    clearance[observed] = np.inf
    nearest = int(np.argmax(np.where(tail, -np.inf, beyond)))
    tied = values.shape[1] == 1 and not tail[nearest] and clearance[nearest] < _TIE_ERRORS
    probability = np.exp(log_weight - log_sum(log_weight))
    # Many light values may err together. A heavy one errs seldom but by its whole weight, so its
    # chance is taken at twice the standard error.
    extent = max(probability @ ndtr(-clearance), np.sqrt(probability**2 @ ndtr(-clearance / 2)))
    error = float(np.hypot(jackknife_error(np.array(p_values)), extent))
    return OrderedTail(TIE - float(beyond[nearest]) * tied, error)
