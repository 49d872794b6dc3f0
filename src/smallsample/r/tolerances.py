"""How far Python and R may differ, and why."""

from dataclasses import dataclass
from typing import Literal

Scale = Literal["absolute", "relative", "standard error"]


@dataclass(frozen=True)
class Tolerance:
    """A largest allowed difference.

    ``scale`` says what ``value`` multiplies: one, the size of R's number, or a standard error
    (of the estimate, or of Monte Carlo noise) that the comparison supplies. ``floor`` is an
    absolute allowance under which the product never falls, for numbers that can be zero.
    """

    value: float
    scale: Scale
    reason: str
    floor: float = 0.0

    def __str__(self) -> str:
        unit = {"standard error": "standard errors"}.get(self.scale, self.scale)
        return f"{self.value:g} {unit}" + (f", at least {self.floor:g}" if self.floor else "")


EXACT = Tolerance(0.0, "absolute", "Counts and yes-or-no facts are equal or they are not.")
ESTIMATE = Tolerance(
    1e-7, "standard error", "Both sides solve the same equations, to about 1e-10 or better."
)
STANDARD_ERROR = Tolerance(
    1e-7, "relative", "The same formula, at estimates that agree to 1e-7 standard errors."
)
CORRELATION = Tolerance(
    1e-7, "absolute", "The same covariance formula, divided by the standard errors."
)
WALD_LIMIT = Tolerance(
    5e-7,
    "standard error",
    "The tolerance of the estimate, plus up to four times that of its error.",
)
PROFILE_LIMIT = Tolerance(
    1e-6, "standard error", "A root of a function that is itself the result of an iterative fit."
)
P_VALUE = Tolerance(
    1e-5,
    "relative",
    "A p-value's relative error is about z squared times that of z, and tools that compute one "
    "minus a probability cannot resolve values near 1e-16.",
    floor=1e-14,
)
STATISTIC = Tolerance(
    1e-7, "relative", "A log-likelihood, or a difference of two, at the estimates.", floor=1e-8
)
WALD_STATISTIC = Tolerance(
    1e-6, "relative", "A square of estimates over their standard errors.", floor=1e-8
)
LOG_LIKELIHOOD = Tolerance(
    1e-9, "relative", "The same sum at nearly the same estimates, up to rounding.", floor=1e-8
)
FITTED_VALUE = Tolerance(
    1e-6, "relative", "The estimates' tolerance, carried through the link.", floor=1e-9
)
DEFAULT_ESTIMATE = Tolerance(
    1e-3,
    "standard error",
    "At its defaults glm stops once the deviance changes by 1e-8 of itself, brglm2 at a step of "
    "1e-6 and logistf at 1e-5.",
)
DEFAULT_STANDARD_ERROR = Tolerance(
    1e-3, "relative", "At its defaults glm takes the weights from the step before its last."
)
DEFAULT_P_VALUE = Tolerance(1e-5, "absolute", "logistf's default stopping rules, at 1e-5.")
INTERPOLATED_LIMIT = Tolerance(
    1e-2, "standard error", "confint.glm reads a spline through about ten points of the profile."
)
