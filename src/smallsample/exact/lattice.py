"""Covariates as whole multiples of a step, so that sums can be compared exactly."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.errors import DataError

MAX_DECIMALS = 8
MAX_SIGNIFICANT = 1e10  # beyond this many steps, rounding error looks like a last decimal
MAX_DENOMINATOR = 10_000
_ROUNDING = 1e-13  # what arithmetic in a formula may leave, relative to the largest value


@dataclass(frozen=True)
class Lattice:
    """A column written as ``origin + step * points``."""

    points: Ints
    origin: float
    step: float


def to_lattice(column: Floats, name: str, *, shift: bool) -> Lattice:
    """Put a column on the coarsest lattice that holds it.

    With ``shift`` the origin is the least value, which is harmless when the number of successes
    is conditioned on. Otherwise the origin is zero.
    """
    levels, position = np.unique(column if shift else np.append(column, 0.0), return_inverse=True)
    anchor = 0 if shift else int(position[-1])
    found = _decimal_points(levels) or _decimal_points(_as_typed(levels)) or _ratio_points(levels)
    if found is None:
        raise DataError(
            f"Exact inference needs covariates on a grid, and the values of {name} are not whole "
            f"multiples of any step (up to {MAX_DECIMALS} decimals were tried). Round them to the "
            f"precision that matters, for example round({name}, {_suggested_digits(levels)}) in "
            "the formula, or group them."
        )
    points, step = found
    points = points - points[anchor]
    divisor = max(int(np.gcd.reduce(points)), 1)
    return Lattice(
        (points // divisor)[position[: len(column)]], float(levels[anchor]), step * divisor
    )


def _decimal_points(levels: Floats) -> tuple[Ints, float] | None:
    """The values in units of their last decimal place."""
    largest = float(np.abs(levels).max())
    if largest <= 2**53 and np.array_equal(levels, np.rint(levels)):
        return levels.astype(np.int64), 1.0
    for decimals in range(MAX_DECIMALS + 1):
        scale = 10.0**decimals
        if largest * scale > MAX_SIGNIFICANT:
            break
        points = np.rint(levels * scale)
        if np.abs(levels - points / scale).max() <= _ROUNDING * largest:
            return points.astype(np.int64), 1 / scale
    return None


def _as_typed(levels: Floats) -> Floats:
    """The decimals behind values that were stored in single precision, as Stata's are."""
    with np.errstate(over="ignore"):
        single = levels.astype(np.float32)
    return single.astype(str).astype(float) if np.array_equal(single, levels) else levels


def _ratio_points(levels: Floats) -> tuple[Ints, float] | None:
    """Multiples of a step that is no decimal: thirds, a scaled column, logs of doubled doses."""
    span = float(levels[-1] - levels[0])
    if span == 0:
        return np.zeros(1, dtype=np.int64), 1.0
    shares = (levels - levels[0]) / span
    tolerance = _ROUNDING * max(1.0, float(np.abs(levels).max()) / span)
    denominator = 1
    for share in shares:
        fraction = Fraction(float(share)).limit_denominator(MAX_DENOMINATOR)
        denominator = math.lcm(denominator, fraction.denominator)
        if denominator > MAX_DENOMINATOR or abs(fraction - share) > tolerance:
            return None
    return np.rint(shares * denominator).astype(np.int64), span / denominator


def _suggested_digits(levels: Floats) -> int:
    """Decimals that leave between ten and a hundred steps across the range."""
    return 1 - math.floor(math.log10(levels[-1] - levels[0]))
