"""Record array code once, and repeat it without the cost of the code that was recorded."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from smallsample.models.nonlinear.dual import Dual

#: The same arithmetic, and many times quicker on two numbers.
_OPERATORS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
}

Replay = Callable[[Sequence[Any]], list[Any]]


class Slot(NDArrayOperatorsMixin):
    """Stands for a value that is not known yet. What NumPy is asked to do with it is recorded."""

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape, self.place = tape, place

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any) -> Any:
        return self.__array_function__(_OPERATORS.get(function, function), (), arguments, {})

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if any(isinstance(argument, Dual) for argument in arguments):
            return NotImplemented
        return self.tape.apply(function, *arguments)


class Tape:
    """The calls that are made on ``count`` inputs. A repeated call is kept once."""

    def __init__(self, count: int) -> None:
        self.inputs = [Slot(self, place) for place in range(count)]
        # A call is a function and the places of its arguments; a constant is None and its value.
        self._places: dict[tuple[Any, Any], int] = {}

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Slot:
        """Record a call on slots and numbers."""
        return Slot(self, self._enter(function, tuple(map(self._place, arguments))))

    def _enter(self, function: Any, content: Any) -> int:
        return self._places.setdefault((function, content), len(self.inputs) + len(self._places))

    def _place(self, value: Any) -> int:
        return value.place if isinstance(value, Slot) else self._enter(None, np.float64(value))

    def replay(self, *outputs: Any) -> Replay:
        """A function from the inputs to these outputs, which makes only the calls that they need.

        It lets go of each array after its last use, so that memory stays small and in the cache.
        """
        results = list(map(self._place, outputs))
        needed, calls = set(results), []
        for (function, places), target in reversed(self._places.items()):
            if function is not None and target in needed:
                calls.append((function, places, target, set(places) - needed))
                needed.update(places)
        rest = [content if function is None else None for function, content in self._places]
        homes, vacant, steps = list(range(len(self.inputs) + len(rest))), list[int](), []
        for function, places, target, spent in reversed(calls):
            vacant += [homes[place] for place in sorted(spent)]
            homes[target] = vacant.pop() if vacant else target
            sources = [homes[place] for place in places]
            first, second = sources if len(sources) == 2 else (sources, None)
            steps.append((function, first, second, homes[target]))
        return _replayer(steps, rest, [homes[place] for place in results])


def _replayer(steps: Sequence[tuple[Any, ...]], rest: list[Any], results: list[int]) -> Replay:
    def run(inputs: Sequence[Any]) -> list[Any]:
        values = [*inputs, *rest]
        look_up = values.__getitem__
        for function, first, second, target in steps:
            if second is None:
                values[target] = function(*map(look_up, first))
            else:
                values[target] = function(values[first], values[second])
        return [*map(look_up, results)]

    return run
