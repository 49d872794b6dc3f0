"""The error of adaptive quadrature and of importance sampling (Ranathunga 2021, chapter 5)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from smallsample.core.types import Floats
from smallsample.models.clustered.glmm_modes import find_modes
from smallsample.models.clustered.rows import ClusteredRows
from smallsample.numerics.hermite import gauss_hermite
from smallsample.numerics.minimax import minimax_polynomial

_PIECE_CELLS = 1 << 20
# The integrand is log-concave with a curvature of at least 1 in u, so it is nil this far out.
_REACH_IN_U = 12.0
_FAR_TAILS = np.array([-1e4, 1e4])
_TAIL_PANELS, _PANEL_RULE = 60, leggauss(12)


@dataclass(frozen=True)
class Integrand:
    """One cluster's integral, as the mean of k(z) under the density exp(-z**2) / sqrt(pi).

    The thesis's k is ``exp(log_scale)`` times this one, which is 1 at z = 0.
    """

    rows: ClusteredRows
    eta: Floats
    sigma: float
    centre: float
    spread: float
    log_peak: float

    @classmethod
    def of(cls, rows: ClusteredRows, eta: Floats, sigma: float) -> Integrand:
        """The integrand of ``rows``, which hold one cluster."""
        modes = find_modes(rows, eta, sigma)
        log_peak = rows.log_integrand(eta, sigma, modes.centre[:, None])[0, 0]
        return cls(rows, eta, sigma, modes.centre[0], modes.spread[0], log_peak)

    @property
    def log_scale(self) -> float:
        """The Laplace approximation to the logarithm of the integral."""
        return self.log_peak + float(np.log(self.spread))

    def log_weighted(self, z: Floats) -> Floats:
        """The logarithm of k(z) * exp(-z**2)."""
        u = self.centre + np.sqrt(2) * self.spread * z
        pieces = np.array_split(u, 1 + len(u) * len(self.eta) // _PIECE_CELLS)
        values = [self.rows.log_integrand(self.eta, self.sigma, piece[None])[0] for piece in pieces]
        return np.asarray(np.concatenate(values) - self.log_peak)

    def __call__(self, z: Floats) -> Floats:
        return np.exp(self.log_weighted(z) + z**2)

    def quadrature(self, nodes: int) -> float:
        """The adaptive Gauss-Hermite value of the integral."""
        points, log_weights = gauss_hermite(nodes)
        z = points / np.sqrt(2)
        return float(np.exp(self.log_weighted(z) + z**2 + log_weights).sum())

    @property
    def c3(self) -> float:
        """The thesis's 1 / (4 tau**2) - 1 / (2 sigma**2), where tau is sigma * spread."""
        return (0.25 / self.spread**2 - 0.5) / self.sigma**2 if self.sigma else -np.inf

    @property
    def infinite_variance(self) -> bool:
        """Whether importance sampling from the normal approximation has infinite variance.

        That is so if c3 exceeds the rate at which the conditional log-likelihood falls with the
        square of the intercept in its heavier tail. The rate is 0 for all links but the probit.
        """
        rows, far = self.rows, self.eta[:, None] + _FAR_TAILS
        curvatures = rows.weights @ rows.family.pointwise(far, rows.y[:, None]).observed
        return bool(self.c3 > max(curvatures.min() / 2, 0.0))

    def importance_sample(self, draws: int, generator: np.random.Generator) -> tuple[float, float]:
        """The importance-sampling estimate of the integral, and its apparent standard error."""
        values = self(generator.standard_normal(draws) / np.sqrt(2))
        return float(values.mean()), float(values.std(ddof=1) / np.sqrt(draws))


def outer_node(nodes: int) -> float:
    """The largest node for the weight function exp(-z**2)."""
    return float(gauss_hermite(nodes)[0][-1] / np.sqrt(2))


def error_bound(
    integrand: Integrand, nodes: int, lower: float, upper: float
) -> tuple[float, float]:
    """e_m and the bound 2 e_m + |a_l| + |a_u| of theorem 5.5.1, on the scale of ``integrand``.

    The tail terms are integrated numerically, so the theorem's further conditions on the
    polynomial, which serve only to bound them, are not needed.
    """
    polynomial, distance = minimax_polynomial(integrand, lower, upper, 2 * nodes - 1)
    reach = _REACH_IN_U / (np.sqrt(2) * integrand.spread) + np.sqrt(nodes)
    edges = np.sinh(np.linspace(0, np.arcsinh(reach), _TAIL_PANELS + 1))
    halves, (points, weights) = np.diff(edges)[:, None] / 2, _PANEL_RULE
    beyond, weights = (edges[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
    tails = 0.0
    for z in (lower - beyond, upper + beyond):
        near = np.abs(z) < 27  # past here exp(-z**2) is zero, and the polynomial may overflow
        approximation = weights[near] @ (polynomial(z[near]) * np.exp(-(z[near] ** 2)))
        tails += abs(weights @ np.exp(integrand.log_weighted(z)) - approximation) / np.sqrt(np.pi)
    return distance, 2 * distance + tails
