"""The profile of a penalised likelihood that may have several local maxima.

Jeffreys' penalty rewards a fit that keeps a row of high leverage informative, so where such rows
exist the objective can have one maximum that does and another that does not. The same holds with a
coefficient fixed, and the profile is the highest of these branches. No search proves that a maximum
is the highest; this one runs wherever some leverage is high, and costs nothing elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smallsample.core.types import Bools, Floats, Ints
from smallsample.numerics.stacks import apply, definite_inverse, dot
from smallsample.solvers.likelihood import Likelihood
from smallsample.solvers.limits import Maxima
from smallsample.solvers.newton import maximise, plain_newton
from smallsample.solvers.profile import USUAL_ROOT, Profile
from smallsample.solvers.starts import onto, promising_starts

_HIGH_LEVERAGE = 0.5
HIGH_RESTRICTED_LEVERAGE = 0.4
# Less leverage can give several maxima once the data are all but separated: some row's predictor is
# this far on its own side, or the log-likelihood of a binary response is this near to 0 a column.
_FAR_MARGIN, _SMALL_LOSS = 10.0, 2.0
LEVERAGE_NEAR_SEPARATION = 0.25
_MOST_ROWS = 8
_COLUMNS_FOR_TESTS = range(7, 31)
_ROUNDS = 5
_PUSH = 6.0
_HIGHER = 1e-7
_MOST_CELLS = 1 << 22
_CHEAP_CELLS = 2000


def profile_around(
    likelihood: Likelihood, point: Floats, *, search: bool = True, augmented: bool = False
) -> Profile:
    """The profile of a likelihood whose maximum is at ``point``."""
    with np.errstate(all="ignore"):
        state = likelihood.evaluate(point[None], augmented=augmented)
    kind = SearchingProfile if search and likelihood.tau else Profile
    cheap = likelihood.basis.columns.size <= _CHEAP_CELLS
    return kind(likelihood, likelihood.basis.back, point, float(state.value[0]), state, cheap)


def weak_leverages(likelihood: Likelihood, points: Floats) -> Floats:
    """The leverages (B, n) at each point, counting only rows that carry little information."""
    basis = likelihood.penalty_basis or likelihood.basis
    information = likelihood.weighted(likelihood.pointwise(points).expected)
    inverse = definite_inverse(basis.gram(information))
    return np.where(information < 2, information * basis.quadratic(inverse), 0.0)


def searched_leverage(likelihood: Likelihood, points: Floats) -> Floats:
    """For each point, the weak leverage above which a higher maximum is searched for."""
    eta, family = likelihood.predictor(points), likelihood.family
    loss = -likelihood.weighted(family.pointwise(eta, likelihood.y).loglik).sum(axis=1)
    near = (eta * family.edge(likelihood.y)).max(axis=1) > _FAR_MARGIN
    near |= family.binary & (loss < _SMALL_LOSS * points.shape[1])
    return np.where(near, LEVERAGE_NEAR_SEPARATION, _HIGH_LEVERAGE)


@dataclass(frozen=True)
class SearchingProfile(Profile):
    """A profile whose tests and limits run one search for higher branches."""

    objective: Likelihood

    def recentred(self) -> Profile:
        profile = self
        for _ in range(_ROUNDS if self._high_leverage else 0):
            points, values = profile._local_maxima
            if not values.max() > profile.top + _HIGHER:
                break
            point = points[values.argmax()]
            state = self.objective.evaluate(point[None])
            profile = replace(self, point=point, top=float(state.value[0]), state=state)
        return profile

    def improve(self, rows: Floats, wanted: Floats, found: Maxima) -> Maxima:
        doubtful = self._doubtful(found)
        if not doubtful.size:
            return found
        rows, wanted = rows[doubtful], wanted[doubtful]
        # Starting from the usual limits too, a test cannot miss the branch that they lie on.
        ends = self._usual_ends(rows[:, 0]) if rows.shape[1] == 1 else None
        return found.raised(doubtful, self._search(rows, wanted, found.points[doubtful], ends))

    def ends(
        self,
        rows: Floats,
        root: float,
        from_infinity: Bools | bool = False,
        joint: Maxima | None = None,
    ) -> Floats:
        joint = joint or self.joint(rows, np.full(len(rows), np.nan), root)
        ends, rest = super().ends(rows, root, joint=joint), self._doubtful(joint)
        if not rest.size:
            return ends
        ends, level, (points, values) = ends.copy(), self.top - root**2 / 2, self._local_maxima
        for point in points[1:][values[1:] > level]:  # the region can have several pieces
            beyond = np.flatnonzero(dot(rows, point - ends) > 0)
            ends[beyond] = self.bracket(rows[beyond], np.tile(point, (len(beyond), 1)), root)
        while (rest := rest[np.isfinite(ends[rest, 0])]).size:
            found = self._search(rows[rest, None], dot(rows, ends)[rest, None], ends[rest])
            higher = found.values > level + _HIGHER * 10
            rest = rest[higher]
            ends[rest] = self.bracket(rows[rest], found.points[higher], root)
        if root == USUAL_ROOT:
            self._known_ends.update(zip(_keys(rows), ends, strict=True))
        return ends

    @cached_property
    def _known_ends(self) -> dict[bytes, Floats]:
        return {}

    def _usual_ends(self, rows: Floats) -> Floats:
        """The points (2, B, p) of the rows' lower and upper limits at the usual level."""
        both = np.concatenate([-rows, rows])
        keys = _keys(both)
        new = {key: row for key, row in zip(keys, both, strict=True) if key not in self._known_ends}
        if new:
            ends = self.ends(np.array(list(new.values())), USUAL_ROOT)
            self._known_ends.update(zip(new, ends, strict=True))
        return np.reshape([self._known_ends[key] for key in keys], (2, *rows.shape))

    def _search(
        self, rows: Floats, wanted: Floats, known: Floats, further: Floats | None = None
    ) -> Maxima:
        """The best maxima under (B, k, p) constraints, other than the ``known`` ones."""
        span, triangle = np.linalg.qr(rows.swapaxes(1, 2))
        rows, wanted = span.swapaxes(1, 2), apply(np.linalg.inv(triangle).swapaxes(1, 2), wanted)
        likelihood = self.objective.detached()
        starts = promising_starts(likelihood, self.point, rows, wanted, known, count=4, depth=1.0)
        if further is not None:
            starts = np.concatenate([starts, onto(rows, wanted, further)])
        return self.best_of(starts, rows)

    def _doubtful(self, found: Maxima) -> Ints:
        """The positions of the maxima above which there may be a higher branch."""
        if self._high_leverage:
            return np.arange(len(found.values))
        most = HIGH_RESTRICTED_LEVERAGE if self.objective.family.binary else np.inf
        return (~(found.leverage <= most)).nonzero()[0]

    @cached_property
    def _leverages(self) -> Floats:
        return np.asarray(weak_leverages(self.objective, self.point[None])[0])

    @cached_property
    def _high_leverage(self) -> bool:
        """Whether the penalty can outweigh the likelihood's concavity around the estimate."""
        likelihood = self.objective
        assert self.state is not None
        largest = self.state.leverage[0] if likelihood.weights is None else self._leverages.max()
        if not largest > LEVERAGE_NEAR_SEPARATION:
            return False
        (least,) = searched_leverage(likelihood, self.point[None])
        return bool(largest > least and self._leverages.max() > least)

    @cached_property
    def _local_maxima(self) -> tuple[Floats, Floats]:
        """The unrestricted maxima that are found, this profile's own first, and their values."""
        likelihood, point, width = self.objective.detached(), self.point, len(self.point)
        if not self._high_leverage:
            return point[None], np.array([self.top])
        free = np.empty((1, 0, width)), np.empty((1, 0))
        drawn = promising_starts(likelihood, point, *free, point[None], count=6, depth=4.0)
        starts = [drawn[:, 0], *self._without_high_leverage()]
        if width in _COLUMNS_FOR_TESTS:  # few draws there, and no test may end above the maximum
            rows, _ = self.unit_rows(np.eye(width))
            restricted = self.restricted_maxima(rows[:, None], np.zeros((width, 1)))
            starts.append(restricted.points[restricted.values > self.top])
        points = np.concatenate(starts)
        found = maximise(likelihood, points[np.isfinite(points).all(axis=1)])
        other = found.converged & (np.abs(found.points - point).max(axis=1) > 1e-4)
        return np.vstack([point, found.points[other]]), np.append(self.top, found.values[other])

    def _without_high_leverage(self) -> list[Floats]:
        """Starts at which rows of high leverage no longer hold the fit back."""
        likelihood, point, leverages = self.objective.detached(), self.point, self._leverages
        rows = np.argsort(-leverages)[:_MOST_ROWS]
        columns = likelihood.basis.columns[rows]
        along = columns @ likelihood.covariance(point[None])[0]
        # The nearest points at which one such row is fitted all but perfectly.
        pushes = _PUSH * likelihood.family.edge(likelihood.y)[rows] / dot(along, columns)
        # The fits with each such row all but left out, and with all of them.
        each = np.arange(len(leverages)) == rows[: _MOST_CELLS // len(leverages), None]
        out = np.vstack([each, leverages > _HIGH_LEVERAGE])
        reduced = replace(likelihood, weights=likelihood.weighted(np.where(out, 1e-8, 1.0)))
        left_out = plain_newton(reduced, np.tile(point, (len(out), 1))).points
        return [np.outer([0.0, 2.0, 4.0], point), point + along * pushes[:, None], left_out]


def _keys(rows: Floats) -> list[bytes]:
    return [row.tobytes() for row in rows.round(12) + 0.0]
