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
_ATANH = 1 / np.arange(31, 0, -2)
_FAR = 40.0  # a probability is held at exp(-_FAR), which no sum can tell from zero

Four = tuple[float, float, float, float]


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
    padded = width + -width % 4  # the products take four columns at a time
    value, gradient, leverages = np.zeros(batch), np.zeros((batch, width)), np.zeros((batch, BLOCK))
    lower, root = np.zeros((2, batch, padded, padded))
    room = _aligned(blocks, padded), _aligned(blocks, 3), _aligned(3)
    sums = value, gradient, lower, root, leverages
    _add_up(*data, problems, np.ascontiguousarray(points), tau, augmented, room, sums)
    lower, root = lower[:, :width, :width], root[:, :width, :width]
    curvature = np.where(np.tri(width, dtype=bool), lower, lower.swapaxes(1, 2))
    return State(value, gradient, curvature, root.swapaxes(1, 2) @ root, leverages.max(axis=1))


def _aligned(*shape: int) -> Floats:
    """Room for blocks that start on a line of the cache."""
    cells = math.prod(shape) * BLOCK
    room = np.zeros(cells + 8)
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
    room: tuple[Floats, Floats, Floats],
    sums: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    columns, rows, work = room
    values, gradients, curvatures, roots, leverages = sums
    blocks, width = len(offset), points.shape[1]
    _lay_out(shared, columns, len(shared))
    for at in range(len(problems)):
        problem = problems[at]
        outcome, weight = y[problem % len(y)], weights[problem % len(weights)]
        _lay_out(own[problem], columns, width)
        for block in range(blocks):
            _combine(columns[block], points[at], work[0])
            values[at] += _pointwise(
                work[0], offset[block], outcome[block], weight[block], rows[block]
            )
            _add_products(columns[block], rows[block, _INFORMATION], curvatures[at])
        values[at] += tau * _invert(curvatures[at], width, roots[at])
        for block in range(blocks):
            x = columns[block]
            if tau:
                _square_lengths(x, roots[at], work)
                _penalise(work[0], tau, weight[block], rows[block], leverages[at])
                if augmented:
                    _add_products(x, work[0], curvatures[at])
            _project(x, rows[block, _SCORE], gradients[at])
        if augmented:
            _invert(curvatures[at], width, roots[at])


@vectorised
def _pointwise(eta: Floats, offset: Floats, y: Floats, weights: Floats, out: Floats) -> float:
    """Set each row's score, information and bend (see ``Pointwise``); give the log-likelihood.

    The processor overlaps the rows better in several short loops than in one long one.
    """
    value, smaller, logs = 0.0, out[_BEND], out[_SCORE]
    for i in range(BLOCK):
        eta[i] += offset[i]
        smaller[i] = _exp(-min(abs(eta[i]), _FAR))
    for i in range(BLOCK):  # log(1 + odds) is 2 atanh(odds / (2 + odds))
        odds = smaller[i]
        both = odds / ((1 + odds) * (2 + odds))
        smaller[i], logs[i] = both * (2 + odds), both * (1 + odds)
    for i in range(BLOCK):
        value += weights[i] * (y[i] * eta[i] - max(eta[i], 0.0) - 2 * _atanh(logs[i]))
    for i in range(BLOCK):
        small = out[_BEND, i]
        mean = small if eta[i] < 0 else 1 - small
        out[_SCORE, i] = weights[i] * (y[i] - mean)
        out[_INFORMATION, i], out[_BEND, i] = weights[i] * small * (1 - small), 1 - 2 * mean
    return value


@vectorised
def _square_lengths(x: Floats, root: Floats, work: Floats) -> None:
    """Set the first row of ``work`` to the squared length of ``root`` times each row of data."""
    for i in range(BLOCK):
        work[0, i] = work[1, i] = work[2, i] = 0.0
    for a in range(0, len(root), 2):
        last = a - a % 4
        for b in range(0, last, 4):
            upper, lower = _four(root[a], b), _four(root[a + 1], b)
            for i in range(BLOCK):
                row = x[b, i], x[b + 1, i], x[b + 2, i], x[b + 3, i]
                work[1, i] += _dot(upper, row)
                work[2, i] += _dot(lower, row)
        upper, lower = _four(root[a], last), _four(root[a + 1], last)
        for i in range(BLOCK):
            row = x[last, i], x[last + 1, i], x[last + 2, i], x[last + 3, i]
            u, v = work[1, i] + _dot(upper, row), work[2, i] + _dot(lower, row)
            work[0, i], work[1, i], work[2, i] = work[0, i] + u * u + v * v, 0.0, 0.0


@vectorised
def _penalise(squares: Floats, tau: float, weights: Floats, rows: Floats, largest: Floats) -> None:
    """Adjust the scores, and turn ``squares`` into the information of the penalty's cases."""
    for i in range(BLOCK):
        of_row = rows[_INFORMATION, i] * squares[i]
        of_case = of_row / max(weights[i], 1e-300)
        largest[i] = max(largest[i], max(of_row, of_case))
        rows[_SCORE, i] += tau * of_row * rows[_BEND, i]
        squares[i] = 2 * tau * of_case * rows[_INFORMATION, i]


@vectorised
def _lay_out(source: Floats, columns: Floats, end: int) -> None:
    """Copy ``source`` into the columns that come before column ``end``."""
    for a in range(len(source)):
        for block in range(len(columns)):
            column = columns[block, end - len(source) + a]
            for i in range(BLOCK):
                column[i] = source[a, block, i]


@vectorised
def _exp(x: float) -> float:
    """For x from ``-_FAR`` to 0, to 14 digits."""
    step, total = x / 64, 0.0
    for term in range(15):
        total = total * step + _EXP[term]
    for _ in range(6):
        total *= total
    return total


@vectorised
def _atanh(x: float) -> float:
    """For x from 0 to 1/3."""
    total = 0.0
    for term in range(16):
        total = total * (x * x) + _ATANH[term]
    return total * x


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
def _add_products(x: Floats, weights: Floats, out: Floats) -> None:
    """Add the weighted cross-products to the lower triangle of ``out``."""
    for a in range(0, len(out), 2):
        for b in range(0, a + 1, 4):
            upper = lower = (0.0, 0.0, 0.0, 0.0)
            for i in range(BLOCK):
                row = x[b, i], x[b + 1, i], x[b + 2, i], x[b + 3, i]
                upper = _plus(upper, weights[i] * x[a, i], row)
                lower = _plus(lower, weights[i] * x[a + 1, i], row)
            for c in range(4):
                out[a, b + c] += upper[c]
                out[a + 1, b + c] += lower[c]


@vectorised
def _four(values: Floats, at: int) -> Four:
    return values[at], values[at + 1], values[at + 2], values[at + 3]


@vectorised
def _dot(u: Four, v: Four) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]


@vectorised
def _plus(u: Four, factor: float, v: Four) -> Four:
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2], u[3] + factor * v[3]


@vectorised
def _invert(matrix: Floats, width: int, out: Floats) -> float:
    """Set ``out`` to the inverse of the Cholesky factor, and give the log determinant."""
    log_determinant = 0.0
    for a in range(width):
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
