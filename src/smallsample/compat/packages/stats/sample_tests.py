"""The tests of samples, such as ``t.test``, ``wilcox.test`` and ``var.test``, and ``p.adjust``.

A test takes vectors, or a formula and a table in their places, as in ``t_test("y ~ g", trial)``.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smallsample.compat.arguments import match_arg
from smallsample.compat.packages.stats.htest import (
    Htest,
    Named,
    formula_columns,
    names_of,
    read_side,
    split_formula,
    stopped_as_r,
)
from smallsample.compat.signatures import r_function
from smallsample.core.checks import check_number
from smallsample.errors import DataError, FormulaError, InputError
from smallsample.formula import deparse, parse_formula
from smallsample.inference import assumptions, multiplicity
from smallsample.inference.classical import correlation, groups, means, ranks
from smallsample.inference.classical.samples import read_factor, read_numbers

_FRAME = "*, formula, data, subset, na_action"


class _Samples(NamedTuple):
    x: Any
    y: Any
    paired: bool
    name: str
    groups: tuple[str, ...] = ()


def _read_samples(x: Any, y: Any, paired: bool, frame: Mapping[str, Any]) -> _Samples:
    formula, data = split_formula(x, y, frame)
    if formula is None:
        return _Samples(x, y, paired, " and ".join(names_of(x=x, y=y)))
    parsed, columns = parse_formula(formula), formula_columns(formula, data, frame)
    left = "" if parsed.lhs is None else deparse(parsed.lhs)
    size = 1 + left.startswith("Pair(")
    if left and deparse(parsed.rhs) == "1" and len(columns) == size:
        return _Samples(columns[0], columns[1] if size == 2 else None, size == 2, left)
    if not left or size == 2 or len(columns) != 2:
        raise FormulaError(f"Write y ~ group, y ~ 1 or Pair(x, y) ~ 1, not {formula!r}.")
    values, group = columns
    present = read_factor("group", group.where(values.notna() | paired))
    if len(levels := tuple(present.categories)) != 2:
        raise DataError(f"The grouping factor must have exactly 2 levels, not {len(levels)}.")
    first, second = (values[np.asarray(read_factor("group", group) == one)] for one in levels)
    return _Samples(first, second, paired, f"{left} by {group.name}", levels)


@r_function(usage=f"x=None, y, alternative, mu, paired, var_equal, conf_level, {_FRAME}")
def t_test(
    x: Any = None,
    y: Any = None,
    alternative: str = "two.sided",
    mu: float = 0,
    paired: bool = False,
    var_equal: bool = False,
    conf_level: float = 0.95,
    **frame: Any,
) -> Htest:
    """Student's or Welch's t test."""
    given, options = _read_samples(x, y, paired, frame), read_side(alternative, conf_level)
    test = means.t_test(
        *given[:2], null=mu, paired=given.paired, equal_variance=var_equal, **options
    )
    changes: dict[str, Any] = {}
    if test.method.startswith("Two"):
        changes["method"] = f" {test.method}"  # R leaves the gap of the word Welch
    if given.groups and not paired:
        labels = [f"group {level}" for level in given.groups]
        changes["estimate"] = pd.Series(test.estimates.values(), [f"mean in {g}" for g in labels])
        changes["null.value"] = Named.of(f"{test.effect} between {' and '.join(labels)}", mu)
    return Htest.of(test, given.name, changes)


@r_function(
    usage="x=None, y, alternative, mu, paired, exact, correct, conf_int, conf_level, tol_root, "
    f"digits_rank, {_FRAME}"
)
def wilcox_test(
    x: Any = None,
    y: Any = None,
    alternative: str = "two.sided",
    mu: float = 0,
    paired: bool = False,
    exact: bool | None = None,
    correct: bool = True,
    conf_int: bool = False,
    conf_level: float = 0.95,
    tol_root: float = 1e-4,
    digits_rank: float = math.inf,
    **frame: Any,
) -> Htest:
    """Wilcoxon's signed rank or rank sum test. ``tol_root`` has effect under ``verbatim``."""
    given, options = _read_samples(x, y, paired, frame), read_side(alternative, conf_level)
    options |= {"null": mu, "paired": given.paired, "exact": exact, "correct": correct}
    options |= {"limits": conf_int, "rank_digits": None if digits_rank == math.inf else digits_rank}
    test = ranks.wilcoxon_test(*given[:2], **options)
    return Htest.of(test, given.name, reported=stopped_as_r(ranks.wilcoxon_test, test, tol_root))


def _response_and_group(formula: str, data: Any, frame: Mapping[str, Any]) -> list[Any]:
    columns = formula_columns(formula, data, frame)
    if len(columns) != 2 or parse_formula(formula).lhs is None:
        raise FormulaError(f"Write response ~ group, not {formula!r}.")
    return columns


@r_function(usage="formula, data, subset=None, na_action, var_equal")
def oneway_test(formula: str, data: Any, var_equal: bool = False, **frame: Any) -> Htest:
    """Welch's test, or the F test, of several means."""
    x, g = _response_and_group(formula, data, frame)
    return Htest.of(groups.oneway_test(x, g, equal_variance=var_equal), f"{x.name} and {g.name}")


def _read_grouped(x: Any, g: Any, frame: Mapping[str, Any]) -> tuple[Any, Any, str]:
    """Values, their groups and their name: from those, from a formula or from a list of samples."""
    formula, data = split_formula(x, g, frame)
    name = " and ".join(names_of(x=x, g=g))
    if formula is not None:
        x, g = _response_and_group(formula, data, frame)
        name = f"{x.name} by {g.name}"
    elif g is None:
        listed = [x[key] for key in x] if isinstance(x, Mapping | pd.DataFrame) else x
        if not (isinstance(listed, list | tuple) and listed and all(map(np.ndim, listed))):
            raise InputError("The test needs g, or a list of samples as x.")
        samples = [read_numbers("x", sample) for sample in listed]
        x, g = np.concatenate(samples), np.repeat(range(len(samples)), list(map(len, samples)))
    return x, g, name


@r_function(usage=f"x=None, g, {_FRAME}")
def kruskal_test(x: Any = None, g: Any = None, **frame: Any) -> Htest:
    """The Kruskal-Wallis test, of values and their groups or of a list of samples."""
    x, g, name = _read_grouped(x, g, frame)
    return Htest.of(ranks.kruskal_test(x, g), name)


@r_function(usage=f"x=None, g, {_FRAME}")
def bartlett_test(x: Any = None, g: Any = None, **frame: Any) -> Htest:
    """Bartlett's test of equal variances in normal samples."""
    x, g, name = _read_grouped(x, g, frame)
    return Htest.of(assumptions.variances_test(x, g, ranks=False), name)


@r_function(usage=f"x=None, g, {_FRAME}")
def fligner_test(x: Any = None, g: Any = None, **frame: Any) -> Htest:
    """The Fligner-Killeen test of equal variances, by ranks."""
    x, g, name = _read_grouped(x, g, frame)
    return Htest.of(assumptions.variances_test(x, g, ranks=True), name)


@r_function(usage=f"x=None, y, ratio, alternative, conf_level, {_FRAME}")
def var_test(
    x: Any = None,
    y: Any = None,
    ratio: float = 1,
    alternative: str = "two.sided",
    conf_level: float = 0.95,
    **frame: Any,
) -> Htest:
    """The F test of two variances."""
    given, options = _read_samples(x, y, False, frame), read_side(alternative, conf_level)
    test = assumptions.variance_ratio(given.x, given.y, check_number("ratio", ratio), **options)
    return Htest.of(test, given.name)


@r_function()
def shapiro_test(x: Any) -> Htest:
    """The Shapiro-Wilk test of normality."""
    return Htest.of(means.shapiro_test(x), names_of(x=x)[0])


@r_function(usage=f"x=None, y, alternative, method, exact, conf_level, continuity, {_FRAME}")
def cor_test(
    x: Any = None,
    y: Any = None,
    alternative: str = "two.sided",
    method: str = "pearson",
    exact: bool | None = None,
    conf_level: float = 0.95,
    continuity: bool = False,
    **frame: Any,
) -> Htest:
    """A test of Pearson's, Kendall's or Spearman's correlation. A formula is ``~ x + y``."""
    formula, data = split_formula(x, y, frame)
    if formula is not None:
        columns = formula_columns(formula, data, frame)
        if len(columns) != 2 or parse_formula(formula).lhs is not None:
            raise FormulaError(f"Write ~ x + y, not {formula!r}.")
        x, y = columns
    options = read_side(alternative, conf_level, exact=exact, correct=continuity)
    method = match_arg("method", method, tuple(correlation.METHODS))
    test = correlation.correlation_test(x, y, method=method, **options)
    return Htest.of(test, " and ".join(names_of(x=x, y=y)))


p_adjust_methods = multiplicity.ADJUSTMENTS


@r_function()
def p_adjust(p: Any, method: str = "holm", n: int | None = None) -> Any:
    """P-values adjusted for multiple testing."""
    return multiplicity.p_adjust(p, match_arg("method", method, p_adjust_methods), tests=n)
