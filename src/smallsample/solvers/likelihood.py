"""The log-likelihood of generalised linear models, with or without Jeffreys' penalty."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.families import Family, Pointwise
from smallsample.numerics.stacks import (
    apply,
    definite_inverse,
    inverse_if_definite,
    invert_definite,
)
from smallsample.solvers.basis import Basis
from smallsample.solvers.bounds import Bounds
from smallsample.solvers.objective import Objective, State

_MOST_CELLS = 1 << 20
_MOST_ROWS_FOR_HESSIAN = 150
_MOST_HESSIAN_WORK = 1 << 15
_NEAR = 0.25  # the squared step, in standard errors, below which the exact Hessian is of use
# Up to this leverage a case, the plain information is as good a curvature as the augmented one.
SMALL_LEVERAGE = 0.3


@dataclass(frozen=True)
class Likelihood(Objective):
    """Problems that share a family. ``y``, ``weights`` and ``offset`` are (n,) or (B, n).

    ``tau`` multiplies the log determinant of the information: 0 is the plain likelihood and 1/2
    is Firth's. With ``penalty_basis``, which all problems share,
    the information is that of this fuller matrix, whose further coefficients stay at zero.
    """

    basis: Basis
    y: Floats
    weights: Floats | None
    offset: Floats | None
    family: Family
    tau: float = 0.0
    penalty_basis: Basis | None = None

    @classmethod
    def of(
        cls,
        matrix: Floats,
        y: Floats,
        weights: Floats | None,
        offset: Floats | None,
        family: Family,
        *,
        prior: Floats | None = None,
    ) -> Likelihood:
        """The likelihood for a matrix that has full rank, if need be with the rows of ``prior``."""
        weights = weights if weights is not None and np.count_nonzero(weights != 1) else None
        offset = offset if offset is not None and np.count_nonzero(offset) else None
        typical = weights if weights is None or weights.ndim == 1 else weights.mean(axis=0)
        unit = 1.0
        if family.link.has_units and not family.quadratic:
            unit = float(np.abs(family.link.function(family.starting_mean(y, 1 + 0 * y))).mean())
        return cls(Basis.of(matrix, typical, prior, unit), y, weights, offset, family)

    @property
    def approximate(self) -> bool:
        return bool(self.tau)

    @cached_property
    def bounds(self) -> Bounds | None:
        if self.family.predictor_range == (-math.inf, math.inf):
            return None
        sides = [
            (side, end)
            for side, end in zip((-1, 1), self.family.predictor_range, strict=True)
            if math.isfinite(end)
        ]
        columns = self.basis.columns
        offset = np.zeros(columns.shape[-2]) if self.offset is None else self.offset
        unit = np.sqrt(np.mean(columns**2))
        return Bounds(
            np.concatenate([side * columns for side, _ in sides], axis=-2) / unit,
            np.concatenate([side * (end - offset) for side, end in sides], axis=-1) / unit,
        )

    def noise(self, state: State) -> Floats:
        # The error of the log determinant grows with the condition number.
        if not self.tau:
            return np.zeros(len(state.value))
        condition = np.einsum("bii->b", state.curvature) * np.einsum("bii->b", state.inverse)
        return np.asarray(4e-16 * self.tau * np.abs(condition))

    def select(self, problems: Ints | slice) -> Likelihood:
        if self._single:
            return self
        parts: tuple[Any, ...] = (self.y, self.weights, self.offset, self.family.shape)
        own = [getattr(part, "ndim", 0) == 2 for part in parts]
        y, weights, offset, shape = (
            part[problems] if separate else part for part, separate in zip(parts, own, strict=True)
        )
        family = replace(self.family, shape=shape) if own[-1] else self.family
        basis = self.basis.select(problems)
        return Likelihood(basis, y, weights, offset, family, self.tau, self.penalty_basis)

    @cached_property
    def _single(self) -> bool:
        parts = (self.y, self.weights, self.offset, self.family.shape)
        return self.basis.shared and all(getattr(part, "ndim", 0) < 2 for part in parts)

    def detached(self) -> Likelihood:
        basis = self.basis.detached()
        return self if basis is self.basis else replace(self, basis=basis)

    def predictor(self, points: Floats) -> Floats:
        """The linear predictors, (B, n)."""
        eta = self.basis.times(points)
        return eta if self.offset is None else eta + self.offset

    def weighted(self, values: Floats) -> Floats:
        """Values for each row times the rows' weights."""
        return values if self.weights is None else values * self.weights

    def pointwise(self, points: Floats) -> Pointwise:
        """The family's quantities for each row, at unit weight."""
        return self.family.pointwise(self.predictor(points), self.y)

    def start(self, batch: int, precision: Floats | float = 0.0) -> Floats:
        """Points (B, p) from a weighted regression of the link of the response.

        ``precision`` is that of a normal prior, which columns of deficient rank need.
        """
        shape = (batch, self.basis.columns.shape[-2])
        mean = self.family.starting_mean(self.y, self.weighted(np.ones(shape)))
        eta = self.family.link.function(mean)
        rows = self.family.pointwise(np.broadcast_to(eta, shape), self.y)
        target = eta if self.offset is None else eta - self.offset
        inverse = definite_inverse(self.basis.gram(self.weighted(rows.expected)) + precision)
        moments = self.basis.project(self.weighted(rows.expected * target + rows.score))
        points = apply(inverse, moments)
        points[~np.isfinite(points)] = 0.0
        if self.bounds is None:
            return points
        return self.bounds.inside(points, np.broadcast_to(np.eye(points.shape[1]), inverse.shape))

    def evaluate(self, points: Floats, *, augmented: bool = False) -> State:
        """With ``augmented``, the curvature is the information with the penalty's cases added."""
        if len(points) == 1 or (cells := len(points) * self.basis.columns.shape[-2]) <= _MOST_CELLS:
            return self._evaluate(points, augmented)
        step = math.ceil(len(points) / math.ceil(cells / _MOST_CELLS))
        parts = [slice(start, start + step) for start in range(0, len(points), step)]
        states = [self.select(part)._evaluate(points[part], augmented) for part in parts]
        return State(*map(np.concatenate, zip(*states, strict=True)))

    def _evaluate(self, points: Floats, augmented: bool) -> State:
        eta, family, basis, weights = self.predictor(points), self.family, self.basis, self.weights
        value, score, _, observed, _ = rows = family.pointwise(eta, self.y)
        if weights is not None:
            value, score, observed = value * weights, score * weights, observed * weights
        value = np.add.reduce(value, 1)
        if self.bounds is not None:
            value[self.bounds.slack(points).min(axis=1) <= 0] = -np.inf
        curvature = basis.gram(observed)
        if not family.concave:
            value, _, curvature, inverse, _ = State.of(value, score, curvature)
        elif self.tau:
            inverse, log_determinant = invert_definite(curvature)
        else:
            inverse = definite_inverse(curvature)
        if not self.tau:
            return State(value, basis.project(score), curvature, inverse, np.zeros(len(value)))
        # The penalty's gradient is tau X' (h s), with h the leverages and s the slope of the
        # logarithm of each row's information (Firth 1993).
        fuller, spread = self.penalty_basis or basis, inverse
        if fuller is not basis or not family.canonical:
            spread, log_determinant = invert_definite(fuller.gram(self.weighted(rows.expected)))
        value += self.tau * log_determinant
        cases = fuller.quadratic(spread)
        cases *= rows.expected
        leverage = np.maximum.reduce(cases, 1)
        cases *= self.tau
        adjustment = self.weighted(cases) * family.information_slope(eta, rows)
        adjustment += score
        gradient = basis.project(adjustment)
        if augmented:
            curvature, inverse = _with_cases(basis, observed, cases)
        elif len(points) == 1 and leverage[0] <= SMALL_LEVERAGE:
            if self._small and inverse[0].dot(gradient[0]).dot(gradient[0]) < _NEAR:
                exact = self._hessian(eta, rows, cases, spread)
                if (sharper := inverse_if_definite(exact[0])) is not None:
                    curvature, inverse = exact, sharper[None]
        elif family.binary and family.concave and np.count_nonzero(leverage > SMALL_LEVERAGE):
            at = (leverage > SMALL_LEVERAGE).nonzero()[0]
            curvature[at], inverse[at] = _with_cases(basis.select(at), observed[at], cases[at])
        return State(value, gradient, curvature, inverse, leverage)

    @cached_property
    def _small(self) -> bool:
        """Whether the exact Hessian of one problem costs less than the steps that it saves."""
        columns = self.basis.columns
        plain = self.family.canonical and self.basis.shared and self.penalty_basis is None
        return plain and columns.size * columns.shape[-1] ** 2 <= _MOST_HESSIAN_WORK

    def exact_curvature(self, points: Floats) -> Floats | None:
        fuller, count = self.penalty_basis or self.basis, self.basis.columns.shape[-2]
        cheap = count <= _MOST_ROWS_FOR_HESSIAN and len(points) * count**2 <= 16 * _MOST_CELLS
        if not (self.tau and self.family.canonical and cheap):
            return None
        eta = self.predictor(points)
        rows = self.family.pointwise(eta, self.y)
        spread = definite_inverse(fuller.gram(self.weighted(rows.expected)))
        return self._hessian(eta, rows, self.tau * rows.expected * fuller.quadratic(spread), spread)

    def _hessian(self, eta: Floats, rows: Pointwise, cases: Floats, spread: Floats) -> Floats:
        """Minus the Hessian under a canonical link; ``cases`` is tau times each case's leverage."""
        second = rows.bend * rows.bend + self.family.link.bend_slope(eta)
        own = self.basis.gram(self.weighted(rows.expected - cases * second))
        slopes, fuller = self.weighted(rows.expected * rows.bend), self.penalty_basis or self.basis
        return own + self.tau * self.basis.squared_products(slopes, spread, fuller)

    def penalty_shift(self) -> Floats:
        """What to add to the objective for the penalty in the caller's own coordinates."""
        diagonal = (self.penalty_basis or self.basis).forward.diagonal(0, -2, -1)
        return np.asarray(2 * self.tau * np.add.reduce(np.log(np.abs(diagonal)), -1))

    def covariance(self, points: Floats) -> Floats:
        """The inverse expected information."""
        return definite_inverse(self.basis.gram(self.weighted(self.pointwise(points).expected)))


def _with_cases(basis: Basis, information: Floats, cases: Floats) -> tuple[Floats, Floats]:
    """The information, and its inverse, once each row also has ``cases`` events and non-events.

    That of these augmented data bounds minus the Hessian from above, and equals it in a saturated
    model, where the plain information would overshoot.
    """
    total = basis.gram(information + (information + information) * cases)
    return total, definite_inverse(total)
