"""Evaluate a syntax tree with the allowed functions and nothing else."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import did_you_mean, misspelling_of, quoted
from smallsample.errors import FormulaError, InputError
from smallsample.formula.columns import read_column
from smallsample.formula.deparse import deparse
from smallsample.formula.functions import FUNCTIONS
from smallsample.formula.functions.arguments import Arguments
from smallsample.formula.functions.arithmetic import ELEMENTWISE, elementwise
from smallsample.formula.functions.operators import BINARY, UNARY
from smallsample.formula.functions.times import operate
from smallsample.formula.syntax import (
    Call,
    Constant,
    Formula,
    Name,
    Node,
    Number,
    String,
    unchain,
    walk,
)
from smallsample.formula.values import Array, Factor, Integer, Logical, Time, Value, as_numbers

ALLOWED_FUNCTIONS = frozenset({*FUNCTIONS, *BINARY, *UNARY})
"""Every function and operator that a formula may call."""

CONSTANTS: dict[str, Value] = {
    "pi": np.asarray(math.pi),
    "T": Logical(np.asarray(1.0)),
    "F": Logical(np.asarray(0.0)),
}
"""The names that have a value unless the data give them one."""

_RESERVED: dict[str, Value] = {
    "TRUE": CONSTANTS["T"],
    "FALSE": CONSTANTS["F"],
    "Inf": np.asarray(math.inf),
    "NaN": np.asarray(math.nan),
    "NA": Logical(np.asarray(math.nan)),
    "NA_real_": np.asarray(math.nan),
    "NA_integer_": Integer(np.asarray(math.nan)),
    "NA_character_": Factor(np.asarray(-1), (), "text"),
}
_SPLINES = ("bs", "ns")

FurtherFunctions = Mapping[str, Callable[..., Any]]


class _Fault(Exception):
    """Carries an error that already names its place past the enclosing calls."""

    def __init__(self, error: InputError) -> None:
        self.error = error


def located(error: ValueError, place: str) -> InputError:
    """Say where an error arose, keeping its class."""
    place = place if len(place) <= 120 else place[:117] + "..."
    if "broadcast" in str(error) and not isinstance(error, InputError):
        return FormulaError(
            f"In {place}: the parts differ in length. To match any of several values, use %in%."
        )
    if not isinstance(error, InputError):
        return FormulaError(f"In {place}: the arguments do not fit together ({error}).")
    problem = str(error)
    return type(error)(f"In {place}: {problem}{'' if problem.endswith(('.', '?')) else '.'}")


def check_calls(node: Node | Formula, *, functions: Collection[str] = ()) -> None:
    """Refuse a tree that calls anything but the allowed functions and the further ones named."""
    for part in walk(node):
        if isinstance(part, Call):
            _check_call(part, functions)


def _check_call(call: Call, further: Collection[str]) -> None:
    name = call.function
    if name not in ALLOWED_FUNCTIONS and name not in further:
        raise FormulaError(
            f"A formula cannot call {name}()."
            + (misspelling_of(name, [*FUNCTIONS, *further]) or " Compute it as a column first.")
        )
    if call.package is None:
        return
    if name == "offset":
        raise FormulaError(f"Write offset() without {call.package}::, which R reads as a term.")
    if call.package not in (("splines",) if name in _SPLINES else ("base", "stats")):
        raise FormulaError(f"A formula cannot call {call.package}::{name}().")


class Evaluator:
    """Evaluates expressions over named columns.

    ``memory`` holds what functions learn from the data, such as centres, knots and levels. An
    evaluator that starts from an earlier memory treats new data as the fitted data were treated.
    """

    def __init__(
        self,
        names: Collection[str],
        read: Callable[[str], Value],
        *,
        memory: dict[str, object] | None = None,
        functions: FurtherFunctions | None = None,
    ) -> None:
        self.names = names
        self.read = read
        self.memory = {} if memory is None else memory
        self.functions = functions or {}
        self.warnings: list[str] = []

    def run(self, node: Node) -> Value:
        """Evaluate a whole expression. Arithmetic that fails gives NaN or infinity, silently."""
        try:
            if isinstance(node, Name):
                return self._look_up(node.name)
            with np.errstate(all="ignore"):
                return self.value(node)
        except _Fault as fault:
            raise fault.error from None

    def value(self, node: Node) -> Value:
        """Evaluate part of an expression."""
        if isinstance(node, Name):
            return self._look_up(node.name)
        if isinstance(node, Number):
            return Integer(np.asarray(node.value)) if node.integer else np.asarray(node.value)
        if isinstance(node, String):
            return Factor(np.asarray(0), (node.value,), "text")
        if isinstance(node, Constant):
            if node.name == "NULL":
                raise _Fault(FormulaError("NULL cannot stand where a value is needed."))
            return _RESERVED[node.name]
        first, links = unchain(node)
        try:
            if not links:
                return self._call(node)
            result = self.value(first)
            for node in links:
                result = self._operate(node, result, self.value(node.arguments[1]))
        except ValueError as error:
            raise _Fault(located(error, deparse(node))) from None
        return result

    def _operate(self, call: Call, left: Value, right: Value) -> Value:
        operation = BINARY[call.function]
        if isinstance(left, Time) or isinstance(right, Time):
            return operate(operation, left, right, Arguments(call, ("e1", "e2"), self))
        return operation(left, right)

    def _look_up(self, name: str) -> Value:
        if name in self.names:
            try:
                return self.read(name)
            except InputError as error:
                raise _Fault(located(error, f"the column {name!r}")) from None
        if name in CONSTANTS:
            return CONSTANTS[name]
        raise _Fault(unknown_column(name, self.names))

    def _call(self, call: Call) -> Value:
        name = call.function
        if name in UNARY:
            return UNARY[name](self.value(call.arguments[0]))
        if name in ELEMENTWISE and len(call.arguments) == 1 and not (call.keywords or call.package):
            return elementwise(name, self.value(call.arguments[0]))
        try:
            _check_call(call, self.functions)
        except FormulaError as error:
            raise _Fault(error) from None
        if name in self.functions:
            return self._call_further(call)
        parameters, run = FUNCTIONS[name]
        return run(Arguments(call, parameters, self))

    def _call_further(self, call: Call) -> Array:
        values = [as_numbers(self.value(argument)) for argument in call.arguments]
        pairs = list(zip(call.keywords or (None,) * len(values), values, strict=True))
        named = {keyword: value for keyword, value in pairs if keyword}
        unnamed = [value for keyword, value in pairs if not keyword]
        try:
            return np.asarray(self.functions[call.function](*unnamed, **named))
        except TypeError as error:
            raise FormulaError(f"its arguments do not match ({error})") from None


class UnknownColumnError(FormulaError):
    """The data have no column ``name``."""

    name: str


def unknown_column(name: str, known: Collection[str]) -> FormulaError:
    """Make the error for a name that the data do not have."""
    advice = did_you_mean(name, known) or f" The columns are {quoted(known)}."
    error = UnknownColumnError(f"The data have no column {name!r}.{advice}")
    error.name = name
    return error


def evaluate(
    node: Node,
    mapping: Mapping[str, Any] | pd.DataFrame,
    *,
    functions: FurtherFunctions | None = None,
) -> Array:
    """Compute an expression; logical results come as 0, 1 and NaN.

    Arithmetic and mathematical functions broadcast over arrays of any shape. Arithmetic that
    fails gives NaN or infinity without a warning.

    Args:
        node: A tree from ``parse_expression``, or one side of a parsed formula.
        mapping: The number, array or Series for each name.
        functions: Further functions that the expression may call. Each gets arrays, by
            position or name as they are written.
    """
    names = mapping.columns if isinstance(mapping, pd.DataFrame) else mapping
    value = Evaluator(names, lambda name: _read(mapping[name]), functions=functions).run(node)
    try:
        return np.asarray(as_numbers(value))
    except InputError as error:
        raise located(error, deparse(node)) from None


def _read(item: object) -> Value:
    if isinstance(item, pd.Series | pd.Categorical):
        return read_column(pd.Series(item))
    array = np.asarray(item)
    if array.dtype.kind in "fc":
        return array
    if array.dtype.kind in "iub":
        return array.astype(np.float64)
    return read_column(pd.Series(array.ravel()))
