"""Gauss-Hermite rules for integrals against the standard normal density."""

from functools import lru_cache

import numpy as np
from scipy.special import roots_hermitenorm

from smallsample.core.types import Floats


@lru_cache(maxsize=32)
def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """Return the nodes and the logarithms of the weights of the rule with `count` nodes.

    The weights sum to one. Adaptive quadrature multiplies them by exp(node**2 / 2), so the
    outer ones matter even where they are too small for a float; hence the logarithms.
    The arrays are shared between calls and cannot be written to.
    """
    nodes = roots_hermitenorm(count)[0]
    # A weight is 1 / (count * p(node)**2), with p the orthonormal polynomial of degree count - 1.
    previous, current, log_scale = np.zeros(count), np.ones(count), np.zeros(count)
    for degree in range(1, count):
        following = (nodes * current - np.sqrt(degree - 1) * previous) / np.sqrt(degree)
        scale = np.hypot(current, following)
        previous, current = current / scale, following / scale
        log_scale += np.log(scale)
    log_weights = -np.log(count) - 2 * (log_scale + np.log(np.abs(current)))
    nodes.flags.writeable = log_weights.flags.writeable = False
    return nodes, log_weights
