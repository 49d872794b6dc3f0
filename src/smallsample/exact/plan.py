"""Where the two ends of the count should meet, and what the count will cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smallsample.core.types import Floats
from smallsample.exact.cost import Budget, Cost
from smallsample.exact.network import ARC_BYTES, Arcs
from smallsample.exact.stages import Stage

_CALL_WORK = 5_000.0  # the overhead of one small matrix product, in additions of weights
_PRODUCT_WORK = 0.004  # one multiplication inside a matrix product
_RESULT_BYTES = 80  # for each value of the statistic, with the copies that inference makes


@dataclass(frozen=True)
class Plan:
    """Count forward over the first ``meeting`` stages and backward over the rest, then join."""

    meeting: int
    cost: Cost
    stage_work: Floats
    join_work: float


@dataclass(frozen=True)
class _Layer:
    """The records (node, value of the statistic) after a stage, and the work to make them."""

    records: NDArray[np.float32]  # an upper bound for each node
    moved: float
    options: int


def make_plan(
    stages: list[Stage], network: list[Arcs], budget: Budget, *, width: int | None = None
) -> Plan:
    """The cheapest meeting point within the budget.

    For clustered data, each record is a row of ``width`` weights rather than one weight.
    """
    forward = list(_layers(stages, network))
    backward = list(_layers(stages[::-1], [arcs.reversed() for arcs in network[::-1]]))
    pairs = np.array(
        [a.records.astype(float) @ b.records for a, b in zip(forward, backward[::-1], strict=True)]
    )
    ahead, behind = _step_work(forward, width), _step_work(backward, width)
    left, right = _totals(forward), _totals(backward)
    join = pairs.copy()
    if width is not None:
        nodes = np.array([len(layer.records) for layer in forward])
        join += pairs * width * _PRODUCT_WORK + (left + right[::-1]) * width + nodes * _CALL_WORK
    work = np.cumsum(ahead) + np.cumsum(behind)[::-1] + join
    size = 16 if width is None else 8 + 8 * width
    waiting = left * size + _peak_bytes(backward, size, width)[::-1]
    memory = np.maximum(_peak_bytes(forward, size, width), waiting)
    memory += ARC_BYTES * sum(len(arcs.source) for arcs in network)
    memory += _RESULT_BYTES * min(left[-1], right[-1])
    fits = memory <= budget.memory_limit * 1e9
    meeting = int(np.argmin(np.where(fits, work, np.inf) if fits.any() else memory))
    cost = Cost(float(work[meeting]), float(memory[meeting]))
    budget.check(cost)
    stage_work = np.concatenate([ahead[1 : meeting + 1], behind[1 : len(behind) - meeting][::-1]])
    return Plan(meeting, cost, stage_work, float(join[meeting]))


def _layers(stages: list[Stage], network: list[Arcs]) -> Iterator[_Layer]:
    """Bound each node's records by its paths and by its range of the statistic."""
    records = np.ones(1)
    low = high = np.zeros((len(stages[0].target), 1), dtype=np.int64)
    yield _Layer(records.astype(np.float32), 0.0, 0)
    for stage, arcs in zip(stages, network, strict=True):
        source, end = arcs.source.astype(np.intp), arcs.end.astype(np.intp)
        paths = np.bincount(end, records[source], arcs.ends)
        lowest = np.full((len(low), arcs.ends), np.iinfo(np.int64).max)
        highest = -lowest
        for row, added in enumerate(stage.target.take(arcs.option, axis=1)):
            np.minimum.at(lowest[row], end, low[row][source] + added)
            np.maximum.at(highest[row], end, high[row][source] + added)
        low, high = lowest, highest
        records = np.minimum(paths, np.prod(high - low + 1.0, axis=0).clip(max=1e18))
        options = int(arcs.option.max() - arcs.option.min()) + 1
        yield _Layer(records.astype(np.float32), float(paths.sum()), options)


def _totals(layers: list[_Layer]) -> Floats:
    return np.array([layer.records.sum(dtype=float) for layer in layers])


def _peak_bytes(layers: list[_Layer], size: int, width: int | None) -> Floats:
    """The most that any step so far has held: its input, its output and its working arrays."""
    records = _totals(layers)
    scratch = 40 * records if width is None else 56 * np.array([layer.moved for layer in layers])
    return np.maximum.accumulate(size * (records + np.append(0, records[:-1])) + scratch)


def _step_work(layers: list[_Layer], width: int | None) -> Floats:
    moved = np.array([layer.moved for layer in layers])
    if width is None:
        return moved
    options = np.array([layer.options for layer in layers])
    work: Floats = moved * (2 + width * (0.5 + width * _PRODUCT_WORK))
    work += options * (_CALL_WORK + 0.5 * width**2)
    return work
