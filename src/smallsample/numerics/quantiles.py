"""Quantiles of the normal and t distributions."""

import math

from scipy import special


def upper_quantile(tail: float, df: float | None = None) -> float:
    """The value that a t variable, or without ``df`` a normal one, exceeds with this chance."""
    if df is None:
        return -float(special.ndtri(tail))
    value = -float(special.stdtrit(df, tail))
    # Older SciPy stops near 1e-10, so one Newton step follows.
    if not (df > 0 and math.isfinite(df * value)):
        return value
    log_density = -(df + 1) / 2 * math.log1p(value * value / df) - special.betaln(df / 2, 0.5)
    density = math.exp(log_density) / math.sqrt(df)
    return value + (float(special.stdtr(df, -value)) - tail) / density if density > 0 else value
