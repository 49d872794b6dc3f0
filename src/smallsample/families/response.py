"""A design's response as the solvers take it, and the checks that the families share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from smallsample.core.types import Bools, Floats
from smallsample.errors import AccuracyWarning, DataError, FormulaError, warn
from smallsample.formula import Design
from smallsample.formula.design import Response

_COUNT_SLACK = 1e-7


@dataclass(frozen=True)
class Outcome:
    """A checked response; every array has one entry a row.

    ``y`` is a proportion for the binomial. ``weights`` is the prior weight times ``trials``, and
    ``trials`` is 1 unless the rows are binomial groups. ``fractional`` names the first count that
    should be whole and is not.
    """

    name: str
    y: Floats
    weights: Floats
    trials: Floats
    fractional: str | None = None

    def __post_init__(self) -> None:
        if not np.count_nonzero(self.weights):
            raise DataError("No rows are left to fit: every row has a weight of 0 or no trials.")

    def whole(self) -> Self:
        """The outcome, for a method that must refuse fractional counts."""
        if self.fractional:
            raise DataError(self.fractional)
        return self

    def announce_fractional(self) -> tuple[str, ...]:
        """The note, and the warning, with which a method that can fit fractional counts goes on."""
        if not self.fractional:
            return ()
        note = (
            f"{self.fractional} As in R, they are fitted as they are, but the standard errors, "
            "limits and log-likelihood suppose counts; a quasi family estimates the variance."
        )
        warn(note, AccuracyWarning)
        return (note,)

    @property
    def successes(self) -> Floats:
        """The count in each row."""
        return np.round(self.y * self.trials)

    @property
    def case_weights(self) -> Floats:
        """How many times each row counts."""
        return self.weights / np.maximum(self.trials, 1)


def response_of(design: Design) -> tuple[Response, Floats]:
    """A design's response, and its prior weights."""
    if design.response is None:
        raise FormulaError("The formula has no response: write it as 'y ~ x'.")
    if design.weights is None:
        return design.response, np.ones(len(design.rows))
    refuse(design, design.weights < 0, design.weights, "Weights cannot be negative")
    return design.response, design.weights


def numeric_outcome(design: Design, family: str) -> Outcome:
    """The response of a family that takes one column of numbers."""
    response, weights = response_of(design)
    if response.values.ndim == 2 or response.levels:
        raise DataError(
            f"A {family} response must be one numeric column, and {response.name!r} is "
            f"{'text or a factor' if response.levels else 'two columns'}. "
            "For yes-or-no outcomes use family='binomial'."
        )
    return Outcome(response.name, response.values, weights, np.ones(len(weights)))


def check_counts(design: Design, name: str, counts: Floats) -> str | None:
    """Refuse negative counts, and describe the first fractional one."""
    refuse(design, counts < 0, counts, f"The counts in {name!r} cannot be negative")
    fractional = np.abs(counts - np.round(counts)) > _COUNT_SLACK
    return breach(
        design, fractional, counts, f"The counts in {name!r} must be whole, not fractional"
    )


def breach(design: Design, wrong: Bools, values: Floats, rule: str, remedy: str = "") -> str | None:
    """A message that names the first row that breaks a rule, if any does."""
    if not np.count_nonzero(wrong):
        return None
    first = int(np.argmax(wrong))
    return f"{rule}, but row {design.rows[first] + 1} gives {values[first]:.10g}.{remedy}"


def refuse(design: Design, wrong: Bools, values: Floats, rule: str, remedy: str = "") -> None:
    """Raise the error for a ``breach``, if there is one."""
    if message := breach(design, wrong, values, rule, remedy):
        raise DataError(message)
