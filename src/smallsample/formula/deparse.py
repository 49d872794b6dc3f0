"""Write a syntax tree as R does, which gives R's coefficient names."""

import re

from smallsample.formula.syntax import (
    KEYWORDS,
    RESERVED_CONSTANTS,
    UNARY_PRECEDENCE,
    Call,
    Constant,
    Formula,
    Name,
    Node,
    Number,
    String,
    unchain,
)
from smallsample.formula.text import format_number
from smallsample.formula.tokens import ESCAPES, word_end

_UNSPACED = frozenset({"/", "^", ":", "%%", "%/%"})
_NAME_START = re.compile(r"[^\W\d_]|\.(?![0-9])")
_RESERVED = KEYWORDS | RESERVED_CONSTANTS
_ESCAPED = {code: f"\\{code:03o}" for code in (*range(32), 127)} | {
    ord(character): f"\\{letter}" for letter, character in ESCAPES.items()
}


def deparse(node: Node | Formula) -> str:
    """Write a parsed expression or formula with R's spacing, quoting and number format."""
    if not isinstance(node, Formula):
        return _write(node, typed=True)
    return (
        f"~{deparse(node.rhs)}"
        if node.lhs is None
        else f"{deparse(node.lhs)} ~ {deparse(node.rhs)}"
    )


def variable_label(node: Node) -> str:
    """Write a variable as in a coefficient's name, where ``2L`` is 2 and ``NA_real_`` is NA."""
    return _write(node, typed=False)


def _write(node: Node, typed: bool) -> str:
    match node:
        case Name(name):
            return quote_name(name)
        case Number(value, integer):
            return f"{value:.0f}{'L' if typed else ''}" if integer else format_number(value)
        case String(value):
            return _quote(value, '"')
        case Constant(name):
            return name if typed else name.partition("_")[0]
        case _:
            return _write_call(node, typed)


def quote_name(name: str) -> str:
    """Put a name in back-quotes if R needs them."""
    plain = _NAME_START.match(name) and word_end(name, 0) == len(name) and name not in _RESERVED
    return name if plain else _quote(name, "`")


def _quote(text: str, quote: str) -> str:
    return quote + text.translate(_ESCAPED).replace(quote, "\\" + quote) + quote


def _write_call(call: Call, typed: bool) -> str:
    first, links = unchain(call)
    if links:
        parts = [_write(first, typed)]
        for link in links:
            parts.append(link.function if link.function in _UNSPACED else f" {link.function} ")
            parts.append(_write(link.arguments[1], typed))
        return "".join(parts)
    parts = [_write(argument, typed) for argument in call.arguments]
    if call.function == "(":
        return f"({parts[0]})"
    if call.function in UNARY_PRECEDENCE:
        return call.function + parts[0]
    for position, keyword in enumerate(call.keywords):
        if keyword is not None:
            parts[position] = f"{quote_name(keyword)} = {parts[position]}"
    prefix = f"{quote_name(call.package)}::" if call.package else ""
    return f"{prefix}{quote_name(call.function)}({', '.join(parts)})"
