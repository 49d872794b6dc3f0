"""Estimators that solve an equation and maximise nothing."""

from collections.abc import Callable

import numpy as np

from smallsample.core.types import Bools, Floats, Ints
from smallsample.models.families import Family
from smallsample.models.kernel.basis import apply, definite_inverse, dot
from smallsample.models.kernel.likelihood import Likelihood
from smallsample.models.kernel.newton import negligible

_MOST_STEPS = 2000
_LONGEST_STEP = 1.0

StepRule = Callable[[Ints, Floats], Floats]


def reduce_bias(likelihood: Likelihood, start: Floats) -> tuple[Floats, Bools]:
    """Solve the mean bias-reducing score equations for a link that is not canonical.

    The score gains X' (h bend) / 2, with h the leverages (Kosmidis and Firth 2009). Each step is
    Newton's with the leverages held fixed.
    """

    def step(active: Ints, points: Floats) -> Floats:
        part = likelihood.select(active)
        rows, basis = part.pointwise(points), part.basis
        expected = part.weighted(rows.expected)
        half_leverage = expected * basis.quadratic(definite_inverse(basis.gram(expected))) / 2
        score = basis.project(part.weighted(rows.score) + half_leverage * rows.bend)
        # Minus the slope of the bend: 1 for the probit, and the hazard for the cloglog.
        stiffness = 1.0 if part.family.link.name == "probit" else 1 - rows.bend
        curvature = basis.gram(part.weighted(rows.observed) + half_leverage * stiffness)
        return apply(definite_inverse(curvature), score)

    return _relax(step, start)


def cauchy_prior(matrix: Floats, family: Family, intercept: int | None) -> tuple[Floats, Floats]:
    """The default prior of Gelman, Jakulin, Pittau and Su (2008), as ``arm::bayesglm`` sets it.

    Returns the linear functions of the coefficients that have priors (..., p, p), and their
    scales (..., p). The prior of the column at ``intercept`` is on the linear predictor at the
    mean of the columns.
    """
    columns = np.ascontiguousarray(matrix.swapaxes(-1, -2))
    low, high = columns.min(axis=-1, keepdims=True), columns.max(axis=-1, keepdims=True)
    two_values = ((columns == low) | (columns == high)).all(axis=-1)
    spread = (high - low)[..., 0]
    if not two_values.all():
        spread = np.where(two_values, spread, 2 * columns.std(axis=-1, ddof=1))
    scales = np.maximum(2.5 / np.where(spread > 0, spread, 1.0), 1e-12)
    functions = np.eye(matrix.shape[-1]) * np.ones((*matrix.shape[:-2], 1, 1))
    if intercept is not None:
        scales[..., intercept], functions[..., intercept, :] = 10.0, columns.mean(axis=-1)
    return functions, scales * (1.6 if family.link.name == "probit" else 1.0)


def cauchy_mode(
    likelihood: Likelihood, batch: int, functions: Floats, scales: Floats
) -> tuple[Floats, Bools, Floats]:
    """The approximate EM estimate under Cauchy priors; also returns its covariance.

    Each prior is a normal whose variance is, in turn, the mean of the squared scale and the
    coefficient's posterior second moment.
    """
    width = scales.shape[-1]
    back = np.broadcast_to(likelihood.basis.back, (batch, width, width))
    priors, squares = functions @ back, np.broadcast_to(scales**2, (batch, width))
    start = likelihood.start(batch, priors.swapaxes(1, 2) @ (priors / squares[:, :, None]))
    variances, covariances = squares.copy(), np.empty((batch, width, width))

    def step(active: Ints, points: Floats) -> Floats:
        part, prior, own_back = likelihood.select(active), priors[active], back[active]
        rows = part.pointwise(points)
        information = part.basis.gram(part.weighted(rows.expected))
        precision = prior.swapaxes(1, 2) @ (prior / variances[active][:, :, None])
        spread = dot(own_back @ definite_inverse(information + precision), own_back)
        variances[active] = (apply(own_back, points) ** 2 + spread + squares[active]) / 2
        precision = prior.swapaxes(1, 2) @ (prior / variances[active][:, :, None])
        covariances[active] = inverse = definite_inverse(information + precision)
        # A coefficient that the data say nothing about stays put while its variance settles.
        settled[active] = np.abs(dot(own_back @ inverse, own_back) / spread - 1).max(axis=1) < 1e-10
        if not part.family.canonical:
            inverse = definite_inverse(part.basis.gram(part.weighted(rows.observed)) + precision)
        score = part.basis.project(part.weighted(rows.score)) - apply(precision, points)
        return apply(inverse, score)

    settled = np.zeros(batch, dtype=bool)
    points, converged = _relax(step, start, settled)
    return points, converged, covariances


def _relax(step: StepRule, start: Floats, settled: Bools | None = None) -> tuple[Floats, Bools]:
    """Follow a step rule to its fixed point, scaling steps by Aitken's rule.

    The scaling damps an iteration that swings and hastens one that creeps.
    """
    points, converged = start.copy(), np.zeros(len(start), dtype=bool)
    active: Ints = np.arange(len(start))
    last_step, last_move = np.zeros_like(start), np.zeros_like(start)
    for _ in range(_MOST_STEPS):
        here = points[active]
        steps = step(active, here)
        change = steps - last_step
        factor = -dot(last_move, change) / dot(change, change)
        factor = np.where(factor > 0, factor.clip(0.2, 2.0), 1.0)
        done = negligible(steps, here)
        if settled is not None:
            done &= settled[active]
        reach = _LONGEST_STEP + np.sqrt(dot(here, here)) / 2
        factor = np.minimum(factor, reach / np.sqrt(dot(steps, steps)))
        moves = steps * factor[:, None]
        going = ~done & np.isfinite(moves).all(axis=1)
        converged[active[done]] = True
        active, last_step, last_move = active[going], steps[going], moves[going]
        if not active.size:
            break
        points[active] += last_move
    return points, converged
