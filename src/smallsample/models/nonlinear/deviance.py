"""The deviance of a nonlinear mean, for any family of responses."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import blas

from smallsample.core.types import Bools, Floats
from smallsample.families import Family
from smallsample.models.nonlinear.curve import Curve, Inputs
from smallsample.models.nonlinear.linearity import linear_near, regress
from smallsample.models.nonlinear.region import Expansion
from smallsample.numerics.stacks import dot

# A row with no events fits ever better as its mean falls to zero, so the likelihood does not keep
# the mean in range there. A steep quadratic wall does, and a solver can slide along it.
_WALL = 1e10
#: A mean this near to the edge of its range counts as on it.
_EDGE = 1e-8


class Deviance:
    """A curve with its data. Rows of zero weight are already left out.

    The family has the identity link. For the binomial, ``y`` (n,) holds proportions, and
    ``weights`` (n,) the prior weights times the trials.
    """

    def __init__(
        self, curve: Curve, inputs: Inputs, family: Family, y: Floats, weights: Floats
    ) -> None:
        self.curve, self.inputs, self.family = curve, inputs, family
        self.y, self.weights = y, weights
        self.least_squares = family.quadratic
        #: The size of the terms that cancel in the deviance, and so add to its rounding error.
        self.cancelled = 0.0 if family.quadratic else float(weights @ ((1 + y) * (1 + np.log1p(y))))
        self._roots = np.sqrt(weights) if np.count_nonzero(weights - 1) else None
        self._size: float = blas.dnrm2(y if self._roots is None else y * self._roots)

    def __call__(self, points: Floats) -> Floats:
        """The deviance at each parameter vector (B, p); inf where the mean is not valid."""
        return self.of_means(self.curve.values(points, self.inputs))

    def of_means(self, mean: Floats) -> Floats:
        """The deviance of each row of means (B, n)."""
        with np.errstate(all="ignore"):
            if self.least_squares:
                terms = self.family.deviance(self.y, mean)
            else:
                inside = np.clip(mean, *self.family.mean_range)
                beyond = np.abs(mean - inside)
                terms = self.family.deviance(self.y, inside) + beyond * (_WALL * beyond - 2)
            total = terms @ self.weights
        return np.where(np.isnan(total), np.inf, total)

    def of_constant(self) -> float:
        """The deviance of the best constant mean."""
        level = self.y.dot(self.weights) / np.add.reduce(self.weights)
        with np.errstate(all="ignore"):
            return float(self.family.deviance(self.y, np.asarray(level)).dot(self.weights))

    def expand(self, points: Floats, wanted: Bools | None = None) -> Expansion:
        """The deviance with half its gradient and the information, at each parameter vector.

        The derivatives in parameters that are not ``wanted`` are left at zero.
        """
        count = points.shape[1]
        places = np.arange(count) if wanted is None else np.flatnonzero(wanted)
        with np.errstate(all="ignore"):
            table = self.curve.table(points, self.inputs, tuple(places.tolist()))
            value = self._weigh(table)[0]
            products = table[:-1].transpose(1, 0, 2) @ table.transpose(1, 2, 0)
        if len(places) < count:
            found, products = products, np.zeros((len(points), count, count + 1))
            products[:, places[:, None], [*places, count]] = found
        return Expansion(np.fmin(value, np.inf), -products[:, :, -1], products[:, :, :-1])

    def row_derivatives(self, mean: Floats) -> tuple[Floats, Floats]:
        """For each row, the score in its mean and the expected information about its mean."""
        if self.least_squares:
            return (self.y - mean) * self.weights, self.weights
        inside = np.clip(mean, *self.family.mean_range)
        variance = self.family.variance(inside)
        with np.errstate(all="ignore"):
            score = np.where(variance > 0, (self.y - inside) / variance, np.sign(self.y - 0.5))
        information = 1 / np.maximum(variance, np.where(self.at_edge(mean), 1 / _WALL, 1e-300))
        return (score - _WALL * (mean - inside)) * self.weights, information * self.weights

    def linearised(self, point: Floats) -> tuple[Floats, Floats, float, float]:
        """The least-squares problem at one vector, the means, the deviance and the response's size.

        The problem (p + 1, n) is the gradient and then the residuals, times the root of the
        information in each row. NumPy may warn.
        """
        table = self.curve.table(point, self.inputs, self.curve.program.keys)
        mean = table[-1].copy()
        value, root = self._weigh(table)
        varies = self.family.estimates_dispersion and not self.least_squares
        return table, mean, float(value), blas.dnrm2(self.y * root) if varies else self._size

    def _weigh(self, table: Floats) -> tuple[Floats, Any]:
        """Turn a curve's table into that problem, in place. Give the deviance and the roots."""
        last = table[-1]
        if self.least_squares:
            np.subtract(self.y, last, last)
            if self._roots is not None:
                table *= self._roots
            return dot(last, last), self._roots
        value, (score, information) = self.of_means(last), self.row_derivatives(last)
        table *= (root := np.sqrt(information))
        np.divide(score, root, last)
        return value, root

    def dispersion(self, mean: Floats, count: int) -> float:
        """Pearson's estimate after fitting ``count`` parameters, or 1 where it is known."""
        if not self.family.estimates_dispersion:
            return 1.0
        squares = np.square(self.y - mean) * self.row_derivatives(mean)[1]
        return float(squares.sum()) / (len(self.y) - count)

    def at_edge(self, mean: Floats) -> Bools:
        """Which rows have both their response and their mean at one edge of the range."""
        least, most = self.family.mean_range
        low = (self.y == least) & (mean < least + _EDGE)
        return np.asarray(low | (self.y == most) & (mean > most - _EDGE))

    def beyond_edge(self, mean: Floats) -> Bools:
        """Which means press against the wall."""
        return np.asarray(mean != np.clip(mean, *self.family.mean_range))

    def presses(self, mean: Floats) -> bool:
        """Whether any mean presses against the wall."""
        return not self.least_squares and bool(self.beyond_edge(mean).any())

    def information_root(self, point: Floats) -> Floats:
        """The matrix (n, p) whose cross-product is the information that standard errors come from.

        A row at the edge would carry infinite information, so it counts as half an event from it.
        """
        (mean,), (jacobian,) = self.curve.gradients(point[None], self.inputs)
        softened = 2 * self.weights * (self.weights + 1)
        information = np.where(self.at_edge(mean), softened, self.row_derivatives(mean)[1])
        return np.asarray(jacobian * np.sqrt(information)).T

    def linear_parameters(self, point: Floats) -> Bools:
        """A set of parameters in which the curve is jointly linear, as far as a trial shows."""
        return linear_near(point, lambda points: self.curve.gradients(points, self.inputs)[1])

    def complete_linear(self, points: Floats, linear: Bools) -> Floats:
        """Each parameter vector with its ``linear`` parameters set by least squares."""
        if not linear.any():
            return points
        target, root = self.y, np.sqrt(self.weights)
        if not self.least_squares:  # aim inside the range of the mean
            target = 0.9 * target + 0.1 * np.average(target, weights=self.weights)
        means, jacobian = self.curve.gradients(points, self.inputs)
        completed, columns = points.copy(), jacobian.transpose(1, 0, 2)[linear]
        with np.errstate(all="ignore"):
            completed[:, linear] += regress(columns * root, (target - means) * root).T
        return completed
