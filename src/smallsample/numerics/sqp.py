"""A linear objective under many smooth inequalities, by sequential quadratic programming.

Exact second derivatives make the last steps converge quadratically, so a warm start needs two or
three evaluations. Each quadratic programme is solved through its dual, by non-negative least
squares (Lawson and Hanson's least distance programming).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize

from smallsample.core.types import Floats

MAX_STEPS = 200
CORRECTIONS = 2
MAX_DAMPING = 1e8
SMALLEST_CURVATURE = 1e-7


class Constraints(Protocol):
    """Constraints ``values >= 0`` at one point, with their derivatives."""

    @property
    def values(self) -> Floats:
        """Shape (constraints,)."""

    @property
    def jacobian(self) -> Floats:
        """Shape (constraints, variables)."""

    def hessian(self, multipliers: Floats) -> Floats:
        """The second derivatives of ``multipliers @ values``."""


@dataclass(frozen=True)
class Optimum:
    """Where the search ended."""

    x: Floats
    multipliers: Floats
    constraints: Constraints
    converged: bool


def minimise_linear(
    cost: Floats,
    evaluate: Callable[[Floats], Constraints],
    start: Optimum,
    *,
    reach: float,
    tolerance: float,
) -> Optimum:
    """Minimise ``cost @ x``, from a start that has rough multipliers.

    No step moves a variable by more than ``reach``. The search ends with the first step that
    promises less than ``tolerance``, counting both the objective and the removal of violations.
    """
    x, multipliers, here, damping = start.x, start.multipliers, start.constraints, 0.0
    curvature, steps = -here.hessian(multipliers), 0
    while steps < MAX_STEPS and damping < MAX_DAMPING:
        model = _Model(cost, curvature, here.jacobian, damping)
        step, estimates = model.solve(here.values)
        achieved = promised = 0.0
        if np.abs(step).max() <= reach:
            # Any penalty above the sum of the multipliers makes the merit function exact.
            penalty = 1.5 * max(estimates.sum(), multipliers.sum(), 1e-3 * start.multipliers.sum())
            promised = penalty * _violation(here) - cost @ step
            trial = Optimum(x + step, estimates, evaluate(x + step), converged=True)
            if abs(promised) < tolerance:
                feasible = penalty * _violation(trial.constraints) < tolerance
                return trial if feasible else Optimum(x, estimates, here, converged=True)
            trial = _corrected(model, evaluate, x, here, trial, allowed=0.5 * promised / penalty)
            removed = _violation(here) - _violation(trial.constraints)
            achieved = penalty * removed - cost @ (trial.x - x)
        if achieved > 0.01 * promised > 0:
            x, multipliers, here = trial.x, trial.multipliers, trial.constraints
            curvature, steps = -here.hessian(multipliers), steps + 1
            damping /= 8 if achieved > 0.4 * promised else 1
        else:
            damping = max(5 * damping, 1e-4)
    return Optimum(x, multipliers, here, converged=False)


def _corrected(
    model: "_Model",
    evaluate: Callable[[Floats], Constraints],
    x: Floats,
    here: Constraints,
    trial: Optimum,
    *,
    allowed: float,
) -> Optimum:
    """Second-order corrections, which follow constraints that curve away from a step."""
    for _ in range(CORRECTIONS):
        if _violation(trial.constraints) < allowed:
            break
        step = trial.x - x
        better, estimates = model.solve(trial.constraints.values - here.jacobian @ step)
        if not np.abs(better - step).max() <= np.abs(step).max():
            break
        trial = Optimum(x + better, estimates, evaluate(x + better), converged=True)
    return trial


def _violation(constraints: Constraints) -> float:
    return max(0.0, -float(constraints.values.min()))


class _Model:
    """A convex quadratic model, held in coordinates that make its Hessian the identity."""

    def __init__(self, cost: Floats, curvature: Floats, jacobian: Floats, damping: float) -> None:
        values, vectors = np.linalg.eigh(curvature)
        largest = max(np.abs(values).max(), 1e-6 * np.abs(cost).max())
        values = np.maximum(np.abs(values), SMALLEST_CURVATURE * largest) + damping * largest
        self.to_step = vectors / np.sqrt(values)
        self.cost = cost @ self.to_step
        rows = jacobian @ self.to_step
        self.norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-30)
        self.rows = rows / self.norms[:, None]

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """The best step within the linearised constraints, and its multipliers; NaN if none."""
        size = np.linalg.norm(self.cost)
        bounds = (self.rows @ self.cost - values / self.norms) / size
        system = np.vstack([self.rows.T, np.maximum(bounds, -1e6)])
        target = np.zeros(len(system))
        target[-1] = 1
        try:
            dual = optimize.nnls(system, target, maxiter=30 * len(values))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            dual = np.full(len(values), np.nan)
        gap = 1 - system[-1] @ dual
        multipliers = size * dual / (gap if gap > 1e-14 else np.nan)
        return self.to_step @ (multipliers @ self.rows - self.cost), multipliers / self.norms
