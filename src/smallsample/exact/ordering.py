"""Which values of a statistic, or of several at once, are as extreme as the observed one."""

import numpy as np

from smallsample.core.types import Floats
from smallsample.exact.logspace import log_sum

ORDERINGS = ("probability", "score")
TIE = 1e-7  # relative; as in R's fisher.test, so that rounding does not split equal values


def excess(values: Floats, log_weight: Floats, observed: int, test: str) -> Floats:
    """How much more extreme each row of ``values`` is than row ``observed``; ties are near 0."""
    if test == "probability":
        return float(log_weight[observed]) - log_weight
    score = scores(values, log_weight)
    own = float(score[observed])
    return (score - own) / max(own, TIE)


def scores(values: Floats, log_weight: Floats) -> Floats:
    """The squared distance of each row from the null mean, in units of the null covariance."""
    probability = np.exp(log_weight - log_sum(log_weight))
    centred = values - values[np.argmax(log_weight)]
    centred -= probability @ centred
    covariance = centred.T @ (centred * probability[:, None])
    spread = np.sqrt(np.diag(covariance)).clip(min=1e-100)
    centred /= spread
    inverse = np.linalg.pinv(covariance / np.outer(spread, spread), rcond=1e-10, hermitian=True)
    # A null law that sits on one value to within 1e-200 still orders the others by distance.
    result: Floats = np.sum((centred @ inverse if len(spread) > 1 else centred) * centred, axis=1)
    return result


def log_share_as_extreme(beyond: Floats, log_weight: Floats, tie: float = TIE) -> float:
    """The log of the p-value, given each value's :func:`excess`."""
    return min(0.0, log_sum(log_weight[beyond >= -tie]) - log_sum(log_weight))
