"""Newton ascent and profile limits for a smooth log-likelihood that need not be concave."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from smallsample.core.types import Floats
from smallsample.numerics.cones import null_space

_MAX_ITERATIONS = 100
_MAX_HALVINGS = 40
_LONGEST_STEP = 10.0
# The squared distance to the maximum, in standard errors, at which the ascent stops.
_TOLERANCE = 1e-18
# A profile's height is wrong by half its tolerance, so it can stop much sooner.
_PROFILE_TOLERANCE = 1e-11
_ROOT_TOLERANCE = 1e-7
# An approximate information matrix that has not done the job by now gives way to the exact one.
_APPROXIMATE_ITERATIONS = 8
# A profile that is still above the cut this many first steps away is taken never to cross it.
_FARTHEST = 1e4


@dataclass(frozen=True)
class Point:
    """A log-likelihood and its gradient at `position`.

    `information` is minus the Hessian, or a cheap approximation to it, or None.
    """

    position: Floats
    value: float
    gradient: Floats
    information: Floats | None


class Likelihood(Protocol):
    """What the ascent needs of a model."""

    def at(self, position: Floats) -> Point:
        """Evaluate the log-likelihood."""

    def information(self, point: Point) -> Floats:
        """Return minus the Hessian."""

    def movable(self, position: Floats) -> Floats:
        """Return a start near `position` that no symmetry of the likelihood holds in place."""


def maximise(
    likelihood: Likelihood,
    start: Floats,
    *,
    directions: Floats | None = None,
    tolerance: float = _TOLERANCE,
) -> tuple[Point, bool]:
    """Climb from `start` within the span of the columns of `directions`; say if it converged."""
    basis = np.eye(len(start)) if directions is None else directions
    point = likelihood.at(start)
    if not np.isfinite(point.value) or not basis.size:
        return point, bool(np.isfinite(point.value))
    previous = np.inf
    for iteration in range(_MAX_ITERATIONS):
        information = point.information
        if information is None or iteration >= _APPROXIMATE_ITERATIONS:
            information = likelihood.information(point)
        if not np.isfinite(information).all():
            break
        longest = _LONGEST_STEP + float(np.linalg.norm(point.position))
        step = basis @ _ascent_step(basis.T @ information @ basis, point.gradient @ basis, longest)
        distance = float(step @ point.gradient)
        at_rounding_floor = previous <= distance < 1e-12
        if distance < tolerance or at_rounding_floor:
            return point, True
        higher = _search_line(likelihood, point, step)
        if higher is None:
            return point, distance < 1e-10
        point, previous = higher, distance
    return point, False


def _ascent_step(information: Floats, gradient: Floats, longest: float) -> Floats:
    """Return Newton's step, turned uphill where the surface is convex and cut where it is flat."""
    values, vectors = np.linalg.eigh(information)
    slopes = vectors.T @ gradient
    curvatures = np.maximum(np.abs(values), np.maximum(np.abs(slopes) / longest, 1e-12))
    return np.asarray(vectors @ (slopes / curvatures))


def _search_line(likelihood: Likelihood, point: Point, step: Floats) -> Point | None:
    rounding = 1e-13 * (1 + abs(point.value))
    for halvings in range(_MAX_HALVINGS):
        trial = likelihood.at(point.position + step / 2**halvings)
        if trial.value >= point.value - rounding and np.isfinite(trial.gradient).all():
            return trial
    return None


def profile_limit(
    likelihood: Likelihood,
    peak: Point,
    combination: Floats,
    path: Floats,
    *,
    floor: float = -np.inf,
    critical: float,
) -> float:
    """Return the value of `combination @ position` at which the signed root reaches `critical`.

    The search sets out along `path`, a guess at the move from the peak to the limit, and does
    not go below `floor`. The answer is infinite if the profile never falls that far, and NaN
    if a constrained fit fails or climbs above the peak.
    """
    others = null_space(combination[None, :])
    centre, stride = float(combination @ peak.position), float(combination @ path)
    farthest = min((floor - centre) / stride, _FARTHEST) if stride < 0 else _FARTHEST
    if farthest <= 0:
        return floor
    inside, outside, reach, drift = 0.0, np.inf, min(1.0, farthest / 2), path
    for _ in range(_MAX_ITERATIONS):
        start = likelihood.movable(peak.position + reach * drift)
        start = start + combination * (centre + reach * stride - combination @ start) / (
            combination @ combination
        )
        point, converged = maximise(
            likelihood, start, directions=others, tolerance=_PROFILE_TOLERANCE
        )
        if point.value > peak.value + 1e-6:
            return np.nan
        if not converged:
            outside, reach = reach, (inside + reach) / 2
            continue
        root = np.sqrt(max(2 * (peak.value - point.value), 1e-300))
        if root < critical and reach >= farthest:
            return floor if stride < 0 else np.inf
        inside, outside = (reach, outside) if root < critical else (inside, reach)
        drift = (point.position - peak.position) / reach
        slope = -float(point.gradient @ drift) / root
        following = reach + (critical - root) / slope if slope > 0 else np.inf
        if abs(critical - root) < _ROOT_TOLERANCE and np.isfinite(following):
            return centre + following * stride
        if not inside < following < outside:
            following = (inside + outside) / 2
        reach = min(following, 3 * reach, farthest)
    return np.nan
