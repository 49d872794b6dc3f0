"""The sums over rows that a scan's logistic fits need, compiled by Numba.

The problems share most columns and add their own. Each is summed by itself, in blocks of rows that
stay in the processor's cache, so its digits do not depend on which others are in the batch.
"""

import math
from typing import NamedTuple

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.numerics.compiled import vectorised
from smallsample.solvers.objective import State

BLOCK = 256
_SCORE, _INFORMATION, _BEND = range(3)

# The C library's exp and log take one number at a time, and these series take eight.
_EXP = np.array([1 / math.factorial(power) for power in range(14, -1, -1)])
_ATANH = 2 / np.arange(31, 0, -2)
_FAR = 40.0  # a probability is held at exp(-_FAR), which no sum can tell from zero


class Rows(NamedTuple):
    """The data in blocks, (..., blocks, BLOCK), and padded with rows of no weight.

    The leading axes are (p,) for ``shared``, (M, k) for ``own``, and (M,) or (1,) for ``y`` and
    ``weights``.
    """

    shared: Floats
    own: Floats
    y: Floats
    weights: Floats
    offset: Floats


def in_blocks(values: Floats) -> Floats:
    """The last axis, padded with zeros and cut into blocks."""
    *leading, count = values.shape
    blocks = -(-count // BLOCK)
    padded = np.zeros((*leading, blocks * BLOCK))
    padded[..., :count] = values
    return padded.reshape(*leading, blocks, BLOCK)


def sum_rows(data: Rows, problems: Ints, points: Floats, tau: float, augmented: bool) -> State:
    """The state of each problem. Its leverage is the largest of any row or case."""
    (batch, width), blocks = points.shape, len(data.offset)
    value, leverage, gradient = np.zeros(batch), np.zeros(batch), np.zeros((batch, width))
    lower, root = np.zeros((2, batch, width, width))
    room = _aligned(blocks, width), _aligned(blocks, 3), _aligned(), _aligned()
    sums = value, gradient, lower, root, leverage
    _add_up(*data, problems, np.ascontiguousarray(points), tau, augmented, room, sums)
    curvature = lower + np.tril(lower, -1).swapaxes(1, 2)
    return State(value, gradient, curvature, root.swapaxes(1, 2) @ root, leverage)


def _aligned(*shape: int) -> Floats:
    """Room for blocks that start on a line of the cache."""
    cells = math.prod(shape) * BLOCK
    room = np.empty(cells + 8)
    return room[-room.ctypes.data % 64 // 8 :][:cells].reshape(*shape, BLOCK)


@vectorised
def _add_up(
    shared: Floats,
    own: Floats,
    y: Floats,
    weights: Floats,
    offset: Floats,
    problems: Ints,
    points: Floats,
    tau: float,
    augmented: bool,
    room: tuple[Floats, Floats, Floats, Floats],
    sums: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    columns, rows, work, cases = room
    values, gradients, curvatures, roots, leverages = sums
    blocks, width = len(offset), points.shape[1]
    _lay_out(shared, columns, len(shared))
    for at in range(len(problems)):
        problem = problems[at]
        outcome, weight = y[problem % len(y)], weights[problem % len(weights)]
        _lay_out(own[problem], columns, width)
        for block in range(blocks):
            _combine(columns[block], points[at], work)
            values[at] += _pointwise(
                work, offset[block], outcome[block], weight[block], rows[block]
            )
            _add_products(columns[block], rows[block, _INFORMATION], work, curvatures[at])
        values[at] += tau * _invert(curvatures[at], roots[at])
        for block in range(blocks):
            x = columns[block]
            if tau:
                largest = _penalise(x, roots[at], tau, weight[block], rows[block], work, cases)
                leverages[at] = max(leverages[at], largest)
                if augmented:
                    _add_products(x, cases, work, curvatures[at])
            _project(x, rows[block, _SCORE], gradients[at])
        if augmented:
            _invert(curvatures[at], roots[at])


@vectorised
def _pointwise(fitted: Floats, offset: Floats, y: Floats, weights: Floats, out: Floats) -> float:
    """Set each row's score, information and bend (see ``Pointwise``); give the log-likelihood."""
    value = 0.0
    for i in range(BLOCK):
        eta = fitted[i] + offset[i]
        small, log_total = _logistic(abs(eta))
        mean = small if eta < 0 else 1 - small
        value += weights[i] * (y[i] * eta - max(eta, 0.0) - log_total)
        out[_SCORE, i] = weights[i] * (y[i] - mean)
        out[_INFORMATION, i], out[_BEND, i] = weights[i] * small * (1 - small), 1 - 2 * mean
    return value


@vectorised
def _penalise(
    x: Floats, root: Floats, tau: float, weights: Floats, rows: Floats, work: Floats, out: Floats
) -> float:
    """Adjust the scores, set the information of the penalty's cases, and give the top leverage."""
    for i in range(BLOCK):
        out[i] = 0.0
    for a in range(len(root)):
        _combine(x, root[a, : a + 1], work)
        for i in range(BLOCK):
            out[i] += work[i] * work[i]
    largest = 0.0
    for i in range(BLOCK):
        of_row = rows[_INFORMATION, i] * out[i]
        of_case = of_row / max(weights[i], 1e-300)
        largest = max(largest, max(of_row, of_case))
        rows[_SCORE, i] += tau * of_row * rows[_BEND, i]
        out[i] = 2 * tau * of_case * rows[_INFORMATION, i]
    return largest


@vectorised
def _lay_out(source: Floats, columns: Floats, end: int) -> None:
    """Copy ``source`` into the columns that come before column ``end``."""
    for a in range(len(source)):
        for block in range(len(columns)):
            column = columns[block, end - len(source) + a]
            for i in range(BLOCK):
                column[i] = source[a, block, i]


@vectorised
def _logistic(size: float) -> tuple[float, float]:
    """The smaller probability at a logit of this size, and minus the logarithm of the larger."""
    step, odds = min(size, _FAR) / -64, 0.0
    for term in range(15):
        odds = odds * step + _EXP[term]
    for _ in range(6):
        odds *= odds
    both = odds / ((1 + odds) * (2 + odds))
    ratio, series = both * (1 + odds), 0.0
    for term in range(16):
        series = series * (ratio * ratio) + _ATANH[term]
    return both * (2 + odds), series * ratio


@vectorised
def _combine(x: Floats, factors: Floats, out: Floats) -> None:
    """Set ``out`` to a combination of the first columns."""
    for i in range(BLOCK):
        out[i] = factors[0] * x[0, i]
    for a in range(1, len(factors)):
        factor = factors[a]
        for i in range(BLOCK):
            out[i] += factor * x[a, i]


@vectorised
def _project(x: Floats, values: Floats, out: Floats) -> None:
    """Add to ``out`` the products of ``values`` with the first columns."""
    for a in range(len(out)):
        total = 0.0
        for i in range(BLOCK):
            total += values[i] * x[a, i]
        out[a] += total


@vectorised
def _add_products(x: Floats, weights: Floats, work: Floats, out: Floats) -> None:
    """Add the weighted cross-products to the lower triangle of ``out``."""
    for a in range(len(out)):
        for i in range(BLOCK):
            work[i] = weights[i] * x[a, i]
        _project(x, work, out[a, : a + 1])


@vectorised
def _invert(matrix: Floats, out: Floats) -> float:
    """Set ``out`` to the inverse of the Cholesky factor, and give the log determinant."""
    log_determinant = 0.0
    for a in range(len(matrix)):
        pivot = matrix[a, a]
        for c in range(a):
            out[a, c] = 0.0
        for b in range(a):
            entry = 0.0  # of the factor itself
            for c in range(b + 1):
                entry += out[b, c] * matrix[a, c]
            pivot -= entry * entry
            for c in range(b + 1):
                out[a, c] -= entry * out[b, c]
        out[a, a] = 1.0
        for c in range(a + 1):
            out[a, c] /= math.sqrt(pivot)
        log_determinant += math.log(pivot)
    return log_determinant
