"""What a response distribution must say, and all that follows from it."""

from __future__ import annotations

import abc
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from smallsample.core.checks import check_choice
from smallsample.core.types import Floats
from smallsample.errors import InputError
from smallsample.families.links import LINKS, Link
from smallsample.families.response import Outcome, numeric_outcome, refuse
from smallsample.formula import Design

_HELD = re.compile(r"(.+)\((\d*\.?\d+(?:e[-+]?\d+)?)\)")


class Pointwise(NamedTuple):
    """Quantities for each row at unit weight and dispersion, as functions of the linear predictor.

    ``loglik`` leaves out terms that are free of the linear predictor, and ``score`` is its
    derivative. ``observed`` is minus its second derivative and ``expected`` the mean of that; for
    a canonical link they are equal. ``bend`` is the link's (see :class:`Link`).
    """

    loglik: Floats
    score: Floats
    expected: Floats
    observed: Floats
    bend: Floats


class Moments(NamedTuple):
    """For each row, expectations that bias reduction needs of a spread: a dispersion or a shape.

    With U the score of the spread, they are the means of U**2, of U**3 and of U times its
    derivative; ``growth`` is the derivative of the logarithm of the row's variance.
    """

    information: Floats
    third: Floats
    cross: Floats
    growth: Floats


@dataclass(frozen=True)
class Family(abc.ABC):
    """A response distribution with a link.

    A subclass sets the class attributes and gives the five abstract methods. It may replace others
    where it has a quicker or more accurate formula. A row of weight w is the mean of w
    observations, so binomial responses are proportions.

    Attributes
    ----------
    name : str
        What ``family=`` calls it, and what a result stores.
    links : tuple of str
        The links that it takes, with the default first.
    canonical_link : str or None
        The link under which observed and expected information are equal.
    mean_range : tuple of float
        The least and the greatest mean.
    estimates_dispersion : bool
        Whether the variance has a factor that is estimated; otherwise that is 1.
    estimates_shape : bool
        Whether the variance function has a parameter of its own. That is ``shape``: None until it
        is estimated, and (B, 1) if it differs between the problems of a batch.
    has_likelihood : bool
        Whether it is a distribution, and not just a mean and a variance.
    discrete : bool
        Whether the response counts events, and so can lie at an end of ``mean_range``.
    binary : bool
        Whether the response is the share of events among trials.
    """

    link: Link
    shape: Floats | float | None = None

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    canonical_link: ClassVar[str | None] = None
    mean_range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    estimates_dispersion: ClassVar[bool] = True
    estimates_shape: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = True
    discrete: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    dispersion_label: ClassVar[str] = "Dispersion"
    separation_remedy: ClassVar[str] = (
        "For finite estimates use glm() with method='firth' or 'cauchy'."
    )

    def __init_subclass__(cls) -> None:
        known_families.cache_clear()

    @abc.abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """The variance function."""

    @abc.abstractmethod
    def variance_derivatives(self, mean: Floats) -> tuple[Floats | float, Floats | float]:
        """The first and second derivatives of the variance function."""

    @abc.abstractmethod
    def deviance(self, y: Floats, mean: Floats) -> Floats:
        """The deviance of each row at unit weight."""

    @abc.abstractmethod
    def log_likelihood(self, outcome: Outcome, deviance: float) -> float:
        """The whole log-likelihood of a fit with this deviance, as R's ``logLik`` gives it."""

    @abc.abstractmethod
    def draw(
        self, generator: np.random.Generator, means: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        """A random response for each of ``means`` (B, n); the ``weights`` (n,) are positive."""

    @property
    def title(self) -> str:
        """The family's name at the start of a sentence."""
        return self.name.replace("-", " ").capitalize()

    @property
    def ratio_name(self) -> str | None:
        """What the exponential of a slope is under this link, if it is a ratio."""
        ratio = "risk ratio" if self.binary else "rate ratio" if self.discrete else "ratio of means"
        return {"logit": "odds ratio", "cloglog": "hazard ratio", "log": ratio}.get(self.link.name)

    @cached_property
    def canonical(self) -> bool:
        """Whether observed and expected information are the same."""
        return self.link.name == self.canonical_link

    @property
    def unknown_shape(self) -> bool:
        """Whether the family has a shape that is still to be estimated."""
        return self.estimates_shape and self.shape is None

    @property
    def quadratic(self) -> bool:
        """Whether the log-likelihood is quadratic, so that fitting is least squares."""
        return False

    @property
    def concave(self) -> bool:
        """Whether the log-likelihood is known to be strictly concave in the linear predictor."""
        return self.canonical

    @cached_property
    def predictor_range(self) -> tuple[float, float]:
        """The least and the greatest linear predictor that give a valid mean."""
        if self.mean_range in (self.link.ends, (-np.inf, np.inf)):
            return -np.inf, np.inf
        with np.errstate(divide="ignore"):
            least, most = sorted(self.link.function(np.array(self.mean_range)))
        return least, most

    def mean_limits(
        self, estimate: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """An estimate of the linear predictor and its limits, as valid means in rising order."""
        with np.errstate(divide="ignore"):
            mean, *ends = self.link.inverse(
                np.clip([estimate, lower, upper], *self.predictor_range)
            )
        swap = ends[0] > ends[1]
        low, high = np.where(swap, ends[::-1], ends)
        # Limits on both sides of a pole of the link, as 0 is for the inverse, bound nothing.
        across = np.isnan(self.link.ends[0]) & (lower < 0) & (upper > 0) & (low < 0)
        return mean, np.where(across, -np.inf, low), np.where(across, np.inf, high)

    def read_response(self, design: Design) -> Outcome:
        """The response of a design, checked against what the family allows."""
        outcome, (least, most) = numeric_outcome(design, self.name), self.mean_range
        rule = f"above {least:g}" + f" and below {most:g}" * (most < np.inf)
        outside = (outcome.y <= least) | (outcome.y >= most)
        refuse(
            design, outside, outcome.y, f"The {self.name} response {outcome.name!r} must be {rule}"
        )
        return outcome

    def pointwise(self, eta: Floats, y: Floats) -> Pointwise:
        """The log-likelihood of each row and its derivatives."""
        mean, slope, bend = self.link.inverse(eta), self.link.slope(eta), self.link.bend(eta)
        ratio = slope / self.variance(mean)
        score, expected = (y - mean) * ratio, slope * ratio
        observed = expected - score * (bend - self.variance_derivatives(mean)[0] * ratio)
        loglik = self.saturated(y) - self.deviance(y, mean) / 2
        return Pointwise(loglik, score, expected, observed, bend)

    def saturated(self, y: Floats) -> Floats:
        """The largest value that ``pointwise(...).loglik`` can take in each row."""
        return np.zeros_like(y)

    def quasi_likelihood(self, y: Floats, mean: Floats) -> Floats:
        """Each row's quasi-likelihood, without terms in ``y`` alone (McCullagh and Nelder 1989)."""
        return self.saturated(y) - self.deviance(y, mean) / 2

    def constant(self, outcome: Outcome) -> float:
        """What ``pointwise`` leaves out of the log-likelihood, if the dispersion is 1."""
        return self.log_likelihood(outcome, 2 * float(outcome.weights @ self.saturated(outcome.y)))

    def skew(self, eta: Floats) -> Floats:
        """The derivative of the logarithm of the variance, in the linear predictor."""
        mean = self.link.inverse(eta)
        return self.variance_derivatives(mean)[0] * self.link.slope(eta) / self.variance(mean)

    def information_slope(self, eta: Floats, rows: Pointwise) -> Floats:
        """The derivative of the logarithm of ``rows.expected``, in the linear predictor."""
        return rows.bend if self.canonical else 2 * rows.bend - self.skew(eta)

    def normaliser(self, precision: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The first three derivatives of g, where a row's log density is g(k) - k * deviance / 2.

        Here k is the row's weight over the dispersion. Only the estimators that adjust the
        dispersion need this, and they refuse a family that lacks it.
        """
        return None

    def spread_score(self, y: Floats, mean: Floats, weights: Floats, spread: Floats) -> Floats:
        """The derivative of each row's log-likelihood in the dispersion, or in the shape."""
        first, _, _ = self.normaliser(weights / spread) or (np.nan,) * 3
        return weights * (self.deviance(y, mean) / 2 - first) / spread**2

    def spread_information(self, mean: Floats, weights: Floats, spread: Floats) -> Floats:
        """The variance of that score, or a quick approximation to it."""
        return self.spread_moments(mean, weights, spread).information

    def spread_moments(self, mean: Floats, weights: Floats, spread: Floats) -> Moments:
        """The moments of that score."""
        _, second, third = self.normaliser(weights / spread) or (np.nan,) * 3
        rate = weights / spread**2
        information = -(rate**2) * second
        return Moments(information, rate**3 * third, -2 * information / spread, 1 / spread)

    def held_at(self, value: float) -> Family:
        """The family with its own parameter known."""
        raise InputError(f"The {self.name} family has no parameter to hold at {value:g}.")

    def starting_mean(self, y: Floats, weights: Floats) -> Floats:
        """The response, moved off the edge of its range."""
        return y

    def edge(self, y: Floats) -> Floats:
        """For each row, +1 or -1 if it fits best at that infinite linear predictor, else 0."""
        if not self.discrete:
            return np.zeros_like(y)
        low, high = (end if end in self.mean_range else np.nan for end in self.link.ends)
        return np.asarray((y == high) * 1.0 - (y == low))


@cache
def known_families() -> Mapping[str, type[Family]]:
    """Every subclass of :class:`Family` under its name, wherever it was defined."""
    kinds = Family.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
    return {kind.name: kind for kind in kinds if "name" in vars(kind)}


def get_family(family: str, link: str | None = None) -> Family:
    """The family of this name, with the given link or its default one.

    A positive number in brackets, as in ``"negative-binomial(2)"``, holds the family's parameter.
    """
    held = _HELD.fullmatch(str(family))
    if held and float(held[2]) > 0:
        return get_family(held[1], link).held_at(float(held[2]))
    known = known_families()
    kind = known[check_choice("family", family, known)]
    if link is not None:
        check_choice(f"For the {family} family, link", link, kind.links)
    return kind(LINKS[link or kind.links[0]])
