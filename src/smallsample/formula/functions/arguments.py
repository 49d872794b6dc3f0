"""Match the arguments of a call to a function's parameters by R's rules."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar, cast

import numpy as np

from smallsample.core.checks import quoted
from smallsample.errors import FormulaError, LimitError
from smallsample.formula.deparse import deparse
from smallsample.formula.limits import MAX_ARGUMENT_CELLS
from smallsample.formula.syntax import Call, Constant, Node
from smallsample.formula.values import (
    Array,
    Factor,
    Value,
    as_labels,
    as_numbers,
    recode_known,
    stored,
)

T = TypeVar("T")
_NULL = Constant("NULL")


class Context(Protocol):
    """What a function needs of the evaluator."""

    memory: dict[str, object]
    warnings: list[str]

    def value(self, node: Node) -> Value:
        """Evaluate an argument."""


class Arguments:
    """The arguments of one call, evaluated when they are asked for."""

    def __init__(self, call: Call, parameters: tuple[str, ...], context: Context) -> None:
        self.call = call
        self.context = context
        self.nodes, self.dots = _match(call, parameters)
        self._values: dict[str, Value] = {}

    def has(self, name: str) -> bool:
        """Tell whether an argument is given and is not NULL."""
        return self.nodes.get(name, _NULL) != _NULL

    def value(self, name: str) -> Value:
        """Evaluate a required argument."""
        if name not in self.nodes:
            raise FormulaError(f"the argument '{name}' is missing")
        if name not in self._values:
            self._values[name] = self.context.value(self.nodes[name])
        return self._values[name]

    def rest(self) -> list[Value]:
        """Evaluate the arguments that fall to ``...``; there must be at least one."""
        if not self.dots:
            raise FormulaError("it needs at least one argument")
        values, cells = [], 0
        for _, node in self.dots:
            values.append(self.context.value(node))
            cells += stored(values[-1]).size
            if cells > MAX_ARGUMENT_CELLS:
                raise LimitError(
                    f"its arguments hold more values than the limit, {MAX_ARGUMENT_CELLS:,}"
                )
        return values

    def numbers(self, name: str, default: float | None = None) -> Array:
        """Evaluate a numeric argument of any shape."""
        if default is not None and not self.has(name):
            return np.asarray(default, dtype=np.float64)
        return as_numbers(self.value(name))

    def number(self, name: str, default: float | None = None) -> float:
        """Evaluate an argument that is one finite number."""
        values = self.numbers(name, default)
        if values.size != 1 or not np.isfinite(values).all():
            raise FormulaError(f"'{name}' must be one finite number")
        return float(values.item())

    def count(self, name: str, default: int | None = None, *, minimum: int = 1) -> int:
        """Evaluate an argument that is one whole number."""
        number = self.number(name, default)
        if number < minimum or not number.is_integer():
            raise FormulaError(f"'{name}' must be a whole number of at least {minimum}")
        return int(number)

    def flag(self, name: str, default: bool = False) -> bool:
        """Evaluate an argument that is TRUE or FALSE."""
        return self.number(name, default) != 0 if name in self.nodes else default

    def labels(self, name: str) -> list[str]:
        """Evaluate an argument as a list of labels, leaving out missing ones."""
        factor = as_labels(self.value(name))
        return [factor.levels[code] for code in factor.codes.ravel() if code >= 0]

    def label(self, name: str, default: str | None = None) -> str:
        """Evaluate an argument that is one piece of text."""
        labels = [default] if default is not None and not self.has(name) else self.labels(name)
        if len(labels) != 1:
            raise FormulaError(f"'{name}' must be one piece of text")
        return labels[0]

    def learn(self, compute: Callable[[], T], *, slot: int = 0) -> T:
        """Compute something from the fitted data, and recall it when new data are evaluated."""
        key = f"{slot} {deparse(self.call)}"
        if key not in self.context.memory:
            self.context.memory[key] = compute()
        return cast("T", self.context.memory[key])

    def warn(self, problem: str) -> None:
        """Keep a warning for the design."""
        self.context.warnings.append(f"In {deparse(self.call)}: {problem}.")

    def as_factor(self, value: Value, *, slot: int = 0) -> Factor:
        """Return a factor as it is, and give anything else the levels of the fitted data."""
        if isinstance(value, Factor) and value.kind != "text":
            return value
        labels = as_labels(value)
        return recode_known(labels, self.learn(labels.used_levels, slot=slot))


class Function(NamedTuple):
    """An R function: its parameters in R's order, and what it does."""

    parameters: tuple[str, ...]
    run: Callable[[Arguments], Value]


def _match(
    call: Call, parameters: tuple[str, ...]
) -> tuple[dict[str, Node], list[tuple[str | None, Node]]]:
    """Match exact names, then unique prefixes, then positions."""
    has_dots = "..." in parameters
    leading = parameters[: parameters.index("...")] if has_dots else parameters
    keywords = call.keywords or (None,) * len(call.arguments)
    nodes: dict[str, Node] = {}
    left = []
    for keyword, node in zip(keywords, call.arguments, strict=True):
        name = keyword and _parameter_for(keyword, parameters, leading, keywords)
        if name in nodes:
            raise FormulaError(f"the argument '{name}' is given twice")
        if name:
            nodes[name] = node
        elif keyword and not has_dots:
            raise FormulaError(f"it has no argument '{keyword}'; it takes {quoted(parameters)}")
        else:
            left.append((keyword, node))
    free = [name for name in reversed(leading) if name not in nodes]
    dots = []
    for keyword, node in left:
        if keyword is None and free:
            nodes[free.pop()] = node
        else:
            dots.append((keyword, node))
    if dots and not has_dots:
        raise FormulaError(f"it has too many arguments; it takes {quoted(parameters)}")
    return nodes, dots


def _parameter_for(
    keyword: str,
    parameters: tuple[str, ...],
    leading: tuple[str, ...],
    keywords: tuple[str | None, ...],
) -> str | None:
    if keyword in parameters:
        return keyword
    matches = [name for name in leading if name.startswith(keyword) and name not in keywords]
    if len(matches) > 1:
        raise FormulaError(f"the argument '{keyword}' could be any of {quoted(matches)}")
    return matches[0] if matches else None
