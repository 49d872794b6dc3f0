"""Coverage and scaled expected length as quadrature sums (Ranathunga 4.4, 4.12 and 4.16).

Both are double integrals, over the test statistic ``x`` and over ``w``, the ratio of the estimated
standard deviation to the true one. A known variance is the case of one node, at ``w = 1``.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from smallsample.core.types import Floats
from smallsample.numerics.chi import chi_moment, chi_rule
from smallsample.prior.settings import Settings

# Terms with less weight than this are left out of the sum for the coverage.
NEGLIGIBLE = 1e-14
TERMS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Rule:
    """A product rule: Gauss-Legendre in ``x`` on each piece, and Mori's trapezoid in ``w``."""

    nodes: int
    outer: int
    trimming: float
    pieces: int = 1  # the number of parts into which each knot interval is cut

    def over_x(self, settings: Settings) -> tuple[Floats, Floats]:
        """Nodes and weights on [0, d]."""
        nodes, weights = _legendre(self.nodes)
        count = settings.intervals * self.pieces
        half = settings.d / count / 2
        x = half * (2 * np.arange(count)[:, None] + 1 + nodes)
        return x.ravel(), np.tile(half * weights, count)

    def over_w(self, settings: Settings, power: int) -> tuple[Floats, Floats]:
        """Nodes and weights for ``E[a(W) * W**power]``."""
        if settings.df is None:
            return np.ones(1), np.ones(1)
        return chi_rule(settings.df, self.outer, trimming=self.trimming, power=power)


def r_rule(settings: Settings) -> Rule:
    """The rule on which R solves (Ranathunga 4.5.3)."""
    if settings.df is not None and settings.df <= 2:
        return Rule(nodes=10, outer=17, trimming=1e-10)
    return Rule(nodes=5, outer=9, trimming=1e-10)


@cache
def _legendre(nodes: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(nodes)


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


class CoverageSum:
    """The coverage at several values of gamma, as a function of the knot values.

    Everything that does not depend on the knot values is computed once. A term belongs to one
    ``x``, one ``w``, one gamma and one sign of gamma, which stands for the sign of ``x``.
    """

    def __init__(self, settings: Settings, rule: Rule, gamma: Floats) -> None:
        x, x_weights = rule.over_x(settings)
        w, w_weights = rule.over_w(settings, power=1)
        self.shape = (gamma.size, x.size)
        self.critical, self.usual = settings.critical, settings.usual_bsvec()
        odd, even = settings.bases(x)
        # The maps from a change in the knot values to the changes in b + s and in b - s.
        self.to_upper, self.to_lower = np.hstack([odd, even]), np.hstack([odd, -even])

        centred = x[:, None] * w - np.stack([gamma, -gamma], axis=1)[:, :, None, None]
        weights = _density(centred) * (x_weights[:, None] * w_weights)
        kept = np.flatnonzero(weights > NEGLIGIBLE)
        self.row, _, self.node, outer = np.unravel_index(kept, weights.shape)
        self.cell = self.row * x.size + self.node
        spread = math.sqrt(1 - settings.rho**2)
        self.weights = weights.ravel()[kept]
        self.scale = w[outer] / spread
        self.mean = settings.rho / spread * centred.ravel()[kept]
        reach = self.critical * self.scale
        self.usual_misses = _outside(-reach - self.mean, reach - self.mean)

    def at(self, bsvec: Floats) -> "CoverageExcess":
        """The coverage, less its nominal value, of the interval with these knot values."""
        change = bsvec - self.usual
        lower = (self.to_lower @ change - self.critical)[self.node] * self.scale - self.mean
        upper = (self.to_upper @ change + self.critical)[self.node] * self.scale - self.mean
        return CoverageExcess(self, lower, upper)

    def by_cell(self, terms: Floats) -> Floats:
        """Sum terms over ``w`` and the two signs, to shape (gamma, x)."""
        sums = np.bincount(self.cell, terms, math.prod(self.shape))
        return np.asarray(sums, dtype=float).reshape(self.shape)


class CoverageExcess:
    """Coverage less its nominal value, with exact derivatives in the knot values."""

    def __init__(self, total: CoverageSum, lower: Floats, upper: Floats) -> None:
        self.total, self.lower, self.upper = total, lower, upper
        gained = total.weights * (total.usual_misses - _outside(lower, upper))
        self.values: Floats = total.by_cell(gained).sum(axis=1)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        factor = self.total.weights * self.total.scale
        return -factor * _density(self.lower), factor * _density(self.upper)

    @cached_property
    def jacobian(self) -> Floats:
        """Shape (gamma, knot values)."""
        total, (lower, upper) = self.total, self._slopes
        return np.asarray(
            total.by_cell(lower) @ total.to_lower + total.by_cell(upper) @ total.to_upper
        )

    def hessian(self, multipliers: Floats) -> Floats:
        """The second derivatives of ``multipliers @ values``."""
        total, (lower, upper) = self.total, self._slopes
        bend_lower = -multipliers @ total.by_cell(lower * self.lower * total.scale)
        bend_upper = -multipliers @ total.by_cell(upper * self.upper * total.scale)
        return np.asarray(
            (total.to_lower.T * bend_lower) @ total.to_lower
            + (total.to_upper.T * bend_upper) @ total.to_upper
        )


def _outside(lower: Floats, upper: Floats) -> Floats:
    """The normal probability outside an interval: two tails, which keeps small values exact."""
    return np.asarray(special.ndtr(lower) + special.ndtr(-upper))


def coverage(settings: Settings, rule: Rule, bsvec: Floats, gamma: Floats) -> Floats:
    """The coverage at each gamma, in blocks that bound the memory."""
    parts = [
        CoverageSum(settings, rule, block).at(bsvec).values
        for block in _blocks(settings, rule, gamma)
    ]
    return 1 - settings.alpha + np.concatenate(parts)


def length_matrix(settings: Settings, rule: Rule, gamma: Floats, definition: int) -> Floats:
    """The matrix that takes ``bsvec - usual`` to the scaled expected length, less 1.

    Definition 1 is a ratio of expected lengths, and definition 2 an expected ratio of lengths.
    """
    x, x_weights = rule.over_x(settings)
    w, w_weights = rule.over_w(settings, power=2 if definition == 1 else 1)
    if definition == 1 and settings.df is not None:
        w_weights = w_weights / chi_moment(settings.df, 1)
    products = x[:, None] * w
    kernels = [
        (_density(products - block[:, None, None]) + _density(products + block[:, None, None]))
        @ w_weights
        for block in _blocks(settings, rule, gamma)
    ]
    return _over_knots(settings, x, np.concatenate(kernels) * x_weights) / settings.critical


def objective_vectors(settings: Settings, rule: Rule) -> tuple[Floats, Floats]:
    """Two vectors: the objective is ``(first + lam * second) @ bsvec`` (4.14 and 4.17)."""
    x, weights = rule.over_x(settings)
    if settings.df is None:
        kernel = _density(x)
    else:
        power = settings.df / 2 + (1.0 if settings.objective == 1 else 0.5)
        kernel = np.exp(-power * np.log1p(x * x / settings.df)) / math.sqrt(2 * math.pi)
    at_zero, overall = _over_knots(settings, x, np.stack([kernel * weights, weights]))
    return at_zero, overall


def _over_knots(settings: Settings, x: Floats, weights: Floats) -> Floats:
    """Turn rows of weights on ``s(x)`` into rows of weights on the knot values of b and s."""
    shifts = np.zeros((len(weights), settings.intervals - 1))
    return np.hstack([shifts, weights @ settings.bases(x)[1]])


def _blocks(settings: Settings, rule: Rule, gamma: Floats) -> list[Floats]:
    outer = 1 if settings.df is None else rule.outer
    terms = 2 * gamma.size * settings.intervals * rule.pieces * rule.nodes * outer
    return np.array_split(gamma, max(1, min(gamma.size, math.ceil(terms / TERMS_AT_ONCE))))
