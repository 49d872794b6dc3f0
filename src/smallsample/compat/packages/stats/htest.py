"""R's class ``htest``, and the formulas and names of the data that go into a test."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import printing
from smallsample.compat.arguments import alpha_of, match_arg
from smallsample.compat.frames import na_fail, read_na_action, read_subset
from smallsample.compat.results import RList
from smallsample.compat.settings import current, flag
from smallsample.data import as_frame
from smallsample.errors import AccuracyWarning, DataError, InputError
from smallsample.formula import Call, Node, deparse, parse_formula, variables
from smallsample.formula.columns import with_headers
from smallsample.inference.classical.result import ClassicalTest
from smallsample.inference.classical.samples import evaluate_column

_RELATIONS = {"two.sided": "not equal to", "less": "less than", "greater": "greater than"}


class Named(float):
    """One number with R's name for it, which is at ``name``. It also takes that name or 0."""

    name: str

    @classmethod
    def of(cls, name: str, value: float) -> "Named":
        """Attach the name."""
        number = cls(value)
        number.name = name
        return number

    def __getitem__(self, key: str | int) -> float:
        return {self.name: float(self)}[key] if isinstance(key, str) else [float(self)][key]


class Htest(RList):
    """The result of a classical test."""

    @classmethod
    def of(
        cls,
        test: ClassicalTest,
        data_name: str,
        changes: Mapping[str, Any] | None = None,
        *,
        reported: ClassicalTest | None = None,
    ) -> "Htest":
        """R's fields for a native test. A change to None removes a field."""
        shown = reported or test
        fields: dict[str, Any] = {
            "statistic": _named(shown.statistic_name, shown.statistic),
            "parameter": _named("df", shown.df),
            "p.value": shown.p_value,
            "conf.int": None,
            "estimate": pd.Series(dict(shown.estimates)) if len(shown.estimates) > 1 else None,
            "null.value": _named(shown.effect, shown.null_value),
            "stderr": shown.std_error,
            "alternative": shown.alternative and shown.alternative.replace("-", "."),
            "method": shown.method.replace(" (based", "\n\t (based"),
            "data.name": data_name,
        }
        if shown.df_denominator is not None:
            fields["parameter"] = pd.Series({"num df": shown.df, "denom df": shown.df_denominator})
        if len(shown.estimates) == 1:
            fields["estimate"] = Named.of(*next(iter(shown.estimates.items())))
        if shown.limits is not None:
            fields["conf.int"] = pd.Series(shown.limits)
            fields["conf.int"].attrs["conf.level"] = shown.confidence
        fields |= {**shown.tables, **(changes or {})}
        kept = {name: value for name, value in fields.items() if value is not None}
        return cls(kept, test, reported=shown)

    def _text(self) -> str:
        digits, fields = current().digits, self._fields
        figures = []
        for figure in (fields[name] for name in ("statistic", "parameter") if name in fields):
            names = [figure.name] if isinstance(figure, Named) else figure.index
            texts = printing.format_numbers(figure, max(1, digits - 2))
            figures += [f"{name} = {text.strip()}" for name, text in zip(names, texts, strict=True)]
        if "statistic" in fields and pd.isna(self.statistic) and "estimate" not in fields:
            figures[0] = figures[0].replace("= NA", "= NaN")
        p_value = printing.format_pvalues(self.p_value, max(1, digits - 3))[0]
        figures.append(f"p-value {'' if p_value.startswith('<') else '= '}{p_value}")
        lines = ["", *(f"\t{line}" for line in _wrapped(self.method)), ""]
        lines += [f"data:  {self.data_name}", *_wrapped(", ".join(figures))]
        if "alternative" in fields:
            claim, null = self.alternative, fields.get("null.value")
            if isinstance(null, Named):
                claim = f"true {null.name} is {_RELATIONS[claim]} {printing.format_number(null)}"
            lines.append(f"alternative hypothesis: {claim}")
            if isinstance(null, pd.Series):
                lines += ["null values:", printing.vector_text(null)]
        if "conf.int" in fields:
            level = printing.format_number(100 * self.reported.confidence)
            lines.append(f"{level} percent confidence interval:")
            lines.append(" " + " ".join(printing.format_numbers(self.conf_int)))
        if (estimate := fields.get("estimate")) is not None:
            named = {estimate.name: estimate} if isinstance(estimate, Named) else estimate
            lines += ["sample estimates:", printing.vector_text(named)]
        return "\n".join([*lines, ""])


def _named(name: str | None, value: float | None) -> Named | None:
    return None if value is None else Named.of(str(name), value)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), 71, break_on_hyphens=False)


def stopped_as_r(function: Any, test: ClassicalTest, tolerance: float) -> ClassicalTest:
    """Under ``verbatim``, the test with its root searches stopped where R stops them."""
    if not current().verbatim or test.limits is None:
        return test
    with warnings.catch_warnings():  # the accurate test has given them
        warnings.simplefilter("ignore", AccuracyWarning)
        in_r: ClassicalTest = function(**{**test.call.arguments, "root_tolerance": tolerance})
    rough, right = (
        np.array([*one.estimates.values(), *(one.limits or ())]) for one in (in_r, test)
    )
    spread = 0.0 if "odds" in str(test.effect) else np.ptp([0.0, *right[np.isfinite(right)]])
    if not np.allclose(rough, right, rtol=0.01, atol=0.01 * spread, equal_nan=True):
        texts = ("{:.5g} ({:.5g} to {:.5g})".format(*figures) for figures in (rough, right))
        flag(
            f"The {next(iter(test.estimates))}",
            next(texts),
            next(texts),
            "R's root search stops early",
        )
    return in_r


def read_side(alternative: Any, conf_level: Any, **others: Any) -> dict[str, Any]:
    """The native options for R's ``alternative`` and ``conf.level``, with any others."""
    side = match_arg("alternative", alternative, tuple(_RELATIONS))
    return {"alternative": side.replace(".", "-"), "alpha": alpha_of(conf_level), **others}


def names_of(**given: Any) -> list[str]:
    """What to call the data: a Series by its name, and anything else by its argument's."""
    return [
        value.name if isinstance(getattr(value, "name", None), str) else argument
        for argument, value in given.items()
        if value is not None
    ]


def split_formula(x: Any, y: Any, frame: Mapping[str, Any]) -> tuple[str | None, Any]:
    """A test's formula and table, by name or in the places of ``x`` and ``y``; or two Nones."""
    formula = x if isinstance(x, str) else frame["formula"]
    if formula is None:
        if unused := [name for name, value in frame.items() if value is not None]:
            raise InputError(f"{unused[0]} goes with a formula. Give the vectors themselves.")
        return None, None
    if (data := y if frame["data"] is None else frame["data"]) is None:
        raise InputError("data is needed: a formula cannot read the caller's variables.")
    return formula, data


def formula_columns(formula: str, data: Any, frame: Mapping[str, Any]) -> list["pd.Series[Any]"]:
    """The response, or both of a ``Pair``, then each term: named as written, after ``subset``."""
    parsed = parse_formula(formula)
    table = with_headers(as_frame(data), variables(parsed))
    nodes = [*_parts(parsed.lhs, "Pair"), *_parts(parsed.rhs, "+")]
    columns = [evaluate_column(node, table) for node in nodes if deparse(node) != "1"]
    if frame["subset"] is not None:
        columns = [column[read_subset(frame["subset"], table)] for column in columns]
    if read_na_action(frame["na_action"]) == na_fail and any(one.hasnans for one in columns):
        raise DataError("na_action is na_fail, and rows have missing values.")
    return columns


def _parts(node: Node | None, function: str) -> Sequence[Node]:
    if isinstance(node, Call) and node.function == function:
        return [part for argument in node.arguments for part in _parts(argument, function)]
    return [] if node is None else [node]
