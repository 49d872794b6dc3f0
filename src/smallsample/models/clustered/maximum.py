"""A maximised likelihood with a cluster parameter, and the profile limits that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from smallsample.core.types import Floats
from smallsample.errors import AccuracyWarning, warn
from smallsample.models.clustered.approximation import Approximation
from smallsample.numerics.stacks import inverse_if_definite
from smallsample.solvers.estimate import Estimate
from smallsample.solvers.objective import Objective, State
from smallsample.solvers.profile import Profile
from smallsample.solvers.recession import Recession


@dataclass(frozen=True)
class Maximum(Estimate):
    """The parameters are the coefficients that are not aliased, and then sigma or delta.

    ``finite`` profiles the likelihood along the axes that stay finite. For separated data that is
    the limiting likelihood, and ``whole`` builds the one along all axes. ``independent`` is the
    largest log-likelihood with the last parameter at 0.
    """

    finite: Profile
    whole: Callable[[], Objective]
    independent: float

    @classmethod
    def at(
        cls,
        likelihood: Objective,
        position: Floats,
        top: float,
        information: Floats,
        /,
        *,
        back: Floats,
        axes: Floats,
        recession: Recession | None,
        converged: bool,
        kind: type[Profile] = Profile,
        **fields: Any,
    ) -> Self:
        """The maximum at ``axes @ position``, given the value and the information there.

        It counts as converged only if the information is positive definite.
        """
        found = information if np.isfinite(information).all() else None
        if found is not None and found.size:
            found = inverse_if_definite(found)
        strict, inverse = found is not None, information * np.nan if found is None else found
        flat = np.zeros((1, len(position)))
        state = State(np.array([top]), flat, information[None], inverse[None], np.zeros(1))
        finite = kind(likelihood, back @ axes, position, top, state if strict else None)
        spread, converged = axes @ inverse @ axes.T, bool(converged and strict)
        return cls(back, recession, axes @ position, spread, converged, finite, **fields)

    @cached_property
    def profile(self) -> Profile:
        """The profile for any function of the parameters, whether or not it stays finite."""
        if self.recession is None:
            return self.finite
        return replace(
            self.finite, objective=self.whole(), back=self.back, point=self.point, state=None
        )

    def doubts(self) -> list[str]:
        """What restricted fits have shown to be wrong with an approximation; new ones warn."""
        objectives = self.finite.objective, self.profile.objective
        records = [one.doubts for one in objectives if isinstance(one, Approximation)]
        for doubt in sorted({doubt for own in records for doubt, new in own.items() if new}):
            warn(doubt, AccuracyWarning)
        for own in records:
            own.update(dict.fromkeys(own, False))
        return sorted({doubt for own in records for doubt in own})

    def limits(self, which: slice, alpha: float) -> Floats:
        """The profile limits (k, 2) of some parameters."""
        rows, directions = np.eye(len(self.back))[which], self.coefficient_directions[which]
        limits, finite = (
            np.where(np.isnan(directions)[:, None], [-np.inf, np.inf], np.nan),
            directions == 0,
        )
        if self.converged and finite.any():
            limits[finite] = self.finite.limits(rows[finite], alpha)
        if self.converged and not finite.all():
            limits[~finite] = self.profile.limits(rows[~finite], alpha, directions[~finite])
        return limits

    def last_limits(self, alpha: float) -> Floats:
        """The profile limits of sigma or delta."""
        return np.asarray(self.limits(slice(-1, None), alpha)[0])
