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
    match node:
        case Name(name):
            return quote_name(name)
        case Number(value, integer):
            return f"{value:.0f}L" if integer else format_number(value)
        case String(value):
            return _quote(value, '"')
        case Constant(name):
            return name
        case Formula(lhs, rhs):
            return f"~{deparse(rhs)}" if lhs is None else f"{deparse(lhs)} ~ {deparse(rhs)}"
        case _:
            return _deparse_call(node)


def quote_name(name: str) -> str:
    """Put a name in back-quotes if R needs them."""
    plain = _NAME_START.match(name) and word_end(name, 0) == len(name) and name not in _RESERVED
    return name if plain else _quote(name, "`")


def _quote(text: str, quote: str) -> str:
    return quote + text.translate(_ESCAPED).replace(quote, "\\" + quote) + quote


def _deparse_call(call: Call) -> str:
    first, links = unchain(call)
    if links:
        parts = [deparse(first)]
        for link in links:
            parts.append(link.function if link.function in _UNSPACED else f" {link.function} ")
            parts.append(deparse(link.arguments[1]))
        return "".join(parts)
    parts = [deparse(argument) for argument in call.arguments]
    if call.function == "(":
        return f"({parts[0]})"
    if call.function in UNARY_PRECEDENCE:
        return call.function + parts[0]
    for position, keyword in enumerate(call.keywords):
        if keyword is not None:
            parts[position] = f"{quote_name(keyword)} = {parts[position]}"
    prefix = f"{quote_name(call.package)}::" if call.package else ""
    return f"{prefix}{quote_name(call.function)}({', '.join(parts)})"
