"""Many logistic fits at once, from the covariates' fit. A doubtful one is left to be made alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from smallsample.core.types import Bools, Floats
from smallsample.families import get_family
from smallsample.numerics.stacks import apply, dot
from smallsample.solvers.basis import Basis
from smallsample.solvers.likelihood import Likelihood
from smallsample.solvers.limits import critical_root, joint_newton
from smallsample.solvers.maxima import HIGH_RESTRICTED_LEVERAGE, LEVERAGE_NEAR_SEPARATION
from smallsample.solvers.newton import plain_newton
from smallsample.solvers.objective import Objective, State

# Beyond this, a column is so nearly explained by the others that R's rule for aliasing must decide.
_LARGEST_CONDITION = 1e7
_FIRST_REACH = 1.5  # the most that the first step changes a linear predictor


class _Place(NamedTuple):
    points: Floats
    state: State


@dataclass(frozen=True)
class Batch:
    """What the fits of a scan share. ``tested`` has the positions of the reported coefficients."""

    common: Basis
    offset: Floats | None
    tested: list[int]
    tau: float
    wald: bool
    limits: bool
    alpha: float

    def starts(self, y: Floats, weights: Floats | None) -> Floats:
        """The covariates' fit for each outcome (B, n), or the best point on the way to it."""
        alone = Likelihood(self.common, y, weights, self.offset, get_family("binomial"), self.tau)
        return plain_newton(alone, alone.start(len(y))).points

    def fit(
        self, starts: Floats, y: Floats, weights: Floats | None, predictors: Floats | None
    ) -> tuple[Floats, Bools]:
        """The estimate, error, limits and p-value (B, k, 5), and which fits are beyond doubt."""
        from smallsample.scan.likelihoods import Likelihoods, added_columns  # it needs Numba

        count, width = self.common.columns.shape
        if predictors is None:
            own, sound = np.empty((len(starts), 0, count)), np.ones(len(starts), dtype=bool)
            functions = [np.tile(self.common.back[place], (len(own), 1)) for place in self.tested]
        else:
            added, sizes, explained = added_columns(self.common, predictors)
            own, sound = added[:, None], (_LARGEST_CONDITION - 1) * sizes**2 > explained
            functions = [np.eye(width + 1)[-1] / sizes[:, None]]
        likelihood = Likelihoods.of(self.common, own, y, weights, self.offset, self.tau)
        null = None
        if predictors is not None:
            starts = np.pad(np.broadcast_to(starts, (len(own), width)), [(0, 0), (0, 1)])
            null = _Place(starts, likelihood.evaluate(starts))
            # A rare predictor's first step would overshoot, so it is kept short.
            steps = apply(null.state.inverse, null.state.gradient)
            reach = np.abs(steps[:, -1]) * np.maximum(added.max(axis=1), -added.min(axis=1))
            starts = starts + steps * np.minimum(_FIRST_REACH / reach, 1.0)[:, None]
        points, _, converged = plain_newton(likelihood, starts, slack=100.0)
        top = _Place(points, likelihood.evaluate(points, augmented=bool(self.tau)))
        total = count if weights is None else weights.sum(axis=-1)
        spread = np.einsum("bii->b", top.state.inverse) * total
        sound &= converged & (spread > 0) & (spread < _LARGEST_CONDITION)
        sound &= top.state.leverage <= LEVERAGE_NEAR_SEPARATION
        # No row is longer than the root of their number. A step that moves no logit by 1/2 proves
        # that a finite maximum exists, as in ``proves_maximum``.
        steps = apply(top.state.inverse, top.state.gradient)
        sound &= dot(steps, steps) * count < 0.25
        figures = np.stack(
            [self._coefficient(likelihood, top, null or top, rows, sound) for rows in functions], 1
        )
        wanted = figures if self.limits else figures[..., [0, 1, 4]]
        return figures, sound & np.isfinite(wanted).all(axis=(1, 2))

    def _coefficient(
        self, likelihood: Objective, top: _Place, null: _Place, rows: Floats, sound: Bools
    ) -> Floats:
        """The figures (B, 5) of one function a problem; NaN where a higher branch may exist."""
        along = apply(top.state.inverse, rows)
        estimate = dot(rows, top.points) + dot(along, top.state.gradient)  # the last Newton step
        error = np.sqrt(dot(rows, along))
        root, (lower, upper, statistic) = critical_root(self.alpha), np.full((3, len(rows)), np.nan)
        if self.wald:
            statistic = (estimate / error) ** 2
            if self.limits:
                lower, upper = estimate - root * error, estimate + root * error
        elif (kept := np.flatnonzero(sound)).size:
            part, rows, tops = likelihood.select(kept), rows[kept], top.state.value[kept]
            unit = rows / np.sqrt(dot(rows, rows))[:, None]

            def restricted(start: _Place, sign: int, wanted: float) -> tuple[Floats, Floats]:
                points, state = start.points[kept], start.state.select(kept)
                held = np.full(len(kept), wanted)
                found = joint_newton(part, points, state, sign * unit, held, tops, root)
                lost = np.where(found.leverage <= HIGH_RESTRICTED_LEVERAGE, 0.0, np.nan)
                return dot(rows, found.points) + lost, found.values + lost

            fall = 2 * (tops - restricted(null, 1, 0.0)[1])
            statistic[kept] = np.where(fall > -1e-6, np.maximum(fall, 0.0), np.nan)
            if self.limits:
                lower[kept], upper[kept] = (restricted(top, sign, np.nan)[0] for sign in (-1, 1))
                lower[~((lower < estimate) & (estimate < upper))] = np.nan
        return np.column_stack([estimate, error, lower, upper, special.chdtrc(1, statistic)])
