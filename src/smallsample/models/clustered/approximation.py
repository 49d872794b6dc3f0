"""Tests and limits from a likelihood that is only approximate, and that can have several maxima.

On few yes-or-no outcomes the Laplace approximation often rises again as the variances grow, through
its own error. So a restricted fit is the best of several ascents, each of which stops where the
approximation breaks down, and a limit is a value at which that same fit has fallen far enough.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from smallsample.core.types import Bools, Floats
from smallsample.solvers.limits import Maxima
from smallsample.solvers.objective import Objective
from smallsample.solvers.profile import Profile

OFF_THE_EDGE = 0.1
"""An ascent starts this far from a zero variance or a perfect correlation, where slopes vanish."""

_BEATEN = (
    "The estimates are only a local maximum: a fit with some parameter held has a higher "
    "likelihood. The limits and tests that met such a fit are NaN, and the others are doubtful."
)
_BROKEN = (
    "The approximation to the likelihood breaks down: with some parameter held, it rises towards "
    "random effects too large for it, where it may pass the reported maximum. The limits and "
    "tests that depend on such a fit are NaN."
)
_ROUGH = (
    "Some limits or tests are rough: they rest on fits with very large random effects, where the "
    "approximation to the likelihood is poor."
)
_MOST_RISE = 1e-6
# A normal curve this wide says little, and then nothing, of a likelihood that bends within a unit.
_UNCERTAINTIES = (10.0, 25.0)
_STARTING_SIZES = (0.8, 3.0)
# A variance parameter is well determined by a standard error this small, or this share of it.
_SMALL_ERROR, _SMALL_SHARE = 0.15, 1 / 3
_FARTHEST, _MOST_TRIALS, _MOST_DOUBTS = 1e3, 20, 5
_ON_LEVEL, _NEAR_LEVEL = 1e-7, 1e-4


class Grade(IntEnum):
    """How good an approximation is at some point."""

    EXACT, FAIR, ROUGH, BROKEN = range(4)


class Approximation(Objective):
    """A log-likelihood in the coefficients and then the variance parameters.

    ``top`` is the maximum, if known, and ``identity`` the variance parameters of independent
    effects of size 1. ``uncertainty`` is the largest conditional standard deviation of a row's
    predictor at the latest point. ``doubts`` has what restricted fits have run into, and whether
    each is yet to be announced.
    """

    def __init__(self, identity: Floats, top: float) -> None:
        self.identity, self.top, self.uncertainty = identity, top, 0.0
        self.doubts: dict[str, bool] = {}

    @abc.abstractmethod
    def gradient(self, point: Floats) -> tuple[float, Floats]:
        """The value and the gradient at a point; NaN if there is no mode."""

    def gradients_around(self, point: Floats, step: float) -> Floats:
        """The gradients at a step along each axis."""
        return np.array([self.gradient(near)[1] for near in point + step * np.eye(len(point))])

    def grade(self, point: Floats, value: float) -> Grade:
        """How good the approximation is at the point that was evaluated last."""
        return Grade(Grade.FAIR + sum(self.uncertainty > most for most in _UNCERTAINTIES))

    def judged(self, point: Floats, value: float, settled: bool) -> Ascent:
        """The point that was evaluated last, as a restricted fit."""
        grade, beaten = self.grade(point, value), bool(value > self.top + _MOST_RISE)
        doubt = _BROKEN if grade == Grade.BROKEN else _BEATEN * beaten
        return Ascent(point, value, settled and not doubt, grade, doubt)

    def trusts(self, found: Ascent) -> bool:
        """Whether a restricted fit gives a test. Any doubt is recorded."""
        if doubt := found.doubt or _ROUGH * (found.grade == Grade.ROUGH):
            self.doubts[doubt] = True
        return found.settled


class Ascent(NamedTuple):
    """Where a restricted fit ended: at a maximum if ``settled``, or early with a ``doubt``."""

    point: Floats
    value: float
    settled: bool
    grade: Grade = Grade.FAIR
    doubt: str = ""


class _Stopped(Exception):
    """Leaves one of SciPy's searches."""


def ascend(
    likelihood: Approximation,
    place: Callable[[Floats], tuple[Floats, float, Floats]],
    start: Floats,
    bounds: Floats | None = None,
) -> Ascent:
    """Maximise over some coordinates, until the likelihood becomes doubtful.

    ``place`` gives the point at those coordinates, the value there and the gradient in them.
    """
    box = np.tile([-np.inf, np.inf], (len(start), 1)) if bounds is None else bounds
    best = Ascent(start, -np.inf, False)

    def downhill(at: Floats) -> tuple[float, Floats]:
        nonlocal best
        point, value, gradient = place(at)
        if not np.isfinite(value):  # a line search steps back only from a finite value
            return likelihood.top - best.value + 1, np.zeros_like(at)
        if value > best.value:
            slope = np.abs((at + gradient).clip(*box.T) - at).max(initial=0.0)
            best = likelihood.judged(point, value, slope < 1e-3 * np.sqrt(1 + abs(likelihood.top)))
            if best.doubt:
                raise _Stopped
        return likelihood.top - value, -gradient

    options = {"ftol": 1e-14, "gtol": 1e-6, "maxcor": 30, "maxiter": 1000}
    with np.errstate(all="ignore"), suppress(_Stopped):
        optimize.minimize(
            downhill, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best


def crossing(
    likelihood: Approximation,
    fit: Callable[[float], Ascent],
    root: float,
    inner: float,
    outer: float,
    end: float = np.inf,
) -> float:
    """The value, beyond ``inner``, at which the signed root of ``fit`` reaches ``root``.

    The search tries ``outer`` first, and stops at ``end``. It gives NaN if it meets a fit that
    cannot be trusted within the interval or at its limit, or several such fits beyond it.
    """
    origin, fit = inner, cache(fit)
    doubts: list[str] = []

    @cache
    def excess(value: float) -> float:
        if value == origin:
            return -root
        found = fit(value)
        gap = float(np.sqrt(2 * max(likelihood.top - found.value, 0.0))) - root
        doubts.extend(filter(None, [found.doubt]))
        if (gap < _NEAR_LEVEL and not found.settled) or len(doubts) == _MOST_DOUBTS:
            raise _Stopped
        return 0.0 if abs(gap) < _ON_LEVEL else min(gap, _FARTHEST)

    with suppress(_Stopped):
        while excess(outer) < 0:
            if outer == end or abs(outer - origin) > _FARTHEST:
                return end
            inner, outer = outer, 2 * outer - origin
        limit = optimize.brentq(excess, inner, outer, xtol=1e-10, maxiter=_MOST_TRIALS, disp=False)
        if abs(excess(limit)) < _NEAR_LEVEL and likelihood.trusts(fit(limit)):
            return float(limit)
    likelihood.doubts |= dict.fromkeys(doubts, True)
    return np.nan


@dataclass(frozen=True)
class CheckedProfile(Profile):
    """A profile whose limits are those of its tests, and which gives NaN for a doubtful one."""

    objective: Approximation

    def restricted_maxima(
        self, rows: Floats, wanted: Floats, joint: Maxima | None = None
    ) -> Maxima:
        found = Maxima.unknown(len(rows), len(self.point))
        for place, best in enumerate(map(self._fit, rows, wanted)):
            if self.objective.trusts(best):
                found.points[place], found.values[place] = best.point, best.value
        return found

    def ends(
        self,
        rows: Floats,
        root: float,
        from_infinity: Bools | bool = False,
        joint: Maxima | None = None,
    ) -> Floats:
        if not self.objective.trusts(self._centre):
            return np.full(rows.shape, np.nan)
        guesses = (joint or self.joint(rows, np.full(len(rows), np.nan), root)).points
        far = np.broadcast_to(from_infinity, len(rows))
        return np.array([self._end(*one, root) for one in zip(rows, guesses, far, strict=True)])

    def _end(self, row: Floats, guess: Floats, from_infinity: bool, root: float) -> Floats:
        inner, outer = float(row @ self.point), float(row @ guess)
        if outer > inner and self._suffices(found := self._at(guess)):
            self.objective.trusts(found)
            return guess
        fit = cache(lambda value: self._fit(row[None], np.array([value])))
        if from_infinity:
            trials, level = inner - 2.0 ** np.arange(10), self.top - root**2 / 2
            inner = next((value for value in trials if fit(value).value > level), np.nan)
        outer = outer if outer > inner else inner + 1
        limit = np.nan if np.isnan(inner) else crossing(self.objective, fit, root, inner, outer)
        return fit(limit).point if np.isfinite(limit) else row * np.nan

    def _at(self, point: Floats) -> Ascent:
        value = self.objective.gradient(point)[0]
        return self.objective.judged(point, value, bool(np.isfinite(value)))

    def _suffices(self, found: Ascent) -> bool:
        """Whether a fit that followed the maximum's own branch needs no search for another."""
        return found.settled and (found.grade == Grade.EXACT or not self._rugged)

    def _fit(self, rows: Floats, wanted: Floats) -> Ascent:
        """The highest fit that is found with (k, p) rows held."""
        if self._centre.doubt:
            return self._centre
        best = Ascent(self.point, -np.inf, False)
        for found in self._candidates(rows, wanted):
            # Of two fits at one maximum, the one that stalled short of settling may be higher.
            if found.value + _MOST_RISE * found.settled > best.value + _MOST_RISE * best.settled:
                best = found
            if self._suffices(best) or best.value > self.top + _MOST_RISE:
                break
        return best

    def _candidates(self, rows: Floats, wanted: Floats) -> Iterator[Ascent]:
        if len(rows) == 1 and np.isfinite(point := self.joint(rows, wanted).points[0]).all():
            yield self._at(point)
        likelihood, free, nearest = self.objective, linalg.null_space(rows), np.linalg.pinv(rows)
        if self.state is not None:  # steps of about a standard error, and of 1 at most
            sizes, axes = np.linalg.eigh(free.T @ self.state.curvature[0] @ free)
            free = free @ axes / np.sqrt(np.maximum(sizes, 1.0))

        def climbed(start: Floats) -> Ascent:
            start = start + nearest @ (wanted - rows @ start)

            def place(step: Floats) -> tuple[Floats, float, Floats]:
                value, gradient = likelihood.gradient(point := start + free @ step)
                return point, value, gradient @ free

            found = ascend(likelihood, place, np.zeros(free.shape[1]))
            if found.settled or found.doubt:
                return found
            # Newton's method copes with a likelihood that is undefined nearby.
            start = found.point if np.isfinite(found.value) else start
            point = self.best_of(start[None, None], rows[None]).points[0]
            return self._at(point) if np.isfinite(point).all() else found

        identity = likelihood.identity
        beta, own = np.split(self.point, [-len(identity)])
        own = np.where((identity > 0) & (np.abs(own) < OFF_THE_EDGE), OFF_THE_EDGE, own)
        starts = [(beta, own), *((0 * beta, size * identity) for size in _STARTING_SIZES)]
        yield from (climbed(np.concatenate(start)) for start in starts)

    @cached_property
    def _centre(self) -> Ascent:
        return self._at(self.point)

    @cached_property
    def _rugged(self) -> bool:
        """Whether the variances are so poorly determined that there may be other maxima."""
        if self.state is None:
            return True
        own = np.flatnonzero(self.objective.identity) - len(self.objective.identity)
        errors = np.sqrt(self.state.inverse[0].diagonal()[own])
        return bool(
            (errors > np.maximum(_SMALL_SHARE * np.abs(self.point[own]), _SMALL_ERROR)).any()
        )
