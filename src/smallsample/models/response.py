"""Read and check a design's response for a family."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from smallsample.core.checks import quoted
from smallsample.core.types import Bools, Floats
from smallsample.errors import DataError, FormulaError
from smallsample.formula import Design

# R's own allowance: a proportion times its weight may miss a whole number by this much.
PROPORTION_SLACK = 1e-3
_COUNT_SLACK = 1e-7


@dataclass(frozen=True)
class Outcome:
    """A response as the kernels take it; every array has one entry a row.

    ``y`` is a proportion for the binomial. ``weights`` is the prior weight times ``trials``, and
    ``trials`` is 1 unless the rows are binomial groups.
    """

    family: str
    y: Floats
    weights: Floats
    trials: Floats

    @property
    def successes(self) -> Floats:
        """The count in each row."""
        return np.round(self.y * self.trials)

    @property
    def case_weights(self) -> Floats:
        """How many times each row counts."""
        return self.weights / np.maximum(self.trials, 1)

    @property
    def constant(self) -> float:
        """The part of a binomial or Poisson log-likelihood that is free of the coefficients."""
        if self.family == "poisson":
            return -float(self.weights @ special.gammaln(self.y + 1))
        if self.trials.max() <= 1:
            return 0.0
        trials, hits = self.trials, self.successes
        ways = -np.log1p(trials) - special.betaln(hits + 1, trials - hits + 1)
        return float(self.case_weights @ ways)


def read_response(design: Design, family: str) -> Outcome:
    """The response of a design, checked against what the family allows."""
    if design.response is None:
        raise FormulaError("The formula has no response: write it as 'y ~ x'.")
    name, values = design.response.name, np.asarray(design.response.values, dtype=float)
    weights = np.ones(len(values)) if design.weights is None else design.weights
    _refuse(design, weights < 0, weights, "Weights cannot be negative")
    levels = design.response.levels
    if family == "binomial":
        outcome = _binomial(design, name, values, weights, levels)
    elif values.ndim == 2 or levels:
        raise DataError(
            f"A {family} response must be one numeric column, and {name!r} is "
            f"{'two columns' if values.ndim == 2 else 'text or a factor'}. "
            "For yes-or-no outcomes use family='binomial'."
        )
    else:
        if family == "poisson":
            _check_counts(design, name, values)
        outcome = Outcome(family, values, weights, np.ones(len(values)))
    if not outcome.weights.any():
        raise DataError("No rows are left to fit: every row has a weight of 0 or no trials.")
    return outcome


def _binomial(
    design: Design, name: str, values: Floats, weights: Floats, levels: tuple[str, ...] | None
) -> Outcome:
    if values.ndim == 2:
        if values.shape[1] != 2:
            raise DataError(f"The response {name!r} must have two columns: successes and failures.")
        for column in values.T:
            _check_counts(design, name, column)
        counts = np.round(values)
        trials = counts.sum(axis=1)
        return Outcome("binomial", counts[:, 0] / np.maximum(trials, 1), weights * trials, trials)
    if levels and len(levels) > 2:
        raise DataError(
            f"A binomial response has two levels, and {name!r} has {len(levels)}: "
            f"{quoted(levels)}. Name the event, as in I({name} == {levels[-1]!r})."
        )
    between = (values != 0) & (values != 1)
    if not between.any():
        return Outcome("binomial", values, weights, np.ones(len(values)))
    _refuse(
        design,
        (values < 0) | (values > 1),
        values,
        f"The binomial response {name!r} must lie between 0 and 1",
        " Give counts as cbind(successes, failures), or use family='poisson'.",
    )
    hits = values * weights
    _refuse(
        design,
        between & (np.abs(hits - np.round(hits)) > PROPORTION_SLACK),
        hits,
        f"The proportion {name!r} times its weight must be a whole number of successes",
        " Give the numbers of trials as weights, or write cbind(successes, failures).",
    )
    whole = bool(np.all(np.abs(weights - np.round(weights)) <= PROPORTION_SLACK))
    return Outcome("binomial", values, weights, np.round(weights) if whole else np.ones(len(hits)))


def _check_counts(design: Design, name: str, counts: Floats) -> None:
    _refuse(design, counts < 0, counts, f"The counts in {name!r} cannot be negative")
    fractional = np.abs(counts - np.round(counts)) > _COUNT_SLACK
    _refuse(design, fractional, counts, f"The counts in {name!r} must be whole, not fractional")


def _refuse(design: Design, wrong: Bools, values: Floats, rule: str, remedy: str = "") -> None:
    if wrong.any():
        first = int(np.argmax(wrong))
        raise DataError(
            f"{rule}, but row {design.rows[first] + 1} gives {values[first]:.10g}.{remedy}"
        )
