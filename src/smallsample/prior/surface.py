"""The likelihoods of a batch of responses, and the statistics for a parameter on them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from smallsample.core.types import Floats
from smallsample.numerics.stacks import apply, dot
from smallsample.prior.parameters import Parameter
from smallsample.solvers.likelihood import Likelihood
from smallsample.solvers.limits import Maxima, joint_newton
from smallsample.solvers.objective import State
from smallsample.solvers.profile import Profile

# Below this a signed root is lost in rounding, and Wald's statistic agrees with it.
SMALLEST_ROOT = 1e-5
# Past this the signed root for tau no longer affects any interval, and need not be found.
LARGEST_ROOT = 100.0


@dataclass(frozen=True)
class Surface:
    """Log-likelihoods in the coordinates ``u``, with their ``maximum`` (B, q) and its height.

    The likelihood's weights include the reciprocal of the dispersion.
    """

    likelihood: Likelihood
    maximum: Floats
    top: Floats

    @classmethod
    def of(cls, likelihood: Likelihood, y: Floats, maximum: Floats) -> Surface:
        """The surface of the responses (B, n) whose estimates are given."""
        likelihood = replace(likelihood, y=y)
        top = likelihood.weighted(likelihood.pointwise(maximum).loglik).sum(axis=1)
        return cls(likelihood, maximum, top)

    def select(self, which: Any) -> Surface:
        """The surface of some of the responses."""
        return Surface(self.likelihood.select(which), self.maximum[which], self.top[which])

    def fall(self, u: Floats, loglik: Floats) -> Floats:
        """How far the rows' log-likelihoods at ``u`` lie below the top; NaN for an invalid mean."""
        fall: Floats = self.top - self.likelihood.weighted(loglik).sum(axis=1)
        bounds = self.likelihood.bounds
        return fall if bounds is None else np.where(bounds.slack(u).min(axis=1) > 0, fall, np.nan)

    def radius(self, u: Floats) -> Floats:
        """The root of the likelihood ratio statistic at points (B, q)."""
        fall = self.fall(u, self.likelihood.pointwise(u).loglik)
        return np.asarray(np.sqrt(2 * np.maximum(fall, 0)))

    @cached_property
    def state(self) -> State:
        """The likelihoods at their maxima, as the shared solvers take them."""
        return self.likelihood.evaluate(self.maximum)

    def profile(self, index: int) -> Profile:
        """The profile of one response."""
        own, identity = self.likelihood, np.eye(self.maximum.shape[1])
        own, state = replace(own, y=own.y[index]), self.state.select(np.array([index]))
        return Profile(own, identity, self.maximum[index], self.top[index], state)


class End(NamedTuple):
    """A confidence limit, and the end on that side of the piece that holds the estimate.

    They differ only if the signed root is not monotone.
    """

    value: float
    own_piece: float


@dataclass(frozen=True)
class Statistic:
    """Wald's statistic for one parameter, for each response of a surface.

    ``direction`` (B, q) is the change in ``u`` that raises the parameter by one standard error,
    to first order. Whatever is not found is NaN.
    """

    surface: Surface
    parameter: Parameter
    estimate: Floats
    std_error: Floats
    direction: Floats

    @classmethod
    def of(cls, surface: Surface, parameter: Parameter, covariance: Floats) -> Self:
        """The statistic, with the delta method's standard errors from ``covariance`` (B, q, q)."""
        gradient = parameter.gradient(surface.maximum)
        direction = apply(covariance, gradient)
        error, estimate = np.sqrt(dot(direction, gradient)), parameter.values(surface.maximum)
        return cls(surface, parameter, estimate, error, direction / error[:, None])

    def correlation(self, other: Statistic) -> Floats:
        """The correlation of the two parameters' estimates."""
        return dot(self.direction, other.parameter.gradient(self.surface.maximum)) / other.std_error

    def at(self, value: float) -> Floats:
        """The statistics for ``parameter = value``."""
        return (self.estimate - value) / self.std_error

    def limits(self, roots: Floats) -> Floats:
        """The values of the parameter at which the statistics equal ``roots`` (k, B)."""
        return self.estimate - roots * self.std_error

    def exactly_at(self, value: float) -> float:
        """``at`` for a single response, with any care that would cost too much in a batch."""
        return float(self.at(value)[0])

    def ends(self, roots: Floats) -> tuple[list[End], bool]:
        """Likewise ``limits``, and whether the statistic was monotone as far as it was seen."""
        return [End(value, value) for value in self.limits(roots[:, None])[:, 0].tolist()], True


class LinearRoot(Statistic):
    """The signed root of the likelihood ratio for a linear parameter, by the shared profiler."""

    def at(self, value: float) -> Floats:
        surface, wald = self.surface, super().at(value)
        rows = self.parameter.gradient(surface.maximum)
        wanted = dot(rows, surface.maximum) + value - self.estimate
        maxima = self._joint(rows, wanted, 0.0).values
        for k in np.flatnonzero(np.isnan(maxima) & np.isfinite(wald)).tolist():
            maxima[k] = surface.profile(k).maxima(rows[k, None], wanted[k, None])[0]
        roots = np.sqrt(2 * np.maximum(surface.top - maxima, 0))
        roots[np.isnan(roots) & (np.abs(wald) > LARGEST_ROOT)] = np.inf
        return np.where(np.abs(wald) < SMALLEST_ROOT, wald, np.copysign(roots, wald))

    def limits(self, roots: Floats) -> Floats:
        surface, limits = self.surface, super().limits(roots)
        unit = self.parameter.gradient(surface.maximum)
        unit = unit / np.linalg.norm(unit, axis=1, keepdims=True)
        for root, limit in zip(roots, limits, strict=True):
            rows, needed = -np.copysign(1, root)[:, None] * unit, np.abs(root) >= SMALLEST_ROOT
            points = self._joint(rows, np.nan * root, root).points
            for k in np.flatnonzero(needed & ~(dot(rows, points - surface.maximum) > 0)).tolist():
                start = surface.maximum[k, None]
                points[k] = surface.profile(k).bracket(rows[k, None], start, abs(root[k]))[0]
            limit[needed] = self.parameter.values(points)[needed]
        return limits

    def _joint(self, rows: Floats, wanted: Floats, roots: Floats | float) -> Maxima:
        own = self.surface
        if not len(rows):
            return Maxima.unknown(*rows.shape)
        return joint_newton(own.likelihood, own.maximum, own.state, rows, wanted, own.top, roots)
