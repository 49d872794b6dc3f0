"""The call that made a result, and how R writes it."""

import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from smallsample.errors import InputError
from smallsample.formula import deparse, parse_expression, parse_formula

# In R these are written without quotes.
_EXPRESSIONS = ("formula", "weights", "subset", "offset", "id", "waves", "interest", "na_action")
_CUTOFF, _MOST_VALUES = 60, 10


class RCall(NamedTuple):
    """The function that made a result, and the arguments that it was given."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]

    def __repr__(self) -> str:
        return self.text()

    def text(self, cutoff: int = _CUTOFF) -> str:
        """The call in R's words, broken as R breaks it. A table has its argument's name."""
        parts = [
            f"{name.replace('_', '.')} = {written(name, value)}"
            for name, value in self.arguments.items()
        ]
        whole = f"{self.function.__name__.replace('_', '.')}({', '.join(parts)})"
        return broken(whole, cutoff)


def broken(code: str, cutoff: int = _CUTOFF) -> str:
    """Start a new line at the first comma or operator past the cutoff."""
    lines = [""]
    for piece in re.split(r"(?<=, )|(?<= [-+*<>&|] )", code):
        if len(lines[-1].lstrip()) > cutoff:
            lines.append("    ")
        lines[-1] += piece
    return "\n".join(lines)


def formula_text(formula: str) -> str:
    """A formula or an expression, with R's spacing."""
    try:
        if "~" not in formula:
            return deparse(parse_expression(formula))
        parsed = parse_formula(formula)
    except InputError:
        return formula
    left = "~" if parsed.lhs is None else f"{deparse(parsed.lhs)} ~ "
    return left + deparse(parsed.rhs)


def written(name: str, value: Any) -> str:
    """The value of an argument, as R code."""
    if isinstance(value, str):
        bare = name in _EXPRESSIONS or (name == "family" and "(" in value)
        return formula_text(value) if bare else f'"{value}"'
    if value is None or isinstance(value, bool | np.bool_):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, numbers.Real):
        return f"{value:.15g}".replace("inf", "Inf")
    if isinstance(value, Mapping) and name == "formula":  # a fit, as in aov(fit)
        return "fit"
    if callable(value):
        return str(getattr(value, "__name__", name)).replace("_", ".")
    if isinstance(value, Mapping) and "linkinv" in value and "theta" in value:
        return f'negative.binomial({value["theta"]:.15g}, link = "{value["link"]}")'
    if isinstance(value, Mapping) and "linkinv" in value:
        variance = f', variance = "{value["varfun"]}"' if "varfun" in value else ""
        return f'{value["family"]}(link = "{value["link"]}"{variance})'
    if isinstance(value, list | tuple) and len(value) <= _MOST_VALUES:
        return f"c({', '.join(written('', item) for item in value)})"
    if isinstance(value, dict) and name not in ("data", "dataset"):
        items = (f"{key} = {written('', item)}" for key, item in value.items())
        return f"list({', '.join(items)})"
    return name.replace("_", ".") or "..."
