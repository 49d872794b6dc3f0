"""Confidence regions for a parameter vector, in the form that the envelope solvers need."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.numerics.quantiles import joint_threshold as joint_threshold

#: Array elements (parameter vectors times rows) handled at once. Blocks stay in the CPU's cache,
#: and memory does not grow with the number of parameter vectors.
_MOST_LANDMARKS = 110  # from each column
BLOCK_ELEMENTS = 16_000


class Expansion(NamedTuple):
    """A statistic near B points, as ``value + 2 slope'd + d' curvature d`` for a step ``d``."""

    value: Floats  # (B,); inf where the model is not defined
    slope: Floats  # (B, p)
    curvature: Floats  # (B, p, p), positive semidefinite: the expected information


@dataclasses.dataclass(frozen=True, kw_only=True)
class Region:
    """The parameters within the bounds whose statistic is at most ``threshold``.

    The statistic is the deviance's rise above its value at the centre, over the dispersion. That
    gives the likelihood-ratio region (Mazumdar 1995, equation 4); with an estimated dispersion and
    an F threshold it is Beale's region for least squares.
    """

    deviance: Callable[[Floats], Floats]  # (B, p) -> (B,)
    expand_deviance: Callable[[Floats, Bools | None], Expansion]
    rows: int  # of the data, which set the size of a block
    dispersion: float = 1.0
    centre: Floats  # (p,), where the statistic is zero
    metric: Floats  # (p, p), positive definite: the inverse covariance, or a stand-in
    threshold: float
    lower: Floats  # (p,)
    upper: Floats  # (p,)
    linear: Bools  # (p,): with the others fixed, the curve is linear and the region convex in these
    kinked: bool = False  # the curve's gradient jumps at some values of the parameters
    landmarks: tuple[float, ...] = ()  # values of the covariates, where a step or a kink may lie

    @cached_property
    def _least(self) -> Floats:
        return self.deviance(self.centre[None])

    def statistic(self, points: Floats) -> Floats:
        """The statistic (B,) at each point."""
        values = np.concatenate([self.deviance(block) for block in blocks(points, self.rows)])
        return np.asarray((values - self._least) / self.dispersion)

    def expand(self, points: Floats, wanted: Bools | None = None) -> Expansion:
        """The statistic near each point. Only the derivatives that are ``wanted`` need be right."""
        parts = [self.expand_deviance(block, wanted) for block in blocks(points, self.rows)]
        value, *derivatives = map(np.concatenate, zip(*parts, strict=True))
        return Expansion(*(part / self.dispersion for part in (value - self._least, *derivatives)))

    @cached_property
    def errors(self) -> Floats:
        """How far the metric's ellipsoid reaches in each parameter."""
        return np.asarray(
            np.sqrt(self.threshold) * np.linalg.norm(inverse_root(self.metric), axis=0)
        )

    def radii(self, steps: Floats) -> Floats:
        """The length of each step (B, p), in radii of the metric's ellipsoid."""
        squared = np.einsum("bi,bi->b", steps @ self.metric, steps)
        return np.asarray(np.sqrt(np.abs(squared) / self.threshold))

    def local_axes(self, points: Floats, sizes: Floats) -> Floats:
        """Axes, in rows (B, p, p), of ellipsoids with the region's shape at each point.

        Where the statistic is flat, they reach ``sizes`` radii, or more if the point is far out.
        """
        reach = sizes * np.maximum(self.radii(points - self.centre), 1.0)
        curvature = np.nan_to_num(self.expand(points).curvature, posinf=0.0, neginf=0.0)
        root = inverse_root(curvature + self.metric / reach[:, None, None] ** 2)
        return np.asarray(np.sqrt(self.threshold) * root)

    def leaps(self, starts: Floats, ends: Floats, watched: Bools, allowed: Floats) -> Bools:
        """Which steps pass a statistic above ``allowed`` where a watched parameter changes sign."""
        shares, leaps = zero_crossings(starts, ends), np.zeros(len(starts), dtype=bool)
        steps, places = np.nonzero(np.isfinite(shares) & watched)
        if len(steps):
            moves = shares[steps, places, None] * (ends - starts)[steps]
            leaps[steps[self.statistic(starts[steps] + moves) > allowed[steps]]] = True
        return leaps


def describe(names: Sequence[str], point: Floats) -> str:
    """Parameter values as text."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, point, strict=True))


def landmarks_of(columns: Iterable[Floats]) -> tuple[float, ...]:
    """The distinct values of the numeric columns, thinned if they are many."""
    each = (np.unique(column[np.isfinite(column)]) for column in columns if column.dtype != object)
    marks = (mark for own in each for mark in own[:: 1 + len(own) // _MOST_LANDMARKS].tolist())
    return tuple(dict.fromkeys(marks))


def inverse_root(metric: Floats) -> Floats:
    """A matrix ``R`` with ``R'R`` the inverse of ``metric``; or a stack of them."""
    scale = np.sqrt(np.einsum("...ii->...i", metric))[..., None, :]
    unit = metric / scale / np.swapaxes(scale, -1, -2) + 1e-13 * np.eye(metric.shape[-1])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(unit)) / scale)


def zero_crossings(starts: Floats, ends: Floats) -> Floats:
    """The share of each step (B, p) at which each parameter has just changed sign; else inf.

    Curves often degenerate where a parameter is zero, and the statistic can be small again
    beyond. A step that is tested there cannot leap to a separate piece of the region.
    """
    with np.errstate(all="ignore"):
        shares = (1 + 1e-9) * starts / (starts - ends)
    return np.where((starts * ends < 0) & (shares < 1), shares, np.inf)


def wald_ellipsoid(region: Region) -> Region:
    """The region of the quadratic form in another's metric (Mazumdar 1995, equation 5)."""
    centre, metric = region.centre, region.metric

    def expand(points: Floats, wanted: Bools | None = None) -> Expansion:
        slope = (points - centre) @ metric
        value = np.einsum("bi,bi->b", slope, points - centre)
        return Expansion(value, slope, np.broadcast_to(metric, (len(points), *metric.shape)))

    return dataclasses.replace(
        region,
        deviance=lambda points: expand(points).value,
        expand_deviance=expand,
        rows=1,
        dispersion=1.0,
    )


def blocks(points: Floats, rows: int) -> list[Floats]:
    """Split parameter vectors into blocks that can each be evaluated on ``rows`` rows at once."""
    size = max(1, BLOCK_ELEMENTS // max(rows, 1))
    return [points[start : start + size] for start in range(0, max(len(points), 1), size)]
