"""Settle the levels of factors on the rows used, and notice those that are probably mistakes."""

from dataclasses import replace

import numpy as np

from smallsample.core.checks import quoted
from smallsample.errors import DataError, LimitError
from smallsample.formula.limits import IDENTIFIER_LEVELS, IDENTIFIER_SHARE, MAX_COLUMNS
from smallsample.formula.values import (
    LOGICAL_LEVELS,
    Factor,
    Logical,
    read_number,
    recode_known,
)

# Fewer numeric levels than this are plausible labels, such as doses beside "control".
_MANY_NUMBERS = 8
_MOSTLY = 0.75
_MANY_ROWS = 20


def settle_predictor(
    label: str, value: Factor | Logical, *, grouped: bool
) -> tuple[Factor, list[str]]:
    """Drop unused levels, and return the factor with any warnings.

    A logical keeps both its levels, as in R. ``grouped`` says that a row can hold many subjects.
    """
    if isinstance(value, Logical):
        return Factor(value.values.astype(np.intp), LOGICAL_LEVELS), []
    _refuse_identifier(label, value)
    levels = value.used_levels()
    if len(levels) < 2:
        raise DataError(
            f"{label} has only one level, {levels[0]!r}, in the rows used; a factor needs two."
        )
    warnings = []
    if numbers := _mostly_numbers(value):
        warnings.append(
            f"{label} is used as a factor with {len(levels)} levels.{numbers} "
            "If it is meant as a factor, write factor() around it."
        )
    elif not grouped and len(levels) == len(value.codes) >= _MANY_ROWS:
        warnings.append(f"{label} has a level for each row. Is it an identifier?")
    if levels == value.levels and value.kind != "text":
        return value, warnings
    if value.contrasts is not None:
        warnings.append(f"{label} has unused levels, so it gets the default contrasts, as in R.")
    return recode_known(value, levels), warnings


def settle_response(value: Factor) -> Factor:
    """Drop unused levels, unless a declared pair would lose the meaning of the one that occurs."""
    if value.kind != "text" and len(value.levels) == 2:
        return value
    return recode_known(value, value.used_levels())


def _refuse_identifier(label: str, factor: Factor) -> None:
    if len(factor.levels) <= IDENTIFIER_LEVELS:
        return
    rows, count = len(factor.codes), np.count_nonzero(np.bincount(factor.codes))
    if count > MAX_COLUMNS or (count > IDENTIFIER_LEVELS and count >= IDENTIFIER_SHARE * rows):
        raise LimitError(
            f"{label} would be a factor with {count:,} levels in {rows:,} rows."
            f"{_mostly_numbers(factor)} If it is an identifier, leave it out, or use it as the "
            "grouping of glmm() or gee() or as the strata of exact_logit()."
        )


def _mostly_numbers(factor: Factor) -> str:
    """Describe text that was probably meant to be numeric, or return nothing."""
    if factor.kind != "text" or len(factor.levels) < _MANY_NUMBERS:
        return ""
    sample = replace(factor, codes=factor.codes[:10_000], kind="factor").used_levels()
    odd = [level for level in sample if np.isnan(read_number(level))]
    if len(sample) - len(odd) < max(_MANY_NUMBERS, _MOSTLY * len(sample)):
        return ""
    exceptions = f", apart from {quoted(odd, most=3)}" if odd else ""
    return f" It is text whose values are numbers{exceptions}: convert it if it is a measurement."
