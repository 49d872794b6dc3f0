"""Change a formula, as R's ``update`` does."""

from collections.abc import Iterable
from dataclasses import replace

from smallsample.formula.deparse import deparse
from smallsample.formula.parser import parse_formula
from smallsample.formula.random_effects import split_random_effects
from smallsample.formula.syntax import Call, Formula, Name, Node, unchain
from smallsample.formula.terms import expand_terms


def update_formula(old: str, new: str, columns: Iterable[str] = ()) -> str:
    """Put the sides of ``old`` in place of each ``.`` in ``new``, and simplify.

    ``columns`` are those that a ``.`` in ``old`` stands for. Random effects stay unless ``new``
    has its own, or has no ``.`` on its right.
    """
    (old, old_random), (new, random) = split_random_effects(old), split_random_effects(new)
    before, wanted = parse_formula(_simplified(parse_formula(old), columns)), parse_formula(new)
    left = before.lhs if wanted.lhs is None or not before.lhs else _put(before.lhs, wanted.lhs)
    right = _put(Call("(", (before.rhs,)), wanted.rhs)
    random = random or (old_random if right != wanted.rhs else [])
    bars = (f"({effects} | {group})" for effects, group in random)
    return " + ".join([_simplified(Formula(left or wanted.lhs, right), ()), *bars])


def _put(side: Node, node: Node) -> Node:
    first, links = unchain(node, frozenset("+-"))
    if first == Name("."):
        first = side
    elif isinstance(first, Call):
        first = replace(first, arguments=tuple(_put(side, item) for item in first.arguments))
    for link in links:
        first = replace(link, arguments=(first, _put(side, link.arguments[1])))
    return first


def _simplified(formula: Formula, columns: Iterable[str]) -> str:
    terms = expand_terms(formula, columns)
    right = " + ".join([*(":".join(term) for term in terms.terms), *terms.offsets]) or "1"
    left = "" if formula.lhs is None else f"{deparse(formula.lhs)} "
    return f"{left}~ {right}{'' if terms.intercept else ' - 1'}"
