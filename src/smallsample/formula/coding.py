"""Turn terms and the values of their variables into the columns of a model matrix."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smallsample.errors import DataError, InputError
from smallsample.formula.contrasts import CONTRAST_FUNCTIONS, contrast_matrix
from smallsample.formula.evaluation import located
from smallsample.formula.terms import Terms
from smallsample.formula.values import Array, Factor, Matrix, Value, as_numbers, check_size

INTERCEPT = "(Intercept)"


class Part(NamedTuple):
    """One variable in one term; for a factor, ``rows`` has the columns' values at each level."""

    label: str
    names: tuple[str, ...]
    rows: Array | None


@dataclass(frozen=True, eq=False)
class Coding:
    """How each term becomes columns."""

    intercept: bool
    terms: tuple[tuple[Part, ...], ...]
    names: tuple[str, ...]
    assign: tuple[int, ...]

    def matrix(self, values: Mapping[str, Value], count: int) -> Array:
        """Build the columns for ``count`` rows, whose factors have the fitted levels.

        A row in which a factor is missing is left for the caller to mark.
        """
        check_size(count, len(self.names), "The model matrix")
        matrix = np.empty((count, len(self.names)))
        start = int(self.intercept)
        matrix[:, :start] = 1.0
        with np.errstate(all="ignore"):
            for parts in self.terms:
                block = _block(parts[0], values)
                for part in parts[1:]:
                    product = _block(part, values)[:, :, None] * block[:, None, :]
                    block = product.reshape(count, product.shape[1] * product.shape[2])
                matrix[:, start : start + block.shape[1]] = block
                start += block.shape[1]
        return matrix


def plan_coding(terms: Terms, values: Mapping[str, Value], count: int) -> Coding:
    """Decide the contrasts and the names; the first variable of a term varies fastest."""
    full = _full_codings(terms, values)
    width = int(terms.intercept)
    for position, term in enumerate(terms.terms):
        width += math.prod([_width(values[label], (position, label) in full) for label in term])
    check_size(count, width, "The model matrix")
    names, assign = ([INTERCEPT], [0]) if terms.intercept else ([], [])
    planned = []
    for position, term in enumerate(terms.terms):
        parts = tuple([_part(label, values[label], (position, label) in full) for label in term])
        term_names: Sequence[str] = parts[0].names
        for part in parts[1:]:
            term_names = [f"{first}:{second}" for second in part.names for first in term_names]
        names += term_names
        assign += [position + 1] * len(term_names)
        planned.append(parts)
    return Coding(terms.intercept, tuple(planned), tuple(names), tuple(assign))


def _full_codings(terms: Terms, values: Mapping[str, Value]) -> set[tuple[int, str]]:
    """Find where a factor gets a column for every level.

    A factor gets contrasts when the rest of its term lies within an earlier term (Chambers and
    Hastie 1992, section 2.4.1). Without an intercept, the first factor takes its place.
    """
    factors = [
        (position, label)
        for position, term in enumerate(terms.terms)
        for label in term
        if isinstance(values[label], Factor)
    ]
    full = set() if terms.intercept else set(factors[:1])
    for position, label in factors:
        margin = set(terms.terms[position]) - {label}
        if margin and not any(map(margin.issubset, terms.terms[:position])):
            full.add((position, label))
    return full


def _width(value: Value, full: bool) -> int:
    if not isinstance(value, Factor):
        return len(value.names) if isinstance(value, Matrix) else 1
    if full:
        return len(value.levels)
    given = value.contrasts
    return len(given.names) if isinstance(given, Matrix) else len(value.levels) - 1


def _part(label: str, value: Value, full: bool) -> Part:
    if not isinstance(value, Factor):
        several = value.names if isinstance(value, Matrix) and len(value.names) > 1 else ()
        return Part(label, tuple(label + name for name in several) if several else (label,), None)
    coding = Matrix(np.eye(len(value.levels)), value.levels) if full else _contrasts(label, value)
    return Part(label, tuple([label + name for name in coding.names]), coding.values)


def _contrasts(label: str, factor: Factor) -> Matrix:
    if isinstance(factor.contrasts, Matrix):
        return factor.contrasts
    function = factor.contrasts or ("contr.poly" if factor.kind == "ordered" else "contr.treatment")
    if function not in CONTRAST_FUNCTIONS:
        raise DataError(
            f"{label} has contrasts that cannot be computed here: {function!r}. Set them in R as a "
            f"plain matrix, or choose others, as in C({label}, sum) or factor({label})."
        )
    try:
        return contrast_matrix(function.removeprefix("contr."), factor.levels)
    except InputError as error:
        raise located(error, label) from None


def _block(part: Part, values: Mapping[str, Value]) -> Array:
    value = values[part.label]
    if isinstance(value, Factor) and part.rows is not None:
        return part.rows.take(value.codes, axis=0)
    return value.values if isinstance(value, Matrix) else as_numbers(value)[:, None]
