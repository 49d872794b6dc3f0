"""Profile likelihood limits for a batch of generalised linear models.

The Newton iteration of Venzon and Moolgavkar (1988) runs over all replicates together. The few that
it leaves, and the separated ones, go to the profiler of a single fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.models.kernel.basis import apply, dot
from smallsample.models.kernel.likelihood import Likelihood, State
from smallsample.models.kernel.profile import Profile
from smallsample.models.kernel.solve import likelihood_of
from smallsample.simulation.batch import Batch, Found
from smallsample.simulation.targets import Targets
from smallsample.simultaneous.critical import Level

# The error that remains in a limit is of the order of this squared step.
_SQUARED_STEP = 1e-9
_MOST_STEPS = 60
_LONGEST_STEP = 1.5  # in root mean square change of the linear predictor


def profile(batch: Batch, targets: Targets, estimator: str, method: str, alpha: float) -> Found:
    """Limits from the likelihood, or for Firth's estimator from the penalised likelihood."""
    own, estimates = batch.population, batch.estimates(estimator)
    found, rows = estimates.found(targets), targets.rows
    limits = np.full((len(batch), len(rows), 2), np.nan)
    fitted = np.flatnonzero(np.isfinite(estimates.coefficients).all(axis=1))
    if fitted.size:
        likelihood = likelihood_of(
            own.matrix,
            batch.responses[fitted],
            own.outcome.weights,
            own.design.offset,
            own.family,
            tau=0.0 if estimator == "ml" else 0.5,
        )
        limits[fitted] = _limits(likelihood, estimates.coefficients[fitted], rows, alpha)
    for index, limit in batch.limits().items() if estimator == "ml" else ():
        profiler = Profile(limit.problem.likelihood, limit.point, limit.supremum)
        limits[index] = profiler.limits(rows, alpha, limit.directions(rows))
        found.estimate[index] = limit.values(rows) + targets.constants
    found.lower, found.upper = np.moveaxis(limits, 2, 0) + targets.constants
    return found


def _limits(likelihood: Likelihood, coefficients: Floats, rows: Floats, alpha: float) -> Floats:
    """The limits (B, m, 2) of linear functions, around maxima at ``coefficients``."""
    points, root = apply(likelihood.basis.forward, coefficients), Level(alpha).pointwise
    state, limits = likelihood.evaluate(points), np.empty((len(points), len(rows), 2))
    for place, row in enumerate(rows @ likelihood.basis.back):
        limits[:, place, 0] = -_upper_limits(likelihood, points, state, -row, root)
        limits[:, place, 1] = _upper_limits(likelihood, points, state, row, root)
    unsettled = np.isnan(limits.sum(axis=2))
    for index in np.flatnonzero(unsettled.any(axis=1)):
        single = replace(likelihood, y=likelihood.y[index])
        profiler = Profile.around(single, points[index], search=False)
        limits[index, unsettled[index]] = profiler.limits(rows[unsettled[index]], alpha)
    return limits


def _upper_limits(
    likelihood: Likelihood, points: Floats, state: State, row: Floats, root: float
) -> Floats:
    """The largest ``row @ point`` at which the signed root is ``root``; NaN if not reached."""
    estimates, level = points @ row, state.value - root * root / 2
    limits = np.full(len(points), np.nan)
    active: Ints = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        ascent, along = apply(state.inverse, state.gradient), state.inverse @ row
        height = state.value + dot(ascent, state.gradient) / 2 - level[active]
        # Where the quadratic model never reaches the level, climb without a pull.
        pull = np.sqrt(2 * np.maximum(height, 0.0) / (along @ row))
        steps = ascent + pull[:, None] * along
        size = dot(steps, state.gradient + pull[:, None] * row)
        points = points + steps / np.maximum(np.sqrt(dot(steps, steps)) / _LONGEST_STEP, 1)[:, None]
        done = (np.abs(size) < _SQUARED_STEP) & (height > 0)
        limits[active[done]] = points[done] @ row
        going = np.flatnonzero(~done & np.isfinite(size))
        if not going.size:
            break
        active, points, likelihood = active[going], points[going], likelihood.select(going)
        state = likelihood.evaluate(points)
    return np.where(limits > estimates, limits, np.nan)
