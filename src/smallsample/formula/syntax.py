"""The syntax tree of an R expression.

As in R, an operator or a pair of brackets is a call: ``(a + 1)`` is
``Call("(", (Call("+", (Name("a"), Number(1.0))),))``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeGuard

BINARY_PRECEDENCE = {
    **dict.fromkeys(("|", "||"), 1),
    **dict.fromkeys(("&", "&&"), 2),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    ":": 8,
    "^": 10,
}
UNARY_PRECEDENCE = {"!": 3, "+": 9, "-": 9}
RESERVED_CONSTANTS = frozenset(
    {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_character_"}
)
KEYWORDS = frozenset({"if", "else", "repeat", "while", "function", "for", "next", "break", "in"})


@dataclass(frozen=True)
class Name:
    """A column or parameter, without back-quotes."""

    name: str


@dataclass(frozen=True)
class Number:
    """A number; ``integer`` when written as ``2L``."""

    value: float
    integer: bool = False


@dataclass(frozen=True)
class String:
    """Quoted text."""

    value: str


@dataclass(frozen=True)
class Constant:
    """One of R's reserved constants, such as ``TRUE``, ``NA``, ``NULL`` or ``Inf``."""

    name: str


@dataclass(frozen=True)
class Call:
    """A function or operator with its arguments.

    ``keywords`` is empty, or has the name or None of each argument. ``package`` is the prefix
    in ``splines::ns(x)``.
    """

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[str | None, ...] = ()
    package: str | None = None


Node = Name | Number | String | Constant | Call


@dataclass(frozen=True)
class Formula:
    """The two sides of ``~``; ``lhs`` is None in a one-sided formula."""

    lhs: Node | None
    rhs: Node

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names on both sides, as `variables` lists them."""
        left = () if self.lhs is None else variables(self.lhs)
        return tuple(dict.fromkeys(left + variables(self.rhs)))


def is_call(node: Node, *functions: str) -> TypeGuard[Call]:
    """Tell whether a node calls one of the functions."""
    return isinstance(node, Call) and node.function in functions


def unchain(node: Node, operators: frozenset[str] | None = None) -> tuple[Node, list[Call]]:
    """Split ``a + b - c`` into ``a`` and the binary calls applied to it in turn.

    A long sum is a deep tree, so its readers loop over this list and do not recurse.
    """
    known = BINARY_PRECEDENCE if operators is None else operators
    links = []
    while isinstance(node, Call) and node.function in known and len(node.arguments) == 2:
        links.append(node)
        node = node.arguments[0]
    return node, links[::-1]


def walk(node: Node | Formula) -> Iterator[Node]:
    """Yield every node, parents first and from left to right."""
    stack = [node.rhs, node.lhs] if isinstance(node, Formula) else [node]
    while stack:
        current = stack.pop()
        if current is not None:
            yield current
        if isinstance(current, Call):
            stack.extend(reversed(current.arguments))


def variables(node: Node | Formula) -> tuple[str, ...]:
    """List the names in an expression, once each and in order, as R's ``all.vars`` does.

    ``pi``, ``T`` and ``F`` are listed, because a column of that name hides the constant.
    """
    if isinstance(node, Name):
        return (node.name,)
    if isinstance(node, Formula):
        return node.names
    return tuple(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))
