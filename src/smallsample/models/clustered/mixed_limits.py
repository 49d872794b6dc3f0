"""Profile the standard deviations and correlations of random effects.

One term's factor is written by rows as a length and angles, with the effects in question first.
The first length is then a standard deviation and the cosine of the first angle a correlation, so
either is held by leaving out a coordinate.
"""

from __future__ import annotations

import numpy as np

from smallsample.core.types import Floats
from smallsample.models.clustered.approximation import OFF_THE_EDGE, Ascent, ascend, crossing
from smallsample.models.clustered.mixed_solver import MixedMaximum, triangular
from smallsample.models.clustered.random_design import Component


class ComponentProfile:
    """The highest log-likelihood as a function of one standard deviation or correlation."""

    def __init__(self, solved: MixedMaximum, component: Component) -> None:
        likelihood, (beta, factor) = solved.likelihood, solved.parameters
        structure = likelihood.structure
        self._likelihood, self._top, self._width = likelihood, solved.finite.top, len(beta)
        self._span = span = structure.spans[component.term]
        size = span.stop - span.start
        order = list(dict.fromkeys([component.first, component.second, *range(size)]))
        back = structure.back[span, span][order]
        units = np.linalg.norm(back, axis=1)
        self._forward = np.linalg.inv(back) * units
        rows, columns = structure.free
        others = (rows < span.start) | (rows >= span.stop)
        self._others = rows[others], columns[others]
        polar = _polar(triangular(back @ factor[span, span] / units[:, None]))
        self._point = np.concatenate([beta, factor[self._others], polar])
        self._own = len(self._point) - len(polar)
        self._correlation, self._unit = component.correlation, float(units[0])
        self._held = self._own + size * component.correlation
        self._bounds = np.tile([-np.inf, np.inf], (len(self._point), 1))
        if component.correlation:  # a negative length would change its sign
            self._bounds[self._own : self._own + 2, 0] = 0.0
        diagonal = self._width + np.flatnonzero(np.equal(*self._others))
        self._lengths = np.append(diagonal, self._own + np.arange(size))
        self._angles = slice(self._own + size, None)

    def limits(self, root: float) -> Floats:
        """Where the signed root statistic reaches ``root`` on each side, or the range ends."""
        ends = (np.pi, 0.0) if self._correlation else (0.0, np.inf)
        found = np.array([self._crossing(root, end) for end in ends])
        return np.asarray(np.cos(found) if self._correlation else found * self._unit)

    def statistic(self, value: float) -> float:
        """The likelihood-ratio statistic for one value; NaN if the restricted fit fails."""
        found = self._fit(np.arccos(value) if self._correlation else value / self._unit)
        return 2 * max(self._top - found.value, 0.0) if self._likelihood.trusts(found) else np.nan

    def _crossing(self, root: float, end: float) -> float:
        estimate = float(self._point[self._held])
        outer = end if np.isfinite(end) else 2 * estimate + 0.5
        return crossing(self._likelihood, self._fit, root, estimate, outer, end)

    def _fit(self, value: float) -> Ascent:
        start, bounds = self._point.copy(), self._bounds.copy()
        start[self._lengths] = np.maximum(np.abs(start[self._lengths]), OFF_THE_EDGE)
        start[self._angles] = start[self._angles].clip(OFF_THE_EDGE, np.pi - OFF_THE_EDGE)
        start[self._held] = bounds[self._held] = value
        return ascend(self._likelihood, self._place, start, bounds)

    def _place(self, point: Floats) -> tuple[Floats, float, Floats]:
        span, polar = self._span, point[self._own :]
        factor, size = np.zeros_like(self._likelihood.structure.back), len(self._forward)
        factor[self._others] = point[self._width : self._own]
        # Complex steps give the derivatives of the factor to rounding error.
        moved = self._forward @ _cartesian(polar + 1e-30j * np.eye(len(polar)), size)
        factor[span, span] = moved[0].real
        value, by_beta, by_factor = self._likelihood.derivatives(point[: self._width], factor)
        by_polar = np.einsum("pij,ij->p", moved.imag, by_factor[span, span]) * 1e30
        return point, value, np.concatenate([by_beta, by_factor[self._others], by_polar])


def _polar(root: Floats) -> Floats:
    """The lengths of a lower triangle's rows, and then their angles, row by row."""
    tails = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1))[:, ::-1]
    rows, columns = np.tril_indices(len(root), -1)
    return np.append(tails[:, 0], np.arctan2(tails[rows, columns + 1], root[rows, columns]))


def _cartesian(polar: Floats, size: int) -> Floats:
    """The inverse of `_polar`, for each row of ``polar``."""
    angles = np.zeros((len(polar), size, size), polar.dtype)
    angles[:, *np.tril_indices(size, -1)] = polar[:, size:]
    sines = np.concatenate([polar[:, :size, None], np.sin(angles[:, :, :-1])], axis=2)
    return np.asarray(np.cumprod(sines, axis=2) * np.cos(angles))
