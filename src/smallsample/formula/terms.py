"""Expand the right side of a formula into R's terms, in R's order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

from smallsample.errors import FormulaError, LimitError
from smallsample.formula.deparse import deparse, variable_label
from smallsample.formula.limits import MAX_TERMS
from smallsample.formula.syntax import (
    Call,
    Constant,
    Formula,
    Name,
    Node,
    Number,
    String,
    is_call,
    unchain,
    variables,
)

_OPERATORS = frozenset({"+", "-", ":", "*", "/", "%in%", "^"})
# Work is counted in products of two terms.
_MAX_PRODUCTS = MAX_TERMS**2 // 2
_COST_OF_A_NAME = 20

# An ordered set of terms. A term is a set of variables, held as the bits of an integer.
_Set = dict[int, None]


@dataclass(frozen=True)
class Terms:
    """A formula after expansion. Variables are known by their labels, such as ``log(x)``."""

    variables: dict[str, Node]  # All that are named, with the response and those taken out.
    response: str | None
    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]
    intercept: bool
    notes: tuple[str, ...]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """R's label for each term."""
        return tuple(map(":".join, self.terms))

    @cached_property
    def predictors(self) -> dict[str, None]:
        """The variables of the terms, as an ordered set."""
        return dict.fromkeys(label for term in self.terms for label in term)

    @cached_property
    def names(self) -> dict[str, tuple[str, ...]]:
        """The names that each variable is computed from."""
        return {label: variables(node) for label, node in self.variables.items()}


def expand_terms(
    formula: Formula, columns: Iterable[str] = (), *, keep_order: bool = False
) -> Terms:
    """Expand a formula; ``.`` stands for the ``columns`` that the response does not name."""
    taken = () if formula.lhs is None else variables(formula.lhs)
    expander = _Expander([name for name in columns if name not in taken])
    response_bit = 0 if formula.lhs is None else expander.bit(formula.lhs)
    found = expander.expand(formula.rhs, adding=True)
    labels = list(expander.nodes)
    if response_bit in found:
        del found[response_bit]
        expander.notes.append(f"The response {labels[0]} is also on the right, and is left out.")
    offsets = [label for label, node in expander.nodes.items() if is_call(node, "offset")]
    offset_bits = sum(expander.bits[label] for label in offsets)
    kept = [term for term in found if not term & offset_bits]
    if not keep_order:
        kept.sort(key=int.bit_count)
    return Terms(
        variables=expander.nodes,
        response=labels[0] if response_bit else None,
        terms=tuple(tuple(labels[position] for position in _positions(term)) for term in kept),
        offsets=tuple(offsets),
        intercept=expander.intercept,
        notes=tuple(expander.notes),
    )


def _positions(term: int) -> list[int]:
    positions = []
    while term:
        positions.append((term & -term).bit_length() - 1)
        term &= term - 1
    return positions


class _Expander:
    def __init__(self, dot: Sequence[str]) -> None:
        self.dot = dot
        self.nodes: dict[str, Node] = {}
        self.bits: dict[str, int] = {}
        self.intercept = True
        self.notes: list[str] = []
        self.products = 0

    def bit(self, node: Node) -> int:
        label = variable_label(node)
        self.nodes.setdefault(label, node)
        return self.bits.setdefault(label, 1 << len(self.bits))

    def expand(self, node: Node, *, adding: bool) -> _Set:
        """Expand an expression; under a minus sign ``adding`` is false, and 1 means 0."""
        first, links = unchain(node, _OPERATORS)
        terms = self.operand(first, adding)
        for link in links:
            if link.function == "^":
                terms = self.power(terms, link)
                continue
            sign = adding != (link.function == "-")
            terms = self.combine(terms, link, self.expand(link.arguments[1], adding=sign))
        return terms

    def operand(self, node: Node, adding: bool) -> _Set:
        match node:
            case Name("."):
                self.charge(len(self.dot), len(self.dot) * _COST_OF_A_NAME)
                return {self.bit(Name(name)): None for name in self.dot}
            case Number(0 | 1) | Constant("TRUE" | "FALSE"):
                self.intercept = adding == (deparse(node) in ("1", "1L", "TRUE"))
                return {}
            case Constant("NULL"):
                return {}
            case Number() | String() | Constant():
                raise FormulaError(
                    f"{deparse(node)} cannot be a term. Put arithmetic inside I(), "
                    "and an unusual column name in back-quotes."
                )
            case Call("(" | "+", (inner,)):
                return self.expand(inner, adding=adding)
            case Call("-", (inner,)):
                self.expand(inner, adding=not adding)
                return {}
            case Call("|" | "||"):
                raise FormulaError(
                    f"({deparse(node)}) is a random effect, which only glmm() fits. "
                    "For a logical 'or', write I(a | b)."
                )
        return {self.bit(node): None}

    def combine(self, left: _Set, link: Call, right: _Set) -> _Set:
        operator = link.function
        if operator == "-":
            for term in right:
                left.pop(term, None)
            return left
        if operator != "+" and not (left and right):
            raise FormulaError(
                f"In a formula {operator} joins terms, and {deparse(link)[:80]} has none on one "
                "side. Put arithmetic inside I()."
            )
        if operator == ":":
            return self.cross(left, right)
        if operator == "%in%":
            return self.cross(left, {reduce(or_, right): None})
        if operator == "*":
            right = right | self.cross(left, right)
        elif operator == "/":
            right = self.cross({reduce(or_, left): None}, right)
        left.update(right)
        self.charge(len(left), len(right))
        return left

    def power(self, terms: _Set, link: Call) -> _Set:
        exponent = link.arguments[1]
        if not isinstance(exponent, Number) or exponent.value < 2 or exponent.value % 1:
            raise FormulaError(
                f"In {deparse(link)[:80]}, ^ gives the order of interactions and needs a whole "
                "number from 2 up. Put arithmetic inside I()."
            )
        if len(terms) == 1:
            base, power = deparse(link.arguments[0]), deparse(link)
            self.notes.append(f"In a formula {power} is just {base}; the power is I({power}).")
        result = terms
        for _ in range(min(int(exponent.value), len(terms)) - 1):
            result = self.cross(terms, result)
        return result

    def cross(self, left: _Set, right: _Set) -> _Set:
        result: _Set = {}
        for term in left:
            result.update(dict.fromkeys([term | other for other in right]))
            self.charge(len(result), len(right))
        return result

    def charge(self, terms: int, products: int) -> None:
        """Count the work done, so that an oversized expansion stops early."""
        self.products += products
        if terms > MAX_TERMS or self.products > _MAX_PRODUCTS:
            raise LimitError(f"The formula expands to more terms than the limit, {MAX_TERMS:,}.")
