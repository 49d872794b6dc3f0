"""What a benchmark reports, and how it is timed."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Row:
    """One job, timed beside a peer.

    ``difference`` is the largest gap between the two answers and must not pass ``tolerance``.
    ``target`` is the least ratio of the peer's time to ours that the job should reach. A job that
    no peer can do has ``peer_seconds=None``, and its ``budget`` is the most seconds it should take.
    """

    job: str
    peer: str
    seconds: float
    peer_seconds: float | None
    difference: float
    tolerance: float
    target: float | None = None
    budget: float | None = None

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance


@dataclass(frozen=True)
class Growth:
    """Time and peak memory of one job at its usual size and at ten times that."""

    job: str
    sizes: tuple[str, str]
    seconds: tuple[float, float]
    megabytes: tuple[float, float]


def timed(job: Callable[[], Value], *, repeats: int = 7) -> tuple[float, Value]:
    """The least wall time of several runs, and the job's answer. Slow jobs repeat less."""
    times: list[float] = []
    while True:
        started = time.perf_counter()
        answer = job()
        times.append(time.perf_counter() - started)
        if len(times) >= repeats or sum(times) > 5:
            return min(times), answer


def in_turns(*timers: Callable[[], float], turns: int) -> list[float]:
    """The least of each timer's readings. Taking turns shows them the same drift in the machine."""
    return [
        min(times)
        for times in zip(*([timer() for timer in timers] for _ in range(turns)), strict=True)
    ]


def peak_megabytes(job: Callable[[], object]) -> float:
    """The most memory that Python and NumPy hold for the job at any one time."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def grow(
    job: str, sizes: tuple[str, str], usual: Callable[[], object], tenfold: Callable[[], object]
) -> Growth:
    """Measure a job at two sizes."""
    return Growth(
        job,
        sizes,
        (timed(usual, repeats=3)[0], timed(tenfold, repeats=2)[0]),
        (peak_megabytes(usual), peak_megabytes(tenfold)),
    )
