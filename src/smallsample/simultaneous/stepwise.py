"""Stepwise adjustments of p-values, which give tests but no intervals."""

import numpy as np

from smallsample.core.checks import check_choice
from smallsample.core.types import Floats

STEPWISE_METHODS = ("holm", "hochberg", "BH", "BY")


def adjust_p_values(p_values: Floats, method: str) -> Floats:
    """Adjust as R's ``p.adjust`` does. A NaN stays, and is not counted in the family.

    ``"holm"`` and ``"hochberg"`` control the familywise error rate, and ``"BH"`` and ``"BY"`` the
    false discovery rate.
    """
    check_choice("method", method, STEPWISE_METHODS)
    count = int((~np.isnan(p_values)).sum())
    order, ranks = np.argsort(p_values)[:count], np.arange(1, count + 1)
    factors = count + 1.0 - ranks if method in ("holm", "hochberg") else count / ranks
    scaled = p_values[order] * factors * (np.sum(1 / ranks) if method == "BY" else 1.0)
    if method == "holm":
        monotone = np.maximum.accumulate(scaled)
    else:
        monotone = np.minimum.accumulate(scaled[::-1])[::-1]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(monotone, 1.0)
    return adjusted
