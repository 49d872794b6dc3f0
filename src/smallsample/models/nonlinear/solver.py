"""Levenberg-Marquardt minimisation of a deviance within bounds.

Each point's problem is reduced at once to a triangle of the parameters' size. What follows is on
vectors so short that Python's arithmetic is quicker than NumPy's.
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

MAX_ITERATIONS = 1000
#: The fit is done when the Gauss-Newton step is this share of a standard error.
TOLERANCE = 1e-10
#: Where rounding stops all progress sooner, the fit counts as converged below this share.
STALLED_TOLERANCE = 1e-5
#: The gradient is singular when, with unit columns, a singular value is below this share of the
#: largest. R's QR decomposition uses 1e-7 in a like way.
RANK_TOLERANCE = 1e-9
#: A longer column of the gradient counts as infinite, and a shorter one as zero, as its square may.
LONGEST, _SHORTEST = 1e150, 1e-160
#: Steps shorter than this share of a standard error are regular enough to be extrapolated.
_NEAR = 0.1
_ROUNDING = 4 * float(np.finfo(float).eps)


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


@dataclasses.dataclass(frozen=True)
class Descent:
    """Where the solver stopped, and whether that is a minimum."""

    point: Point
    iterations: int
    converged: bool
    notes: tuple[str, ...] = ()


def linearise_at(deviance: Deviance, estimate: Floats) -> Point:
    """Evaluate the model; the deviance is inf if the curve or its gradient is not finite."""
    with np.errstate(all="ignore"):
        return _linearise(deviance, estimate)


def _linearise(deviance: Deviance, estimate: Floats) -> Point:
    (problem, mean, value, size), count = deviance.linearised(estimate), len(estimate)
    factors = lapack.dgeqrf(problem.T)[0].T
    columns = factors[:count, :count] * _lower_triangle(count)
    lengths = [*itertools.starmap(math.hypot, columns.tolist())]
    value = value if sum(lengths) < LONGEST and value < math.inf else math.inf
    last, noise = factors[count, : count + 1], _ROUNDING * size
    spread = math.hypot(*last.tolist())
    return Point(estimate, mean, value, problem, columns.T, last[:count], lengths, spread, noise)


@functools.cache
def _lower_triangle(count: int) -> Floats:
    return np.tri(count)


def minimise(
    deviance: Deviance,
    start: Floats | Point,
    lower: Floats,
    upper: Floats,
    linear: Bools | None = None,
    *,
    known: Descent | None = None,
) -> Descent:
    """Minimise the deviance from a start within the bounds.

    Any ``linear`` parameters are not damped, and are refitted after each step. That is variable
    projection, which straightens a valley along which they change by orders of magnitude. A descent
    that arrives at a ``known`` minimum returns it, and saves the last steps.
    """
    bounds = (lower, upper) if any(map(math.isfinite, lower.tolist() + upper.tolist())) else None
    with np.errstate(all="ignore"):
        point = start if isinstance(start, Point) else _linearise(deviance, start)
        if point.deviance == math.inf:
            return Descent(point, 0, False)
        lengths, damping, previous = point.lengths, 1e-4, math.inf
        origin = end = point.estimate  # of the last step, before any extrapolation
        for iteration in range(MAX_ITERATIONS):
            if known is not None and known.converged and _arrived(point, known.point):
                return known
            # Moré's scaling: the longest that each column has been, which keeps a parameter from
            # running onto a plateau.
            lengths = [*map(max, lengths, point.lengths)]
            if linear is not None:
                lengths = np.where(linear, 1e-6 * np.array(point.lengths), lengths).tolist()
            axes = _axes(point, lengths, _held(point, *bounds) if bounds else None)
            offset = _offset(deviance, point, axes)
            if offset <= TOLERANCE or previous <= offset <= STALLED_TOLERANCE / 100:
                return Descent(point, iteration, True)
            better = None
            if offset < previous < _NEAR and linear is None and _undamped(axes, damping):
                better, end = _extrapolate(deviance, point, axes, (origin, end), bounds)
            if better is None:
                better, damping = _improve(deviance, point, axes, damping, bounds, linear)
                if better is None:
                    return Descent(point, iteration, offset <= STALLED_TOLERANCE)
                end = better.estimate
            origin, point, previous = point.estimate, better, offset
    return Descent(point, MAX_ITERATIONS, previous <= STALLED_TOLERANCE)


def _arrived(point: Point, minimum: Point) -> bool:
    """Whether a point is within about a standard error of a minimum, whose quadratic form holds."""
    moved = minimum.triangle.dot(point.estimate - minimum.estimate)
    expected, rise = float(moved.dot(moved)), point.deviance - minimum.deviance
    return expected < minimum.deviance / len(point.mean) and 0.8 * expected < rise < 1.25 * expected


def _held(point: Point, lower: Floats, upper: Floats) -> Bools:
    """Which parameters press against a bound."""
    descent, estimate = point.projected.dot(point.triangle), point.estimate
    return np.asarray((estimate <= lower) & (descent <= 0) | (estimate >= upper) & (descent >= 0))


class _Axes(NamedTuple):
    """The singular value decomposition of the gradient's free columns, each over its length."""

    values: list[float]
    projected: list[float]  # the residuals along each axis
    directions: Floats  # (axes, p), in the parameters' own units
    lengths: list[float]
    held: Bools | None


def _axes(point: Point, lengths: list[float], held: Bools | None) -> _Axes:
    scale, count = np.array([size if size > _SHORTEST else 1.0 for size in lengths]), len(lengths)
    if held is not None:
        scale[held], count = np.inf, held.tolist().count(False)
    left, values, right = _svd(point.triangle / scale)
    projected = point.projected.dot(left).tolist()
    return _Axes(values.tolist()[:count], projected[:count], right[:count] / scale, lengths, held)


def partial_step(point: Point, moved: Bools) -> tuple[Floats, float]:
    """The Gauss-Newton step in some parameters, and the fall in the deviance that it expects."""
    with np.errstate(all="ignore"):
        axes = _determined(point, ~moved)
        return _full_step(axes), math.hypot(*axes.projected) ** 2


def _determined(point: Point, held: Bools | None) -> _Axes:
    """The axes that the data determine, which takes columns of unit length to judge."""
    values, projected, directions, *_ = _axes(point, point.lengths, held)
    rank = sum([value > RANK_TOLERANCE * values[0] for value in values])
    return _Axes(values[:rank], projected[:rank], directions[:rank], point.lengths, held)


def _full_step(axes: _Axes) -> Floats:
    return np.asarray(
        np.array([*map(operator.truediv, axes.projected, axes.values)]).dot(axes.directions)
    )


def relative_offset(deviance: Deviance, estimate: Floats, lower: Floats, upper: Floats) -> float:
    """R's measure of convergence: the length of a Gauss-Newton step over that of the residuals."""
    point = linearise_at(deviance, estimate)
    axes = _axes(point, point.lengths, _held(point, lower, upper))
    return _offset(deviance, point, axes) / math.sqrt(len(point.mean))


def _offset(deviance: Deviance, point: Point, axes: _Axes) -> float:
    """Bates and Watts's relative offset: the Gauss-Newton step, in standard errors."""
    values = axes.values
    if values and values[-1] <= RANK_TOLERANCE * len(values) * values[0]:
        axes = _determined(point, axes.held)
    step = math.hypot(*axes.projected)
    if step <= point.noise:
        return 0.0
    if not deviance.family.estimates_dispersion:
        return step
    return step * math.sqrt(len(point.mean)) / point.spread


def _undamped(axes: _Axes, damping: float) -> bool:
    return len(axes.values) == len(axes.lengths) and damping < 0.01 * axes.values[-1] ** 2


def _extrapolate(
    deviance: Deviance,
    point: Point,
    axes: _Axes,
    last: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats] | None,
) -> tuple[Point | None, Floats]:
    """A better point by Anderson's (1965) secant rule, if it gives one; and the plain step's end.

    Gauss-Newton steps shrink by a constant factor, so two of them show where the rest would lead.
    """
    step = _full_step(axes)
    end, change = point.estimate + step, point.triangle.dot(step - (last[1] - last[0]))
    share = change.dot(point.projected) / change.dot(change)
    if not -9 < share < 1:
        return None, end
    estimate = end - share * (end - last[1])
    trial = _linearise(deviance, estimate.clip(*bounds) if bounds else estimate)
    lower = trial.deviance < point.deviance + _rounding(deviance, point)
    nearer = math.hypot(*trial.projected.tolist()) < math.hypot(*axes.projected)
    return trial if lower and nearer else None, end


def _improve(
    deviance: Deviance,
    point: Point,
    axes: _Axes,
    damping: float,
    bounds: tuple[Floats, Floats] | None,
    linear: Bools | None,
) -> tuple[Point | None, float]:
    """A point of lower deviance, if more damping can find one, and the damping to try next."""

    def step_from(origin: Point, axes: _Axes) -> tuple[Point, float]:
        """The damped step's end, and the fall that it expects."""
        moves, expected = [], 0.0
        for value, residual in zip(axes.values, axes.projected, strict=True):
            moves.append(move := value * residual / (value * value + damping))
            expected += move * value * (2 * residual - move * value)
        estimate = origin.estimate + np.array(moves).dot(axes.directions)
        estimate = estimate.clip(*bounds) if bounds else estimate
        if linear is not None:
            estimate = deviance.complete_linear(estimate[None], linear)[0]
            estimate = estimate.clip(*bounds) if bounds else estimate
        return _linearise(deviance, estimate), expected

    rounding = _rounding(deviance, point)
    while damping < 1e20:
        trial, expected = step_from(point, axes)
        if trial.estimate.tolist() == point.estimate.tolist():
            break
        for _ in range(3):  # a step along a curved edge of the mean's range has to come back to it
            if not (point.deviance < trial.deviance < math.inf and deviance.presses(trial.mean)):
                break
            trial = step_from(trial, _axes(trial, axes.lengths, axes.held))[0]
        fall = point.deviance - trial.deviance
        if fall > 0 or (expected < rounding and fall > -rounding):
            ratio = 0.6 if expected < rounding else min(fall / expected, 1.0)
            return trial, max(damping * max(0.1, 1 - (2 * ratio - 1) ** 3), 1e-30)
        damping = max(4 * damping, 0.01 * axes.values[-1] ** 2)
    return None, damping


def _rounding(deviance: Deviance, point: Point) -> float:
    """A change in the deviance that could be due to rounding alone."""
    size = abs(point.deviance)
    return 4 * point.noise * math.sqrt(size) + _ROUNDING * (size + deviance.cancelled)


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
