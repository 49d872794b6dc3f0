"""Levenberg-Marquardt minimisation of a deviance within bounds."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.models.nonlinear.deviance import Deviance
from smallsample.models.nonlinear.point import (
    RANK_TOLERANCE,
    ROUNDING,
    Axes,
    Point,
    axes_of,
    determined_axes,
    linearise,
    linearise_at,
)

MAX_ITERATIONS = 1000
#: The fit is done when the Gauss-Newton step is this share of a standard error.
TOLERANCE = 1e-10
#: Where rounding stops all progress sooner, the fit counts as converged below this share.
STALLED_TOLERANCE = 1e-5
#: Steps shorter than this share of a standard error are regular enough to be extrapolated.
_NEAR = 0.1


@dataclasses.dataclass(frozen=True)
class Descent:
    """Where the solver stopped, and whether that is a minimum."""

    point: Point
    iterations: int
    converged: bool
    notes: tuple[str, ...] = ()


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
        point = start if isinstance(start, Point) else linearise(deviance, start)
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
            axes = axes_of(point, lengths, _held(point, *bounds) if bounds else None)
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


def relative_offset(deviance: Deviance, estimate: Floats, lower: Floats, upper: Floats) -> float:
    """R's measure of convergence: the length of a Gauss-Newton step over that of the residuals."""
    point = linearise_at(deviance, estimate)
    axes = axes_of(point, point.lengths, _held(point, lower, upper))
    return _offset(deviance, point, axes) / math.sqrt(len(point.mean))


def _offset(deviance: Deviance, point: Point, axes: Axes) -> float:
    """Bates and Watts's relative offset: the Gauss-Newton step, in standard errors."""
    values = axes.values
    if values and values[-1] <= RANK_TOLERANCE * len(values) * values[0]:
        axes = determined_axes(point, axes.held)
    step = math.hypot(*axes.projected)
    if step <= point.noise:
        return 0.0
    if not deviance.family.estimates_dispersion:
        return step
    return step * math.sqrt(len(point.mean)) / point.spread


def _undamped(axes: Axes, damping: float) -> bool:
    return len(axes.values) == len(axes.lengths) and damping < 0.01 * axes.values[-1] ** 2


def _extrapolate(
    deviance: Deviance,
    point: Point,
    axes: Axes,
    last: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats] | None,
) -> tuple[Point | None, Floats]:
    """A better point by Anderson's (1965) secant rule, if it gives one; and the plain step's end.

    Gauss-Newton steps shrink by a constant factor, so two of them show where the rest would lead.
    """
    step = axes.full_step()
    end, change = point.estimate + step, point.triangle.dot(step - (last[1] - last[0]))
    share = change.dot(point.projected) / change.dot(change)
    if not -9 < share < 1:
        return None, end
    estimate = end - share * (end - last[1])
    trial = linearise(deviance, estimate.clip(*bounds) if bounds else estimate)
    lower = trial.deviance < point.deviance + _rounding(deviance, point)
    nearer = math.hypot(*trial.projected.tolist()) < math.hypot(*axes.projected)
    return trial if lower and nearer else None, end


def _improve(
    deviance: Deviance,
    point: Point,
    axes: Axes,
    damping: float,
    bounds: tuple[Floats, Floats] | None,
    linear: Bools | None,
) -> tuple[Point | None, float]:
    """A point of lower deviance, if more damping can find one, and the damping to try next."""

    def step_from(origin: Point, axes: Axes) -> tuple[Point, float]:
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
        return linearise(deviance, estimate), expected

    rounding = _rounding(deviance, point)
    while damping < 1e20:
        trial, expected = step_from(point, axes)
        if trial.estimate.tolist() == point.estimate.tolist():
            break
        for _ in range(3):  # a step along a curved edge of the mean's range has to come back to it
            if not (point.deviance < trial.deviance < math.inf and deviance.presses(trial.mean)):
                break
            trial = step_from(trial, axes_of(trial, axes.lengths, axes.held))[0]
        fall = point.deviance - trial.deviance
        if fall > 0 or (expected < rounding and fall > -rounding):
            ratio = 0.6 if expected < rounding else min(fall / expected, 1.0)
            return trial, max(damping * max(0.1, 1 - (2 * ratio - 1) ** 3), 1e-30)
        damping = max(4 * damping, 0.01 * axes.values[-1] ** 2)
    return None, damping


def _rounding(deviance: Deviance, point: Point) -> float:
    """A change in the deviance that could be due to rounding alone."""
    size = abs(point.deviance)
    return 4 * point.noise * math.sqrt(size) + ROUNDING * (size + deviance.cancelled)
