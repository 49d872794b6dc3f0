"""multcomp's ways to state a family of linear hypotheses, as native contrasts."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat.arguments import listed, match_arg, unsupported
from smallsample.errors import InputError
from smallsample.formula import quote_name
from smallsample.models.fit import Fit
from smallsample.simultaneous import pairwise, versus_control
from smallsample.simultaneous.contrasts import Contrasts, read_contrasts, read_named_rows

_SIDES = {"<=": "greater", ">=": "less"}
_RELATION = re.compile(r"(<=|>=)(?=[^`]*$)")


@dataclass(frozen=True)
class FactorComparisons:
    """What :func:`mcp` returns: for each factor, the comparisons of its levels."""

    factors: Mapping[str, Any]


def mcp(
    *, interaction_average: bool = False, covariate_average: bool = False, **factors: Any
) -> FactorComparisons:
    """Comparisons of levels, as in ``mcp(dose="Tukey")``.

    A factor takes ``"Tukey"``, ``"Dunnett"``, ``"Sequen"``, hypotheses in its levels such as
    ``["B - A = 0"]``, or a matrix with one column a level.
    """
    averages = {"interaction_average": interaction_average, "covariate_average": covariate_average}
    for name, asked in averages.items():
        if asked:
            raise unsupported(f"mcp's argument {name!r}", "pairwise() has within= and at=")
    if not factors:
        raise InputError("mcp needs a factor, as in mcp(dose='Tukey').")
    return FactorComparisons(factors)


def read_hypotheses(linfct: Any, fit: Fit) -> tuple[Contrasts, set[str]]:
    """The family, and the alternatives that its relations imply, if it is written out."""
    if not isinstance(linfct, FactorComparisons):
        equations, sides = _as_equations(linfct)
        return read_contrasts(equations, fit), sides
    parts, sides = [], set()
    for keyword, given in linfct.factors.items():
        dotted = keyword.replace("_", ".")
        name = dotted if dotted in fit.design.frame and keyword not in fit.design.frame else keyword
        equations, implied = _as_equations(given)
        part = _compare_levels(name, equations, fit)
        prefix = f"{name}: " if len(linfct.factors) > 1 else ""
        parts.append(replace(part, labels=tuple(prefix + label for label in part.labels)))
        sides |= implied
    return Contrasts.join(parts, len(fit.params)), sides


def _as_equations(given: Any) -> tuple[Any, set[str]]:
    """Write ``"a <= 0"`` as ``"a = 0"``, and note the alternative that each relation implies."""
    named = isinstance(given, Mapping)
    plain = isinstance(given, str | list | tuple)
    texts = list(given.values()) if named else listed(given) if plain else []
    if not texts or not all(isinstance(text, str) and "=" in text for text in texts):
        return given, set()
    relations = [_RELATION.search(text) for text in texts]
    equations = [_RELATION.sub("=", text) for text in texts]
    sides = {_SIDES[found[0]] if found else "two.sided" for found in relations}
    return (dict(zip(given, equations, strict=True)) if named else equations), sides


def _compare_levels(name: str, given: Any, fit: Fit) -> Contrasts:
    if isinstance(given, str):
        given = match_arg(f"The comparison for {name}", given, ("Dunnett", "Tukey", "Sequen"))
        if given != "Sequen":
            return read_contrasts((pairwise if given == "Tukey" else versus_control)(name), fit)
    effects = read_contrasts(versus_control(name), fit)
    levels = _levels(name, fit)
    if isinstance(given, str):
        pairs = itertools.pairwise(levels)
        given = {f"{b} - {a}": f"{quote_name(b)} - {quote_name(a)}" for a, b in pairs}
    among = read_named_rows(given, levels)
    if not np.allclose(among.rows.sum(axis=1), 0):
        raise InputError(f"The multipliers in a comparison of the levels of {name} must add to 0.")
    return replace(among, rows=among.rows[:, 1:] @ effects.rows, notes=effects.notes)


def _levels(name: str, fit: Fit) -> Sequence[str]:
    variables = fit.design.variables
    made = (item for item in variables.values() if item.levels and item.columns == (name,))
    return (variables.get(name) or next(made)).levels or ()


def native_contrasts(family: Contrasts, fit: Fit) -> Any:
    """The family in a form that ``simultaneous`` takes and records."""
    if not (family.nulls.any() or family.constants.any()):
        return pd.DataFrame(family.rows, list(family.labels), fit.params.index)
    if len(set(family.labels)) < len(family.labels):
        raise InputError("Hypotheses with a right side other than 0 need distinct labels.")
    names = [quote_name(name) for name in fit.params.index]
    texts = {}
    for place, label in enumerate(family.labels):
        row = zip(family.rows[place].tolist(), names, strict=True)
        left = "".join(f"{weight!r} * {name} + " for weight, name in row if weight)
        texts[label] = f"{left}{float(family.constants[place])!r} = {float(family.nulls[place])!r}"
    return texts
