"""Evaluate the parts of a curve that hold no parameter, on the fitted rows or on new ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smallsample.formula import Design
from smallsample.formula.columns import conform, read_column
from smallsample.formula.evaluation import Evaluator
from smallsample.formula.syntax import Node
from smallsample.formula.values import Factor, Value, as_numbers


@dataclasses.dataclass(frozen=True)
class ColumnReader:
    """Reads expressions, and recalls ``mean(x)`` and its like so that new rows cannot move them."""

    design: Design
    names: Collection[str]  # of the columns
    functions: Mapping[str, Callable[..., Any]]
    memory: dict[str, object] = dataclasses.field(default_factory=dict)

    def read(self, node: Node, new_rows: pd.DataFrame | None = None) -> Any:
        """The value of an expression, read-only: floats, or objects where it is text."""

        def look_up(name: str) -> Value:
            known = self.design.column(name)
            return known if new_rows is None else conform(read_column(new_rows[name]), known)

        evaluator = Evaluator(self.names, look_up, memory=self.memory, functions=self.functions)
        value = evaluator.run(node)
        if isinstance(value, Factor):
            column = np.array(np.array([*value.levels, None], dtype=object)[value.codes], object)
        else:
            column = np.array(as_numbers(value), dtype=float)
        column.flags.writeable = False
        return column[:, 0] if column.shape[1:] == (1,) else column
