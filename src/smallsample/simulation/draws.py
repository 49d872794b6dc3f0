"""Draw responses, and state the error of a simulated proportion."""

import numpy as np
from numpy.typing import ArrayLike

from smallsample.core.types import Floats
from smallsample.errors import DataError

MAX_POISSON_MEAN = 1e15
_WHOLE_SLACK = 1e-3


def draw_responses(
    generator: np.random.Generator,
    count: int,
    means: Floats,
    *,
    family: str = "binomial",
    weights: Floats | None = None,
    sigma: float = 1.0,
) -> Floats:
    """Draw (count, n) responses as ``fit_batch`` takes them; ``means`` is (n,) or (count, n).

    A row of weight w is the mean of w observations, as its likelihood supposes: a binomial
    proportion of w trials, a Poisson total over w, or a normal of variance sigma^2 / w.
    """
    shape = (count, np.shape(means)[-1])
    sizes = np.ones(shape[1]) if weights is None else np.where(weights > 0, weights, 1.0)
    if family == "gaussian":
        return np.asarray(means + sigma / np.sqrt(sizes) * generator.standard_normal(shape))
    if family == "poisson":
        if not np.all(means * sizes <= MAX_POISSON_MEAN):
            raise DataError(
                f"A Poisson mean is above {MAX_POISSON_MEAN:g}: check the coefficients."
            )
        return np.asarray(generator.poisson(means * sizes, shape) / sizes)
    trials = np.round(sizes)
    if np.any((np.abs(sizes - trials) > _WHOLE_SLACK) | (trials < 1)):
        raise DataError("To simulate binomial data, the weights must be whole numbers of trials.")
    if np.all(trials == 1):
        return np.asarray(generator.random(shape) < means, dtype=float)
    return np.asarray(generator.binomial(trials.astype(np.int64), means, shape) / trials)


def proportion(hits: ArrayLike, runs: ArrayLike) -> tuple[Floats, Floats]:
    """A simulated proportion and its standard error; both are NaN where there are no runs."""
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.asarray(np.divide(hits, runs), dtype=float)
        return share, np.sqrt(np.divide(share * (1 - share), runs))
