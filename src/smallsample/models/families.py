"""Response distributions: the log-likelihood of each row and its derivatives.

The formulas stay accurate far into the tails, where separated data send the linear predictor.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from smallsample.core.checks import check_choice
from smallsample.core.types import Floats
from smallsample.models.links import LINKS, Link, bounded_exp

FAMILY_LINKS = {
    "binomial": ("logit", "probit", "cloglog"),
    "poisson": ("log",),
    "gaussian": ("identity",),
}


class Pointwise(NamedTuple):
    """Quantities for each row at unit weight, as functions of the linear predictor.

    ``loglik`` leaves out terms that are free of the linear predictor, and ``score`` is its
    derivative. ``observed`` is minus its second derivative and ``expected`` the mean of that; for
    a canonical link they are one array. ``bend`` is the link's (see :class:`Link`).
    """

    loglik: Floats
    score: Floats
    expected: Floats
    observed: Floats
    bend: Floats


@dataclass(frozen=True)
class Family:
    """A distribution with a link. ``pointwise(eta, y)`` takes proportions for the binomial."""

    name: str
    link: Link
    pointwise: Callable[[Floats, Floats], Pointwise]

    @property
    def canonical(self) -> bool:
        """Whether observed and expected information are the same."""
        return self.link.name == FAMILY_LINKS[self.name][0]

    def variance(self, mean: Floats) -> Floats:
        """The variance function."""
        if self.name == "binomial":
            return mean * (1 - mean)
        return mean if self.name == "poisson" else np.ones_like(mean)

    def starting_predictor(self, y: Floats, weights: Floats) -> Floats:
        """The link of the response, moved off the edge of its range."""
        if self.name == "binomial":
            trials = np.maximum(weights, 1.0)
            return self.link.function((trials * y + 0.5) / (trials + 1))
        return np.log(y + 0.5) if self.name == "poisson" else y

    def saturated(self, y: Floats) -> Floats:
        """The largest value that ``pointwise(...).loglik`` can take in each row."""
        if self.name == "binomial":
            return np.asarray(special.xlogy(y, y) + special.xlogy(1 - y, 1 - y))
        return np.asarray(special.xlogy(y, y) - y) if self.name == "poisson" else np.zeros_like(y)

    def edge(self, y: Floats) -> Floats:
        """For each row, +1 or -1 if it fits best at that infinite linear predictor, else 0."""
        if self.name == "gaussian":
            return np.zeros_like(y)
        return np.asarray(((y == 1) & (self.name == "binomial")) * 1.0 - (y == 0))


def get_family(family: str, link: str | None = None) -> Family:
    """The family of this name, with the given link or its canonical one."""
    check_choice("family", family, FAMILY_LINKS)
    links = FAMILY_LINKS[family]
    name = links[0] if link is None else check_choice(f"For the {family} family, link", link, links)
    return Family(family, LINKS[name], _POINTWISE[name])


def _logit(eta: Floats, y: Floats) -> Pointwise:
    # Work with the smaller of the two probabilities, which keeps its relative accuracy.
    smaller = np.abs(eta)
    np.exp(np.negative(smaller, out=smaller), out=smaller)
    larger = smaller + 1
    np.reciprocal(larger, out=larger)
    smaller *= larger
    score = y - 1 + np.signbit(eta)
    loglik = score * eta
    loglik += np.log(larger)
    score += np.copysign(smaller, eta)
    bend = np.copysign(larger - smaller, eta)
    smaller *= larger
    return Pointwise(loglik, score, smaller, smaller, np.negative(bend, out=bend))


def _probit(eta: Floats, y: Floats) -> Pointwise:
    # The density over each tail's probability.
    up = np.sqrt(2 / np.pi) / special.erfcx(-eta / np.sqrt(2))
    down = np.sqrt(2 / np.pi) / special.erfcx(eta / np.sqrt(2))
    return Pointwise(
        y * special.log_ndtr(eta) + (1 - y) * special.log_ndtr(-eta),
        y * up - (1 - y) * down,
        up * down,
        y * up * (up + eta) + (1 - y) * down * (down - eta),
        -eta,
    )


def _cloglog(eta: Floats, y: Floats) -> Pointwise:
    hazard = bounded_exp(np.maximum(eta, -300.0))
    mean = -np.expm1(-hazard)
    up = hazard * np.exp(-hazard) / mean
    excess = np.where(hazard < 1e-5, hazard / 2, hazard / mean - 1)
    return Pointwise(
        y * np.where(eta < -300, eta, np.log(mean)) - (1 - y) * hazard,
        y * up - (1 - y) * hazard,
        up * hazard,
        y * up * excess + (1 - y) * hazard,
        1 - hazard,
    )


def _poisson(eta: Floats, y: Floats) -> Pointwise:
    mean = bounded_exp(eta)
    return Pointwise(y * eta - mean, y - mean, mean, mean, np.ones_like(eta))


def _gaussian(eta: Floats, y: Floats) -> Pointwise:
    residual = y - eta
    one = np.ones_like(residual)
    return Pointwise(-0.5 * residual * residual, residual, one, one, np.zeros_like(residual))


_POINTWISE = {
    "logit": _logit,
    "probit": _probit,
    "cloglog": _cloglog,
    "log": _poisson,
    "identity": _gaussian,
}
