"""Likelihood-ratio regions of generalised linear models, with or without a penalty.

Each point of the curve is linear in the coefficients, so its extremes over the region are profile
limits. The regions are in coordinates where the model matrix has orthonormal columns.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from scipy import special

from smallsample.core.types import Floats
from smallsample.errors import ConvergenceError, InputError
from smallsample.models.estimators.prior import Priors, StudentPriors
from smallsample.models.generalised import GeneralisedFit
from smallsample.models.nonlinear.goals import linear_surface
from smallsample.models.nonlinear.region import Expansion, Region
from smallsample.numerics.stacks import definite_inverse, invert_definite
from smallsample.simultaneous.box import gradients
from smallsample.simultaneous.envelope.task import Task
from smallsample.solvers.likelihood import Likelihood
from smallsample.solvers.maxima import SearchingProfile, profile_around
from smallsample.solvers.newton import maximise
from smallsample.solvers.objective import Objective, State
from smallsample.solvers.profile import Profile

_SEARCHED_ROWS = 12


@dataclasses.dataclass(frozen=True)
class _Posterior(Objective):
    """A likelihood times t priors on linear functions of its coordinates."""

    likelihood: Likelihood
    priors: Priors

    @property
    def approximate(self) -> bool:
        return True

    def evaluate(self, points: Floats) -> State:
        state, functions = self.likelihood.evaluate(points), self.priors.functions
        density, precision = self.priors.log_density(points)
        pull = (precision * (points @ functions.T - self.priors.means)) @ functions
        curvature = state.curvature + (functions.T * precision[:, None, :]) @ functions
        parts = (state.value + density, state.gradient - pull, curvature)
        return State(*parts, definite_inverse(curvature), state.leverage)


def linear_task(fit: GeneralisedFit, grid: pd.DataFrame, threshold: float) -> Task:
    """The linear predictor on a grid, and the region about the maximum of the fit's objective."""
    if not (fit.converged and fit.dispersion > 0):
        raise InputError(f"This fit has no confidence region. {' '.join(fit.notes)}")
    profile = fit.profiler if fit.objective else _nearby_profile(fit)
    limit = fit.limit if profile.state is None else None
    with np.errstate(invalid="ignore"):
        estimate, matrix = gradients(fit, grid) if limit is None else fit.linearise(grid)
    matrix = matrix[:, fit.estimated]
    if limit is None:
        offset, directions = estimate - matrix @ fit.params.to_numpy()[fit.estimated], None
    else:
        # A fit made elsewhere may keep a table of its own, and then has no offset for new rows.
        coded_elsewhere = getattr(fit, "frame", None) is not None
        offset = np.zeros(len(grid)) if coded_elsewhere else fit.design.new_matrix(grid)[1]
        estimate, directions = limit.values(matrix) + offset, limit.directions(matrix)

    def profiled() -> Floats:
        ends, moving = np.zeros((len(grid), 2)), matrix.any(axis=1)
        headings = None if directions is None else directions[moving]
        ends[moving] = _limits(profile, matrix[moving], threshold, headings)
        return ends + offset[:, None]

    return Task(
        _region(fit, profile, threshold),
        linear_surface(matrix @ profile.back, offset),
        estimate,
        back=profile.back,
        # A posterior can have several branches, for which the profiler has no search.
        profiled=None if fit.estimator.has_prior else profiled,
        separated=limit is not None,
        notes=_notes(fit, profile),
    )


def _limits(profile: Profile, rows: Floats, threshold: float, directions: Floats | None) -> Floats:
    """The limits (m, 2) of each row times the coefficients.

    A search for higher branches is dear, and a branch that leads at one point of a fine grid leads
    at its neighbours. So every row is searched only if a search of some rows changes a limit.
    """
    alpha, step = float(special.chdtrc(1, threshold)), len(rows) // _SEARCHED_ROWS
    if step > 1 and isinstance(profile, SearchingProfile):
        plain = Profile(profile.objective, profile.back, profile.point, profile.top, profile.state)
        ends, some = plain.limits(rows, alpha), np.r_[0 : len(rows) : step, -1]
        searched = profile.limits(rows[some], alpha)
        if np.allclose(ends[some], searched, rtol=1e-6, atol=1e-6) and not np.isnan(ends).any():
            return ends
    return profile.limits(rows, alpha, directions)


def _nearby_profile(fit: GeneralisedFit) -> Profile:
    """For an estimate that maximises nothing, the profile of a penalised likelihood near it."""
    sample, estimator = fit.problem.sample, fit.estimator
    priors = estimator.priors(sample) if isinstance(estimator, StudentPriors) else None
    likelihood = sample.penalised(0.5) if priors is None else priors.likelihood(sample)
    likelihood = dataclasses.replace(likelihood, weights=fit.outcome.weights / fit.dispersion)
    basis = likelihood.basis
    objective: Objective = likelihood
    if priors is not None:
        objective = _Posterior(likelihood, priors._replace(functions=priors.functions @ basis.back))
    with np.errstate(all="ignore"):
        found = maximise(objective, (basis.forward @ fit.params.to_numpy()[fit.estimated])[None])
    if not found.converged[0]:
        raise ConvergenceError("The maximum of the likelihood, the region's centre, was not found.")
    if priors is None:
        with np.errstate(all="ignore"):
            return profile_around(likelihood, found.points[0]).recentred()
    state = objective.evaluate(found.points)
    return Profile(objective, basis.back, found.points[0], float(state.value[0]), state)


def _region(fit: GeneralisedFit, profile: Profile, threshold: float) -> Region:
    objective, count = profile.objective, len(profile.point)

    def expand(points: Floats, wanted: object = None) -> Expansion:
        with np.errstate(all="ignore"):
            state = objective.evaluate(points)
        return Expansion(np.fmin(-2 * state.value, np.inf), -state.gradient, state.curvature)

    def deviance(points: Floats) -> Floats:
        """The same value, without the derivatives that sampling does not need."""
        if not isinstance(objective, Likelihood) or objective.bounds is not None:
            return expand(points).value
        with np.errstate(all="ignore"):
            rows, fuller = objective.pointwise(points), objective.penalty_basis or objective.basis
            value = objective.weighted(rows.loglik).sum(axis=1)
            if objective.tau:
                information = fuller.gram(objective.weighted(rows.expected))
                value += objective.tau * invert_definite(information)[1]
        return np.asarray(np.fmin(-2 * value, np.inf))

    return Region(
        deviance=deviance,
        expand_deviance=expand,
        rows=len(fit.design.rows),
        centre=profile.point,
        metric=np.eye(count) if profile.state is None else profile.state.curvature[0],
        threshold=threshold,
        lower=np.full(count, -np.inf),
        upper=np.full(count, np.inf),
        linear=np.full(count, fit.penalty == 0),  # a penalty can spoil the convexity
    )


def _notes(fit: GeneralisedFit, profile: Profile) -> tuple[str, ...]:
    if fit.penalty != 0:
        penalty = (
            f"the {fit.estimator.description}" if fit.estimator.has_prior else "Jeffreys' prior"
        )
        note = f"The region is that of the likelihood penalised by {penalty}."
        if fit.penalty is None:
            note += " It lies about the maximum of that, which is near the estimate and not at it."
        return (note,)
    if profile.state is not None and fit.response_family.canonical:
        errors = np.sqrt(np.diag(profile.back @ profile.state.inverse[0] @ profile.back.T))
        if not np.allclose(errors, fit.bse[fit.estimated], rtol=0.01, atol=0):
            return ("The likelihood region takes no account of the fit's scaled or robust errors.",)
    return ()
