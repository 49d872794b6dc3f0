"""Orthogonal polynomials, B-splines and natural cubic splines, as R's poly, bs and ns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class OrthogonalPolynomials:
    """Polynomials of degree 1 and up that are orthonormal on a set of points.

    With u = x - centre and p[0] constant, they follow the three-term recurrence
    ``norms[k + 1] * p[k + 1] = (u - shifts[k]) * p[k] - norms[k] * p[k - 1]``.
    """

    centre: float
    shifts: Array  # (degree,)
    norms: Array  # (degree + 1,)

    @classmethod
    def on(cls, points: Array, degree: int) -> "OrthogonalPolynomials":
        """Find the polynomials for finite points with more than ``degree`` distinct values."""
        centre = float(points.mean())
        centred = points - centre
        shifts, norms = np.empty(degree), np.empty(degree + 1)
        norms[0] = np.sqrt(len(points))
        before, current = np.zeros(len(points)), np.full(len(points), 1 / norms[0])
        for k in range(degree):
            shifts[k] = centred @ current**2
            following = (centred - shifts[k]) * current - norms[k] * before
            norms[k + 1] = np.linalg.norm(following)
            before, current = current, following / norms[k + 1]
        return cls(centre, shifts, norms)

    def __call__(self, x: Array) -> Array:
        """Evaluate at n points, giving an (n, degree) matrix."""
        centred = x - self.centre
        basis = np.empty((len(x), len(self.shifts)))
        before, current = np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])
        for k, shift in enumerate(self.shifts):
            following = (centred - shift) * current - self.norms[k] * before
            before, current = current, following / self.norms[k + 1]
            basis[:, k] = current
        return basis


def quantile_knots(x: Array, count: int, boundary: Array) -> Array:
    """Place ``count`` knots at evenly spaced quantiles of the points within the boundary."""
    inside = x[(x >= boundary[0]) & (x <= boundary[1])]
    return np.asarray(np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1]))


def b_spline_basis(
    x: Array, knots: Array, boundary: Array, *, degree: int = 3, intercept: bool = False
) -> Array:
    """Evaluate B-splines at n points; beyond the boundary the end polynomials continue."""
    basis = _b_splines(x, _all_knots(knots, boundary, degree), degree)
    return basis if intercept else basis[:, 1:]


def natural_spline_basis(
    x: Array, knots: Array, boundary: Array, *, intercept: bool = False
) -> Array:
    """Evaluate natural cubic splines at n points; beyond the boundary they are straight."""
    sequence = _all_knots(knots, boundary, 3)
    nearest = np.clip(x, boundary[0], boundary[1])
    basis = _b_splines(nearest, sequence, 3)
    slopes = _b_splines(boundary, sequence, 3, derivative=1)
    basis += (x - nearest)[:, None] * slopes[(x > boundary[1]).astype(np.intp)]
    first = 0 if intercept else 1
    curvature = _b_splines(boundary, sequence, 3, derivative=2)[:, first:]
    # The trailing columns of Q span the combinations with no curvature at either end.
    rotation = np.linalg.qr(curvature.T, mode="complete")[0]
    return np.asarray(basis[:, first:] @ rotation[:, 2:])


def _all_knots(knots: Array, boundary: Array, degree: int) -> Array:
    return np.sort(np.concatenate([np.repeat(boundary, degree + 1), knots]))


def _b_splines(x: Array, knots: Array, degree: int, *, derivative: int = 0) -> Array:
    """Run the Cox-de Boor recurrence, using the end pieces for points outside the knots."""
    pieces = np.flatnonzero(np.diff(knots) > 0)
    pieces = pieces[(pieces >= degree) & (pieces < len(knots) - degree - 1)]
    piece = pieces[np.maximum(np.searchsorted(knots[pieces], x, side="right") - 1, 0)]
    basis = np.zeros((len(x), len(knots) - 1))
    basis[np.arange(len(x)), piece] = 1.0
    for k in range(1, degree + 1):
        width = knots[k:] - knots[:-k]
        basis /= np.where(width > 0, width, np.inf)
        if k > degree - derivative:
            basis = k * (basis[:, :-1] - basis[:, 1:])
        else:
            rising = (x[:, None] - knots[: -k - 1]) * basis[:, :-1]
            basis = rising + (knots[k + 1 :] - x[:, None]) * basis[:, 1:]
    return basis
