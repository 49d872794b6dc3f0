"""An R tool as a witness to a result, and a parity case."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from smallsample.core.record import Call
from smallsample.core.result import Result
from smallsample.r.compare import Row


def _always(call: Call) -> bool:
    return True


@dataclass(frozen=True, kw_only=True)
class Witness:
    """How one R tool answers a call, and how its answer is held against the result.

    A module in ``smallsample.r.tools`` lists its witnesses as ``WITNESSES``.

    Attributes:
        name: Unique among witnesses, such as ``"logistf"``.
        function: The ``Call.function`` that it answers.
        applies: Narrows that down to some calls.
        packages: The R packages that ``ask`` needs.
        ask: Runs R on the call alone and returns plain data, which can be recorded.
        compare: Takes the result and R's answer and yields rows, made by ``compare``. It does
            not call R. Text that it yields becomes a note, as for a number that R cannot give.
        code: The call as R code for a reader, on a table named ``data``.
        primary: Whether ``crosscheck`` and a case consult it without being told to.
        sensitivity: A relative error in the result's numbers that the comparison must notice.
    """

    name: str
    function: str
    packages: tuple[str, ...]
    ask: Callable[[Call], Any]
    compare: Callable[[Any, Any], Iterable[Row | str]]
    code: Callable[[Call], str]
    applies: Callable[[Call], bool] = _always
    primary: bool = True
    sensitivity: float = 1e-4

    def answers(self, call: Call) -> bool:
        """Tell whether this witness can answer ``call``."""
        return call.function == self.function and self.applies(call)


@dataclass(frozen=True)
class Case:
    """One analysis of the parity suite. A file in ``r_reference/cases`` lists them as ``CASES``.

    Attributes:
        name: Unique in its file; letters, digits, ``-``, ``_`` and ``.`` only.
        run: Computes the native result. Its inputs must be the same on every machine, so draw
            random ones from ``numpy.random.RandomState``, whose stream NumPy never changes.
        witnesses: The names of those to consult; by default, the primary ones that apply.
        slow: R takes long, so its recorded answer is used unless slow cases are asked for.
    """

    name: str
    run: Callable[[], Result]
    witnesses: tuple[str, ...] = ()
    slow: bool = False
