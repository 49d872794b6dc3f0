"""The linear least-squares problem of a curve at one parameter vector.

It is reduced at once to a triangle of the parameters' size. What follows is on vectors so short
that Python's arithmetic is quicker than NumPy's.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import operator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from smallsample.core.types import Bools, Floats
from smallsample.models.nonlinear.deviance import Deviance
from smallsample.numerics.stacks import dot

#: The gradient is singular when, with unit columns, a singular value is below this share of the
#: largest. R's QR decomposition uses 1e-7 in a like way.
RANK_TOLERANCE = 1e-9
#: A longer column of the gradient counts as infinite, and a shorter one as zero, as its square may.
LONGEST, _SHORTEST = 1e150, 1e-160
ROUNDING = 4 * float(np.finfo(float).eps)


@dataclasses.dataclass(slots=True)
class Point:
    """The weighted linear least-squares problem at one parameter vector."""

    estimate: Floats  # (p,)
    mean: Floats  # (n,)
    deviance: float
    problem: Floats  # (p + 1, n), as ``Deviance.linearised`` gives it
    triangle: Floats  # (p, p), R of the gradient's QR decomposition
    projected: Floats  # (p,), Q' times the Pearson residuals
    lengths: list[float]  # of the gradient's columns
    spread: float  # the length of the residuals
    noise: float  # the length that rounding alone gives them

    @property
    def gradient(self) -> Floats:
        """The gradient (n, p) of the mean, times the root of the information in each row."""
        return self.problem[:-1].T

    @property
    def exact(self) -> bool:
        """Whether the curve passes through the data to within rounding."""
        return self.spread <= 1e3 * self.noise


def linearise_at(deviance: Deviance, estimate: Floats) -> Point:
    """Evaluate the model; the deviance is inf if the curve or its gradient is not finite."""
    with np.errstate(all="ignore"):
        return linearise(deviance, estimate)


def linearise(deviance: Deviance, estimate: Floats) -> Point:
    """The same, where NumPy's warnings are off already."""
    (problem, mean, value, size), count = deviance.linearised(estimate), len(estimate)
    factors = lapack.dgeqrf(problem.T)[0].T
    columns = factors[:count, :count] * _lower_triangle(count)
    lengths = [*itertools.starmap(math.hypot, columns.tolist())]
    value = value if sum(lengths) < LONGEST and value < math.inf else math.inf
    last, noise = factors[count, : count + 1], ROUNDING * size
    spread = math.hypot(*last.tolist())
    return Point(estimate, mean, value, problem, columns.T, last[:count], lengths, spread, noise)


@functools.cache
def _lower_triangle(count: int) -> Floats:
    return np.tri(count)


class Axes(NamedTuple):
    """The singular value decomposition of the gradient's free columns, each over its length."""

    values: list[float]
    projected: list[float]  # the residuals along each axis
    directions: Floats  # (axes, p), in the parameters' own units
    lengths: list[float]
    held: Bools | None

    def full_step(self) -> Floats:
        """The Gauss-Newton step."""
        moves = np.array([*map(operator.truediv, self.projected, self.values)])
        return np.asarray(moves.dot(self.directions))


def axes_of(point: Point, lengths: list[float], held: Bools | None) -> Axes:
    """The axes at a point, with its columns over these lengths and without those that are held."""
    scale, count = np.array([size if size > _SHORTEST else 1.0 for size in lengths]), len(lengths)
    if held is not None:
        scale[held], count = np.inf, held.tolist().count(False)
    left, values, right = _svd(point.triangle / scale)
    projected = point.projected.dot(left).tolist()
    return Axes(values.tolist()[:count], projected[:count], right[:count] / scale, lengths, held)


def partial_step(point: Point, moved: Bools) -> tuple[Floats, float]:
    """The Gauss-Newton step in some parameters, and the fall in the deviance that it expects."""
    with np.errstate(all="ignore"):
        axes = determined_axes(point, ~moved)
        return axes.full_step(), math.hypot(*axes.projected) ** 2


def determined_axes(point: Point, held: Bools | None) -> Axes:
    """The axes that the data determine, which takes columns of unit length to judge."""
    values, projected, directions, *_ = axes_of(point, point.lengths, held)
    rank = sum([value > RANK_TOLERANCE * values[0] for value in values])
    return Axes(values[:rank], projected[:rank], directions[:rank], point.lengths, held)


def _svd(matrix: Floats) -> Any:
    """LAPACK's own call: for a small fit, NumPy's checks cost more than the arithmetic."""
    *factors, failed = lapack.dgesvd(matrix, 1, 0)
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    return factors


def inverse_information(gradient: Floats) -> tuple[Floats | None, Bools]:
    """The inverse of ``gradient' gradient``; or None, and the parameters that make it singular."""
    with np.errstate(over="ignore"):
        lengths = np.sqrt(dot(gradient.T, gradient.T))
        lengths[lengths == 0] = 1.0
        _, values, right = _svd(gradient / lengths)
        if not values[-1] > (least := RANK_TOLERANCE * values[0]):
            return None, np.linalg.norm(right[values <= least], axis=0) > 0.01
        factor = right / values[:, None] / lengths
        return factor.T.dot(factor), np.zeros(len(values), dtype=bool)
