"""A maximised likelihood with a cluster parameter, and the profile limits that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smallsample.core.types import Floats
from smallsample.models.clustered.ascent import Likelihood, Point, maximise, profile_limit
from smallsample.models.clustered.coordinates import Coordinates

# How near a point on the way to infinity must come to the likelihood's bound.
_NEAR_THE_BOUND = 1e-4
_LONGEST_FIRST_STEP = 5.0


@dataclass(frozen=True)
class Maximum:
    """The parameters are the coefficients that are not aliased, and then sigma or delta.

    ``likelihood`` and ``peak`` are in the finite ``coordinates``. For separated data that is the
    limiting likelihood, and ``whole`` builds the likelihood in all the coordinates.
    """

    likelihood: Likelihood
    coordinates: Coordinates
    peak: Point
    reached: bool
    whole: Callable[[], Likelihood]

    @cached_property
    def spread(self) -> Floats:
        """The inverse of the information at the peak; NaN unless that is positive definite."""
        size = len(self.peak.position)
        if size and np.isfinite(self.peak.value):
            information = self.likelihood.information(self.peak)
            if np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0:
                return np.asarray(np.linalg.inv(information), dtype=float)
        return np.full((size, size), np.nan)

    @property
    def converged(self) -> bool:
        """Whether the ascent ended at a strict maximum."""
        return self.reached and bool(np.isfinite(self.spread).all())

    @property
    def estimates(self) -> Floats:
        """The parameters."""
        return self.coordinates.values(self.peak.position)

    @property
    def covariance(self) -> Floats:
        """Their covariance, from the full Hessian."""
        return self.coordinates.covariance(self.spread)

    def limits(self, index: int, critical: float, *, floor: float = -np.inf) -> Floats:
        """Where the signed root of one parameter's likelihood ratio reaches ``critical``."""
        direction = self.coordinates.directions()[index]
        if np.isnan(direction):
            return np.array([-np.inf, np.inf])
        if not self.converged:
            return np.full(2, np.nan)
        if direction:
            finite_side = self._limit_of_infinite(index, critical)
            return np.array([finite_side, np.inf] if direction > 0 else [-np.inf, finite_side])
        combination = self.coordinates.basis[index]
        path = self.spread @ combination
        path *= critical / np.sqrt(combination @ path)
        path /= max(1.0, float(np.linalg.norm(path)) / _LONGEST_FIRST_STEP)
        return np.array(
            [
                profile_limit(
                    self.likelihood, self.peak, combination, way, floor=floor, critical=critical
                )
                for way in (-path, path)
            ]
        )

    def _limit_of_infinite(self, index: int, critical: float) -> float:
        """Come back from a point that is as good as infinite until the likelihood has fallen."""
        likelihood, far = self._far_out
        if not far.value > self.peak.value - 100 * _NEAR_THE_BOUND:
            return np.nan
        combination = self.coordinates.back[index]
        path = -self.coordinates.directions()[index] * combination / np.linalg.norm(combination)
        bound = replace(far, value=self.peak.value)
        return profile_limit(likelihood, bound, combination, path, critical=critical)

    @cached_property
    def _far_out(self) -> tuple[Likelihood, Point]:
        likelihood = self.whole()
        start = likelihood.movable(self.coordinates.finite @ self.peak.position)
        return likelihood, maximise(likelihood, start, tolerance=_NEAR_THE_BOUND)[0]
