"""How much a set of chains has seen, and whether the chains agree."""

import math

import numpy as np

from smallsample.core.types import Floats

_LONGEST = 1 << 14  # longer chains are averaged in blocks first


def mixing(chains: Floats) -> tuple[float, float]:
    """The effective sample size and the split R-hat of draws of shape (chains, length).

    Both follow Gelman et al., Bayesian Data Analysis, 3rd edition, section 11.5, with the
    autocorrelations summed in pairs while those are positive. Constant draws give (0, NaN).
    """
    if chains.min() == chains.max():
        return 0.0, math.nan
    block = -(-chains.shape[1] // _LONGEST)
    length = chains.shape[1] // (2 * block)
    halves = chains[:, : 2 * length * block].reshape(-1, length, block).mean(axis=2)
    means = halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(halves - means, 1 << (2 * length).bit_length())) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length] / length
    within, pooled = covariance[0] * length / (length - 1), covariance[0] + means.var(ddof=1)
    if within <= 0:
        return float(len(chains)), math.inf
    correlation = 1 - (within - covariance) / pooled
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = max(2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1, 1.0)
    effective = halves.size / time * chains.var() / halves.var()
    return min(float(effective), float(chains.size)), math.sqrt(pooled / within)
