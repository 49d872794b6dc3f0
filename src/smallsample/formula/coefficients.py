"""Expressions in the coefficients of a fit, such as ``doseB - doseA``."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from smallsample.core.checks import did_you_mean, quoted
from smallsample.errors import FormulaError, InputError
from smallsample.formula.deparse import deparse
from smallsample.formula.evaluation import CONSTANTS, check_calls, evaluate
from smallsample.formula.functions.arithmetic import FUNCTIONS as MATHEMATICS
from smallsample.formula.functions.operators import BINARY, UNARY
from smallsample.formula.parser import parse_expression
from smallsample.formula.syntax import Call, Name, Node, is_call, unchain, variables, walk
from smallsample.formula.values import Array

_ELEMENTWISE = frozenset({*MATHEMATICS, *BINARY, *UNARY, "ifelse", "I"}) - {":", "%in%"}
_ARITHMETIC = frozenset({"+", "-", "*", "/"})


@dataclass(frozen=True, eq=False)
class CoefficientExpression:
    """A function of a coefficient vector. ``used`` has the positions of those it reads."""

    text: str
    names: tuple[str, ...]
    node: Node
    used: tuple[int, ...]

    def __call__(self, coefficients: ArrayLike) -> Array:
        """Evaluate at coefficients of shape (..., p), giving the shape (...)."""
        values = np.asarray(coefficients)
        if values.shape[-1:] != (len(self.names),):
            raise InputError(f"Expected {len(self.names)} coefficients, not shape {values.shape}.")
        result = evaluate(self.node, {self.names[k]: values[..., k] for k in self.used})
        return np.array(np.broadcast_to(result, values.shape[:-1]))

    def linear(self) -> tuple[Array, float] | None:
        """Return ``(vector, constant)`` if this is written as ``vector @ beta + constant``."""
        with np.errstate(all="ignore"):
            form = self._form(self.node)
        if form is None or not np.isfinite(form).all():
            return None
        return form[:-1] + 0.0, float(form[-1]) + 0.0

    def _form(self, node: Node) -> Array | None:
        """Find the multiplier of each coefficient, followed by the constant."""
        form = np.zeros(len(self.names) + 1)
        if isinstance(node, Name) and node.name in self.names:
            form[self.names.index(node.name)] = 1.0
            return form
        first, links = unchain(node, _ARITHMETIC)
        if links:
            result = self._form(first)
            for link in links:
                result = _combine(result, link.function, self._form(link.arguments[1]))
            return result
        if is_call(node, "(", "I", "+", "-") and len(node.arguments) == 1:
            inner = self._form(node.arguments[0])
            return -inner if inner is not None and node.function == "-" else inner
        if any(name in self.names for name in variables(node)):
            return None
        form[-1] = evaluate(node, {})
        return form


def _combine(left: Array | None, operator: str, right: Array | None) -> Array | None:
    if left is None or right is None:
        return None
    if operator in ("+", "-"):
        return left + right if operator == "+" else left - right
    if not right[:-1].any():
        return np.asarray(left * right[-1] if operator == "*" else left / right[-1])
    return np.asarray(left[-1] * right) if operator == "*" and not left[:-1].any() else None


def coefficient_expression(text: str, names: Iterable[str]) -> CoefficientExpression:
    """Read arithmetic on coefficients, such as ``"-(Intercept) / glu"``.

    A name may be back-quoted or bare. At each place the longest name that fits is taken, so
    ``age15-16:groupSED`` is one coefficient if there is one of that name.

    Raises:
        FormulaError: If the text cannot be read, names no coefficient, or names an unknown one.
    """
    known = tuple(map(str, names))
    spelled = {name: name for name in known}
    for name in known:
        # Back-quotes cannot be nested, and poly(x,2)1 is an easy way to type poly(x, 2)1.
        spelled.setdefault(name.replace("`", ""), name)
        spelled.setdefault(name.replace(", ", ",").replace(" = ", "="), name)
    try:
        node = parse_expression(text, names=list(spelled))
        _check(node, spelled)
    except FormulaError as error:
        raise _with_suggestion(error, text, known) from None
    node = _respell(node, spelled)
    read = [name for name in variables(node) if name in known]
    if not read:
        raise FormulaError(f"{text!r} names no coefficient. They are {quoted(known)}.")
    for name in read:
        if known.count(name) > 1:
            raise FormulaError(f"More than one coefficient is named {name!r}; use a vector.")
    return CoefficientExpression(text, known, node, tuple(sorted(map(known.index, read))))


def _check(node: Node, spelled: dict[str, str]) -> None:
    for part in walk(node):
        if isinstance(part, Name) and part.name not in spelled and part.name not in CONSTANTS:
            raise FormulaError(f"There is no coefficient {part.name!r}.")
        if isinstance(part, Call) and part.function not in _ELEMENTWISE:
            raise FormulaError(
                f"{deparse(part)[:80]} is neither a coefficient nor arithmetic on coefficients."
            )
    check_calls(node)


def _with_suggestion(error: FormulaError, text: object, known: tuple[str, ...]) -> FormulaError:
    """Add the name nearest to the first stretch of the text that is not a coefficient."""
    if not isinstance(text, str):
        return error
    stretches = [stretch.strip(" `") for stretch in re.split(r"\s[-+]|[-+]\s|[*/]", text[:2000])]
    named = re.findall(r"no coefficient '(.*)'", str(error))
    unknown = [part for part in (*stretches, *named) if part not in known]
    suggestions = (did_you_mean(part, known) for part in unknown[:20] + named)
    advice = next(filter(None, suggestions), f" The coefficients are {quoted(known)}.")
    return FormulaError(f"{error}{advice}")


def _respell(node: Node, spelled: dict[str, str]) -> Node:
    if isinstance(node, Name):
        return Name(spelled.get(node.name, node.name))
    if not isinstance(node, Call):
        return node
    first, links = unchain(node)
    if not links:
        arguments = tuple(_respell(argument, spelled) for argument in node.arguments)
        return Call(node.function, arguments, node.keywords, node.package)
    result = _respell(first, spelled)
    for link in links:
        result = Call(link.function, (result, _respell(link.arguments[1], spelled)))
    return result
