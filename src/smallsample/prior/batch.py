"""The intervals of many simulated responses at once."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.models.kernel import fit_batch
from smallsample.prior.model import PriorModel
from smallsample.prior.surface import Profile, Surface
from smallsample.prior.tracing import Tracing, signed_root

# Newton's method stops at a step of this many standard errors, and so within about its square.
TOLERANCE = 1e-3
# A solution may be only a local one if it turns this far from the direction of Wald's limit, or
# reaches only this share of the way to it.
LEAST_COSINE = 0.9
LEAST_REACH = 0.6


class Replicates:
    """Fits of a model with a known dispersion to responses (B, n); proportions if binomial.

    ``fitted`` marks the responses that have finite estimates, and every other array has one entry
    for each of those. Newton's method serves nearly all of them together. The few that it leaves,
    such as those whose theta has a pole nearby, are traced one by one.

    Args:
        method: ``"likelihood"`` or ``"wald"``.
    """

    def __init__(self, model: PriorModel, responses: Floats, method: str) -> None:
        own = model.surface
        fits = fit_batch(
            own.matrix,
            responses,
            weights=own.weights,
            offset=own.offset,
            family=own.family.name,
            link=own.family.link.name,
        )
        self.fitted: Bools = fits.converged
        self.separated: Bools = fits.separated
        self.t, self.method = model.t, method
        y, peak = responses[self.fitted], fits.coefficients[self.fitted]
        surface = Surface.of(own.family, own.matrix, own.offset, own.weights, y, peak)
        # For the Gaussian, the kernel's covariance holds an estimated variance.
        covariance = None if own.family.name == "gaussian" else fits.covariance[self.fitted]
        with np.errstate(all="ignore"):
            self.theta, self.tau = model.profiles(surface, TOLERANCE, covariance)

    @cached_property
    def rho(self) -> Floats:
        """The correlation of the estimates of theta and tau."""
        return self.theta.correlation(self.tau)

    @cached_property
    def statistic(self) -> Floats:
        """The Wald statistic or the signed root for ``tau = t``."""
        return self._root(self.tau, self.t)

    def root(self, value: float) -> Floats:
        """The Wald statistic or the signed root for ``theta = value``."""
        return self._root(self.theta, value)

    def limits(self, b: Floats | float, s: Floats | float) -> tuple[Floats, Floats]:
        """The limits between which the statistic for theta lies within ``s`` of ``b``.

        The usual interval has ``b = 0`` and the critical value as ``s``. With prior information,
        they are ``family.functions(replicates.rho, replicates.statistic)``.
        """
        theta, count = self.theta, len(self.theta.estimate)
        roots = np.stack([np.broadcast_to(b + s, count), np.broadcast_to(b - s, count)])
        if self.method == "wald":
            limits = theta.estimate - roots * theta.std_error
            return limits[0], limits[1]
        limits = np.stack([self._newton_limit(root) for root in roots])
        for k in np.flatnonzero(np.isnan(limits).any(axis=0) & np.isfinite(roots).all(axis=0)):
            tracing = Tracing(theta.rows([k]), float(np.abs(roots[:, k]).max()))
            limits[:, k] = [tracing.limit(root).value for root in roots[:, k]]
        return limits[0], limits[1]

    def _newton_limit(self, root: Floats) -> Floats:
        theta = self.theta
        ahead = -root[:, None] * theta.direction
        point = theta.at_radius(np.abs(root), theta.surface.peak + ahead)
        values, moved = theta.parameter.values(point), point - theta.surface.peak
        with np.errstate(all="ignore"):
            reach = (theta.estimate - values) / (root * theta.std_error)
            lengths = np.linalg.norm(ahead, axis=1) * np.linalg.norm(moved, axis=1)
            cosine = (ahead * moved).sum(axis=1) / lengths
        # A limit on the wrong side of the estimate has passed through a pole.
        values[~(reach > 0)] = math.nan
        return theta.farthest(root, values, (cosine < LEAST_COSINE) | (reach < LEAST_REACH))

    def _root(self, profile: Profile, value: float) -> Floats:
        with np.errstate(all="ignore"):
            wald = (profile.estimate - value) / profile.std_error
        if self.method == "wald":
            return wald
        start = profile.surface.peak - wald.clip(-5, 5)[:, None] * profile.direction
        roots = np.sign(wald) * profile.surface.radius(profile.at_value(value, start))
        for k in np.flatnonzero(np.isnan(roots) & np.isfinite(wald)):
            roots[k] = signed_root(profile.rows([k]), value)
        return roots
