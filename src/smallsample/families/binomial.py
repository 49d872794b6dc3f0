"""Yes-or-no outcomes, and counts of them among trials.

The formulas stay accurate far into the tails, where separated data send the linear predictor.
"""

import numpy as np
from scipy import special

from smallsample.core.checks import quoted
from smallsample.core.types import Floats
from smallsample.errors import DataError
from smallsample.families.base import Family, Pointwise
from smallsample.families.links import bounded_exp
from smallsample.families.response import Outcome, breach, check_counts, refuse, response_of
from smallsample.formula import Design

# R's own allowance: a proportion times its weight may miss a whole number by this much.
PROPORTION_SLACK = 1e-3
# Below this logit, one minus the probability keeps 11 digits.
_MODERATE = 10.0
_ONE = np.ones(())  # NumPy converts a Python number on every use


class Binomial(Family):
    """The share of events among trials; the weights are the numbers of trials."""

    name = "binomial"
    links = ("logit", "probit", "cloglog", "cauchit", "log", "identity")
    canonical_link = "logit"
    mean_range = (0.0, 1.0)
    estimates_dispersion = False
    discrete = binary = True
    separation_remedy = (
        "For finite estimates use firth(), or glm() with method='firth' or 'cauchy'; "
        "exact_logit() gives exact inference."
    )

    @property
    def concave(self) -> bool:
        return self.link.name in _ACCURATE

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def variance_derivatives(self, mean: Floats) -> tuple[Floats, float]:
        return 1 - 2 * mean, -2.0

    def deviance(self, y: Floats, mean: Floats) -> Floats:
        fitted = special.xlogy(y, mean) + special.xlog1py(1 - y, -mean)
        return np.asarray(2 * (self.saturated(y) - fitted))

    def saturated(self, y: Floats) -> Floats:
        return np.asarray(special.xlogy(y, y) + special.xlogy(1 - y, 1 - y))

    def log_likelihood(self, outcome: Outcome, deviance: float) -> float:
        value = float(outcome.weights @ self.saturated(outcome.y)) - deviance / 2
        if outcome.trials.max() <= 1:
            return value
        trials = outcome.trials
        hits = outcome.y * trials if outcome.fractional else outcome.successes
        ways = -np.log1p(trials) - special.betaln(hits + 1, trials - hits + 1)
        return value + float(outcome.case_weights @ ways)

    def draw(
        self, generator: np.random.Generator, means: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        trials = np.round(weights)
        if np.any((np.abs(weights - trials) > PROPORTION_SLACK) | (trials < 1)):
            raise DataError(
                "To simulate binomial data, the weights must be whole numbers of trials."
            )
        if np.all(trials == 1):
            return np.asarray(generator.random(means.shape) < means, dtype=float)
        return np.asarray(generator.binomial(trials.astype(np.int64), means) / trials)

    def pointwise(self, eta: Floats, y: Floats) -> Pointwise:
        return (_ACCURATE.get(self.link.name) or super().pointwise)(eta, y)

    def skew(self, eta: Floats) -> Floats:
        # The scores of an event and of a non-event add up to it, and are accurate in the tails.
        other, event = (self.pointwise(eta, np.full_like(eta, y)).score for y in (0, 1))
        return np.asarray(other + event)

    def starting_mean(self, y: Floats, weights: Floats) -> Floats:
        trials = np.maximum(weights, 1.0)
        return np.asarray((trials * y + 0.5) / (trials + 1))

    def read_response(self, design: Design) -> Outcome:
        response, weights = response_of(design)
        name, values, levels = response.name, response.values, response.levels
        if values.ndim == 2:
            return _from_counts(design, name, values, weights)
        if levels and len(levels) > 2:
            raise DataError(
                f"A binomial response has two levels, and {name!r} has {len(levels)}: "
                f"{quoted(levels)}. Name the event, as in event={levels[-1]!r} or "
                f"I({name} == {levels[-1]!r})."
            )
        between = (values != 0) & (values != 1)
        if not np.count_nonzero(between):
            return Outcome(name, values, weights, np.ones(len(values)))
        refuse(
            design,
            (values < 0) | (values > 1),
            values,
            f"The binomial response {name!r} must lie between 0 and 1",
            " Give counts as cbind(successes, failures), or use family='poisson'.",
        )
        hits = values * weights
        fractional = breach(
            design,
            between & (np.abs(hits - np.round(hits)) > PROPORTION_SLACK),
            hits,
            f"The proportion {name!r} times its weight must be a whole number of successes",
            " Give the numbers of trials as weights, or write cbind(successes, failures).",
        )
        whole = bool(np.all(np.abs(weights - np.round(weights)) <= PROPORTION_SLACK))
        trials = np.round(weights) if whole else np.ones(len(hits))
        return Outcome(name, values, weights, trials, fractional)


def _from_counts(design: Design, name: str, values: Floats, weights: Floats) -> Outcome:
    if values.shape[1] != 2:
        raise DataError(f"The response {name!r} must have two columns: successes and failures.")
    first, second = (check_counts(design, name, column) for column in values.T)
    counts = values if first or second else np.round(values)
    trials = counts.sum(axis=1)
    y = counts[:, 0] / np.where(trials > 0, trials, 1)
    return Outcome(name, y, weights * trials, trials, first or second)


def _logit(eta: Floats, y: Floats) -> Pointwise:
    if not (eta.size and eta.item(eta.argmax()) < _MODERATE):
        return _extreme_logit(eta, y)
    mean = np.exp(eta)
    rest = mean + _ONE
    np.reciprocal(rest, rest)
    mean *= rest
    loglik, bend = y * eta, rest - mean
    loglik += np.log(rest)
    rest *= mean
    return Pointwise(loglik, y - mean, rest, rest, bend)


def _extreme_logit(eta: Floats, y: Floats) -> Pointwise:
    # Work with the smaller of the two probabilities, which keeps its relative accuracy.
    smaller = np.abs(eta)
    np.exp(np.negative(smaller, out=smaller), out=smaller)
    larger = smaller + 1
    np.divide(1.0, larger, out=larger)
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


_ACCURATE = {"logit": _logit, "probit": _probit, "cloglog": _cloglog}
