"""The joint Newton iteration of Venzon and Moolgavkar (1988), for tests and limits at once."""

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.models.kernel.basis import apply, dot
from smallsample.models.kernel.likelihood import Likelihood, State

# The error that remains in a limit or in the objective is of the order of this squared step.
_SQUARED_STEP = 1e-9
_MOST_STEPS = 25


def joint_newton(
    likelihood: Likelihood, point: Floats, state: State, rows: Floats, wanted: Floats, level: float
) -> tuple[Floats, Floats]:
    """Points where the gradient is a multiple of each row, and the objective there; or NaN.

    The iteration starts from the maximum, ``point``, whose state is given. It brings each row's
    linear function to its ``wanted`` value or, where that is NaN, raises the function until the
    objective has fallen to ``level``.
    """
    batch = len(rows)
    found, tops = np.full(rows.shape, np.nan), np.full(batch, np.nan)
    active: Ints = np.arange(batch)
    points, last, to_level = np.tile(point, (batch, 1)), np.full(batch, np.inf), np.isnan(wanted)
    state = State(*(part.repeat(batch, axis=0) for part in state))
    for iteration in range(_MOST_STEPS):
        ascent, along = apply(state.inverse, state.gradient), apply(state.inverse, rows)
        peak, spread = state.value + dot(ascent, state.gradient) / 2, dot(along, rows)
        to_value = (wanted - dot(rows, points + ascent)) / spread
        pull = np.where(to_level, np.sqrt(2 * (peak - level) / spread), to_value)
        steps = ascent + pull[:, None] * along
        size = dot(steps, state.gradient + pull[:, None] * rows)
        points = points + steps
        done = np.abs(size) < _SQUARED_STEP
        going = ~done & (size < last * (0.7 if iteration > 2 else 2.0))
        if not going.all():
            found[active[done]] = points[done]
            tops[active[done]] = (peak - pull * pull * spread / 2)[done]
            if not going.any():
                break
            active, points, rows, size = active[going], points[going], rows[going], size[going]
            wanted, to_level = wanted[going], to_level[going]
        state, last = likelihood.evaluate(points), size
    return found, tops
