"""Maximise a batch of objectives.

Plain Newton steps settle most problems in a few passes. A problem on which they stall or go
downhill moves to a safeguarded solver, which also takes linear constraints.
"""

from typing import NamedTuple

import numpy as np

from smallsample.core.types import Bools, Floats, Ints
from smallsample.numerics.stacks import absolute_inverse, apply, dot, invert
from smallsample.solvers.objective import Objective, State

STEP_TOLERANCE = 1e-10
"""A fit has converged when its next step is this small beside the linear predictor."""

_PLAIN_STEPS, _TRUSTED_STEPS = 20, 4
_FAR = np.array(1e-8)  # a step that promises this gain is not tested for being the last
_SAFEGUARDED_STEPS = 500
_FIRST_RADIUS = 4.0
_SECANTS = 8
_MOST_NOISE = 1e-3


class Solution(NamedTuple):
    """For each problem: the point (B, p), the objective there, and whether it is the maximum."""

    points: Floats
    values: Floats
    converged: Bools


def negligible(steps: Floats, points: Floats, shrinkage: Floats | float = 1.0) -> Bools:
    """Which steps are small enough to stop at, once their squares shrink by the given factor."""
    return shrinkage * dot(steps, steps) <= STEP_TOLERANCE**2 * (1.0 + dot(points, points))


def maximise(objective: Objective, start: Floats) -> Solution:
    """The maximum of each problem, which must have one."""
    return finish(objective, plain_newton(objective, start))


def finish(objective: Objective, solution: Solution, among: Bools | None = None) -> Solution:
    """Carry on, with safeguards, with the problems that have not converged."""
    rest = (~solution.converged if among is None else ~solution.converged & among).nonzero()[0]
    if rest.size:
        better = safeguarded(objective.select(rest), solution.points[rest])
        for whole, part in zip(solution, better[0], strict=True):
            whole[rest] = part
    return solution


def plain_newton(objective: Objective, start: Floats, *, slack: float = 1.0) -> Solution:
    """Undamped Newton steps. A problem that fails is left at the best point it reached.

    ``slack`` multiplies the tolerance, for a caller that takes one more step itself.
    """
    batch = len(start)
    heights, last = np.full(batch, -np.inf), np.zeros(batch)
    best = Solution(start.copy(), heights.copy(), np.zeros(batch, dtype=bool))
    active: Ints = np.arange(batch)
    points = before = start
    for iteration in range(1, _PLAIN_STEPS + 1):
        value, gradient, _, inverse, _ = objective.evaluate(points)
        steps = apply(inverse, gradient)
        uphill, gain = value > heights, dot(steps, gradient)
        if iteration <= _TRUSTED_STEPS and np.count_nonzero(uphill & (gain > _FAR)) == len(points):
            points, before, heights, last = points + steps, points, value, gain
            continue
        if np.count_nonzero(uphill) < len(points):
            uphill = value > _less_rounding(heights)
        # This step will be taken, so what counts is the next, which shrinks as this one did.
        shrinkage = np.abs(gain / last)
        done = negligible(steps, points, np.fmin(shrinkage + 1e-6, 1.0) / slack**2)
        going = uphill > done
        if iteration > _TRUSTED_STEPS and objective.approximate:  # is its curvature good enough?
            going &= shrinkage < 0.2
        keep = going.nonzero()[0][: batch if iteration < _PLAIN_STEPS else 0]
        if len(keep) < len(points):
            done &= uphill
            if np.count_nonzero(done) == batch:
                return Solution(points + steps, value, done)
            reached = np.where(done[:, None], points + steps, points)
            best.points[active] = np.where(uphill[:, None], reached, before)
            best.values[active], best.converged[active] = np.where(uphill, value, heights), done
            if not keep.size:
                break
            active, points, steps = active[keep], points[keep], steps[keep]
            objective, value, gain = objective.select(keep), value[keep], gain[keep]
        points, before, heights, last = points + steps, points, value, gain
    return best


def safeguarded(
    objective: Objective, start: Floats, fixed: Floats | None = None, *, gain: float = 0.0
) -> tuple[Solution, Floats]:
    """Newton steps within a trust radius, which never go downhill; also returns the gradients.

    ``fixed`` (B, k, p) holds linear functions that keep their values at ``start``. With ``gain``,
    a problem also stops once its objective can rise by no more than that, which finds a supremum
    that no finite point attains. Secant updates correct an approximate curvature, unless the
    objective gives the exact one. The gradients are less the force of any bounds that are met, and
    the value is minus infinity where no point meets the bounds.
    """
    batch, width = start.shape
    free = np.broadcast_to(np.eye(width), (batch, width, width))
    if fixed is not None:
        span = np.linalg.qr(fixed.swapaxes(1, 2))[0]
        free = free - span @ span.swapaxes(1, 2)
    points = start.copy() if objective.bounds is None else objective.bounds.inside(start, free)
    state, forces = objective.evaluate(points), np.zeros_like(points)
    values, gradients, curvatures = state.value, state.gradient, state.curvature
    values[np.isnan(points[:, 0]) & ~np.isnan(start[:, 0])] = -np.inf
    moves, changes = np.zeros((2, batch, _SECANTS if objective.approximate else 0, width))
    noise = objective.noise(state)
    radius, converged = np.full(batch, _FIRST_RADIUS), np.zeros(batch, dtype=bool)
    active = np.flatnonzero(is_sound(objective, state))
    for _ in range(_SAFEGUARDED_STEPS):
        if not active.size:
            break
        part, here, room = objective.select(active), points[active], free[active]
        exact = part.exact_curvature(here)
        local = exact
        if local is None:
            local = _secant_updates(curvatures[active], moves[active], changes[active])
        local = _restricted(local, room)
        if part.bounds is not None:
            steps, forces[active] = part.bounds.steps(here, gradients[active], local, room)
        else:
            inverse = invert(local) if exact is None else absolute_inverse(local)
            steps = apply(room, apply(inverse, apply(room, gradients[active])))
        promised = dot(steps, gradients[active])
        least = np.maximum(max(gain, 1e-22), (10 * noise[active]) ** 2)
        done = negligible(steps, points[active]) | (np.abs(promised) <= least)
        converged[active[done]] = True
        going = ~done & (radius[active] > 1e-13) & np.isfinite(promised)
        active, steps = active[going], steps[going]
        if not active.size:
            break
        length = np.sqrt(dot(steps, steps))
        taken = np.minimum(length, radius[active])
        steps *= (taken / length)[:, None]
        trial = objective.select(active).evaluate(points[active] + steps)
        uphill = trial.value > _less_rounding(values[active]) - noise[active]
        uphill &= is_sound(objective, trial)
        radius[active] = np.where(uphill, np.maximum(radius[active], 2 * taken), taken / 4)
        moved = active[uphill]
        if objective.approximate and exact is None:
            moves[moved] = _pushed(moves[moved], steps[uphill])
            changes[moved] = _pushed(changes[moved], gradients[moved] - trial.gradient[uphill])
        points[moved] += steps[uphill]
        values[moved], gradients[moved] = trial.value[uphill], trial.gradient[uphill]
        curvatures[moved], noise[moved] = (
            trial.curvature[uphill],
            objective.noise(trial)[uphill],
        )
    return Solution(points, values, converged), gradients - forces


def is_sound(objective: Objective, state: State) -> Bools:
    """Where the objective is finite and not swamped by rounding."""
    return np.isfinite(state.value) & (objective.noise(state) < _MOST_NOISE)


def _less_rounding(values: Floats) -> Floats:
    return np.asarray(values - 1e-12 * (1 + np.abs(values)))


def _pushed(history: Floats, latest: Floats) -> Floats:
    return np.concatenate([history[:, 1:], latest[:, None]], axis=1)


def _secant_updates(curvatures: Floats, moves: Floats, changes: Floats) -> Floats:
    """Apply BFGS updates, oldest first, skipping those that show no clear curvature."""
    for move, change in zip(moves.swapaxes(0, 1), changes.swapaxes(0, 1), strict=True):
        pushed = apply(curvatures, move)
        assumed, seen = dot(move, pushed), dot(move, change)
        usable = (seen > 1e-3 * assumed) & (seen < 4 * assumed)
        if usable.any():
            vectors = np.stack([change, pushed], axis=1)
            factors = np.where(usable[:, None], 1 / np.column_stack([seen, -assumed]), 0.0)
            curvatures += vectors.swapaxes(1, 2) @ (vectors * factors[:, :, None])
    return curvatures


def _restricted(curvatures: Floats, free: Floats) -> Floats:
    """Curvatures within the subspaces onto which ``free`` projects, and regular outside them."""
    identity = np.eye(curvatures.shape[1])
    size = np.abs(np.einsum("bii->bi", curvatures)).sum(axis=1)[:, None, None] + 1e-100
    return np.asarray(free @ curvatures @ free + size * (identity * (1 + 1e-14) - free))
