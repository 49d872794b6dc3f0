"""multcomp's ways to state a family of linear hypotheses, as native contrasts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from smallsample.compat.arguments import match_arg, pick, unsupported
from smallsample.compat.printing import matrix_text, short_digits
from smallsample.compat.signatures import r_function
from smallsample.errors import InputError
from smallsample.formula import quote_name
from smallsample.formula.columns import level_label
from smallsample.inference.classical.samples import read_numbers
from smallsample.inference.predictors import predictors_of
from smallsample.models.fit import Fit
from smallsample.simultaneous import pairwise, versus_control
from smallsample.simultaneous.contrast_types import TYPES, contrast_matrix
from smallsample.simultaneous.contrasts import (
    Contrasts,
    factor_levels,
    level_sizes,
    read_contrasts,
    read_level_contrasts,
)


@dataclass(frozen=True)
class FactorComparisons:
    """What :func:`mcp` returns: for each factor, the comparisons of its levels."""

    factors: Mapping[str, Any]
    interaction_average: bool = False


@dataclass(frozen=True)
class Deferred:
    """What ``mlf`` and ``emm`` return: hypotheses that are read once ``glht`` has the model."""

    read: Callable[[Any], Contrasts]


class ContrastMatrix(pd.DataFrame):
    """What :func:`contrMat` returns. As in R, its columns count by position."""

    def __repr__(self) -> str:
        title = f"Multiple Comparisons of Means: {self.attrs['type']} Contrasts"
        return f"\n\t {title}\n\n{matrix_text(self, short_digits())}"


@r_function()
def contrMat(n: Any, type: str = "Dunnett", base: int = 1) -> ContrastMatrix:
    """The contrasts of a named type among groups of sizes ``n``, a list or a named vector."""
    n = pd.Series(dict(n)) if isinstance(n, Mapping) else n
    sizes = read_numbers("n", n)
    named = isinstance(n, pd.Series) and not isinstance(n.index, pd.RangeIndex)
    levels = [level_label(name) for name in (n.index if named else range(1, len(sizes) + 1))]
    kind, control = match_arg("type", type, tuple(TYPES)), pick("base", base, levels)[0]
    table = ContrastMatrix(contrast_matrix(sizes, levels, kind, levels.index(control)))
    table.attrs["type"] = kind
    return table


def mcp(
    *, interaction_average: bool = False, covariate_average: bool = False, **factors: Any
) -> FactorComparisons:
    """Comparisons of levels, as in ``mcp(dose="Tukey")``.

    A factor takes a type of :func:`contrMat`, hypotheses in its levels such as ``["B - A = 0"]``,
    or a matrix with one column a level. ``interaction_average`` averages over the levels of the
    factors that it interacts with.
    """
    if covariate_average:
        raise unsupported("mcp's argument 'covariate_average'", "pairwise() has at=")
    if not factors:
        raise InputError("mcp needs a factor, as in mcp(dose='Tukey').")
    return FactorComparisons(factors, bool(interaction_average))


def describe(linfct: Any) -> dict[str, Any]:
    """R's fields ``type`` and ``focus``: the comparisons' names, and their factors."""
    if not isinstance(linfct, FactorComparisons):
        return {"type": _matrix_type(linfct), "focus": None}
    kinds = (_named_type(*item) or "User-defined" for item in linfct.factors.items())
    return {"type": ", ".join(dict.fromkeys(kinds)), "focus": list(linfct.factors)}


def factor_named(keyword: str, fit: Fit) -> str:
    """The factor that a keyword of ``mcp`` names, where an underscore may stand for a dot."""
    columns, dotted = (
        predictors_of(fit).covariates if fit.sum_of_terms else (),
        keyword.replace("_", "."),
    )
    return dotted if dotted in columns and keyword not in columns else keyword


def read_hypotheses(linfct: Any, fit: Fit) -> Contrasts:
    """The family that ``glht``'s ``linfct`` describes."""
    if not isinstance(linfct, FactorComparisons):
        return read_contrasts(_by_position(linfct), fit)
    parts = []
    for keyword, given in linfct.factors.items():
        name = factor_named(keyword, fit)
        part = _compare_levels(name, given, fit, linfct.interaction_average)
        prefix = f"{name}: " if len(linfct.factors) > 1 else ""
        parts.append(replace(part, labels=tuple(prefix + label for label in part.labels)))
    return Contrasts.join(parts, len(fit.params))


def _matrix_type(given: Any) -> Any:
    return given.attrs.get("type") if isinstance(given, pd.DataFrame) else None


def _by_position(given: Any) -> Any:
    return given.set_axis(pd.RangeIndex(given.shape[1]), axis=1) if _matrix_type(given) else given


def _named_type(name: str, given: Any) -> str | None:
    if isinstance(given, str) and "=" not in given:
        return match_arg(f"The comparison for {name}", given, tuple(TYPES))
    return None


def _compare_levels(name: str, given: Any, fit: Fit, average: bool) -> Contrasts:
    kind = _named_type(name, given)
    if kind in ("Tukey", "Dunnett") and not average:
        return read_contrasts((pairwise if kind == "Tukey" else versus_control)(name), fit)
    if kind is not None:
        given = contrast_matrix(level_sizes(name, fit), factor_levels(name, fit), kind)
    return read_level_contrasts(_by_position(given), name, fit, average=average)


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
