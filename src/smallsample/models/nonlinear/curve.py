"""A regression function and its gradient, evaluated for many parameter vectors at once."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smallsample.core.types import Floats, Ints
from smallsample.errors import DataError, FormulaError, InputError, SmallSampleError
from smallsample.formula import deparse
from smallsample.formula.syntax import Node
from smallsample.models.nonlinear.columns import ColumnReader
from smallsample.models.nonlinear.program import Caller, Program


class Inputs(NamedTuple):
    """The parts of a curve that are free of its parameters, computed once for a table."""

    parts: tuple[Any, ...]  # each (rows,), or a constant
    rows: int

    @property
    def columns(self) -> tuple[Any, ...]:
        """The parts that have a value a row."""
        return tuple(filter(np.ndim, self.parts))

    def take(self, chosen: Any, rows: int) -> Inputs:
        """The read-only inputs at an index, which leaves so many rows."""
        taken = Inputs(tuple(part[chosen] if np.ndim(part) else part for part in self.parts), rows)
        for column in taken.columns:
            column.flags.writeable = False
        return taken


@dataclasses.dataclass(frozen=True)
class Curve:
    """The mean response as a function of the parameters and one row of covariates."""

    program: Program
    caller: Caller
    reader: ColumnReader
    fitted: Inputs

    def inputs(self, new_rows: pd.DataFrame) -> Inputs:
        """Prepare the covariates of new rows."""
        pairs = zip(self.program.parts, self.fitted.parts, strict=True)
        parts = (self.reader.read(node, new_rows) if np.ndim(old) else old for node, old in pairs)
        return Inputs(tuple(parts), len(new_rows))

    def values(self, points: Floats, inputs: Inputs) -> Floats:
        """The curve (B, n) for each parameter vector (B, p)."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._run(points.T[:, :, None], inputs, ())[0], dtype=float)
        shape = len(points), inputs.rows
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def gradients(self, points: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        """The curve (B, n) and its gradient (B, p, n) for each parameter vector."""
        with np.errstate(all="ignore"):
            table = self.table(points, inputs, self.program.keys)
        return table[-1], table[:-1].transpose(1, 0, 2)

    def table(self, points: Floats, inputs: Inputs, keys: tuple[int, ...]) -> Floats:
        """The derivatives in some parameters and then the curve, a row each. NumPy may warn.

        A row is (B, n) for parameter vectors (B, p), and (n,) for a single one (p,).
        """
        if points.ndim == 1 and not self.program.opaque:
            rows = self._run(map(np.float64, points.tolist()), inputs, keys)
        else:
            rows = self._run(np.atleast_2d(points).T[:, :, None], inputs, keys)
        table = np.empty((len(rows), *points.shape[:-1], inputs.rows))
        for place, row in enumerate(rows):
            table[place] = row
        if math.isnan(np.vdot(table, table)):
            # Zero times infinity arises where the curve is flat, as x^b is at x = 0.
            table[:-1][np.isnan(table[:-1])] = 0.0
        return table

    def paired(self, points: Floats, inputs: Inputs, rows: Ints) -> tuple[Floats, Floats]:
        """The curve (B,) and its gradient (B, p), each parameter vector at a row of its own."""
        if self.caller.mode == "loop":
            values, jacobian = self.gradients(points, inputs)
            return values[np.arange(len(rows)), rows], jacobian[np.arange(len(rows)), :, rows]
        values, jacobian = self.gradients(points, inputs.take((rows, None), 1))
        return values[:, 0], jacobian[:, :, 0]

    def kinked(self, point: Floats, inputs: Inputs) -> bool:
        """Whether the gradient can jump. A function of unknown form is tried near ``point``."""
        if self.program.kinked is not None:
            return self.program.kinked
        line = np.linspace(-1, 1, 65)[:, None] * np.linspace(0.3, 0.6, len(point))
        values = self.values(point + line * np.where(point == 0, 1.0, point), inputs)
        # A quarter of the step leaves 1/256 of a smooth fourth difference, and 1/4 at a kink.
        with np.errstate(invalid="ignore"):
            fine, coarse = (abs(np.diff(part, 4, axis=0)).max(0) for part in (values, values[::4]))
            return bool((fine > coarse / 24 + 1e-7 * abs(values).max(axis=0)).any())

    def _run(self, parameters: Iterable[Any], inputs: Inputs, keys: tuple[int, ...]) -> list[Any]:
        return self.program.replay(keys)((self.caller, *parameters, *inputs.parts))


def build_curve(program: Program, reader: ColumnReader, point: Sequence[float]) -> Curve:
    """A curve on the fitted rows, run in the fastest way that gives right answers near ``point``.

    A user's function is given arrays that carry derivatives if it can take them, else plain
    batches, else one parameter vector at a time.
    """
    parts = [_read_part(reader, node, numeric=numeric) for node, numeric in program.parts.items()]
    inputs, sizes = Inputs(tuple(parts), len(reader.design.rows)), [abs(x) or 1.0 for x in point]

    def calling(mode: str) -> Curve:
        return Curve(program, Caller(reader.functions, sizes, mode), reader, inputs)

    exact = calling("exact")
    if not program.calls_user:
        return exact
    reference, probes = calling("loop"), np.outer([1.0, 1.001, 0.999], point)
    try:
        calling("strict").values(probes[:1], inputs)
        expected = reference.values(probes, inputs)
    except SmallSampleError:
        raise
    except Exception as error:
        raise InputError(f"The model function failed: {type(error).__name__}: {error}") from error
    candidates = (exact, calling("batch"))
    return next((one for one in candidates if _agrees(one, probes, inputs, expected)), reference)


def _read_part(reader: ColumnReader, node: Node, *, numeric: bool) -> Any:
    values = reader.read(node)
    if numeric and values.dtype == object:
        raise DataError(
            f"{deparse(node)} is text or a factor, and the curve does arithmetic on it. "
            "Compare it with a level, or index a parameter by it, as in Vm[group]."
        )
    if values.ndim and values.shape != reader.design.rows.shape:
        raise FormulaError(f"{deparse(node)} must give one value for each row.")
    return values if values.ndim else values[()]


def _agrees(curve: Curve, probes: Floats, inputs: Inputs, expected: Floats) -> bool:
    rows = np.linspace(0, inputs.rows - 1, len(probes)).astype(np.int64)
    try:
        found = curve.values(probes, inputs), curve.gradients(probes, inputs)[0]
        paired = curve.paired(probes, inputs, rows)[0]
    except Exception:  # whatever a function raises, it cannot be called in this way
        return False
    return all(np.allclose(one, expected, rtol=1e-9, atol=0) for one in found) and np.allclose(
        paired, expected[np.arange(len(probes)), rows], rtol=1e-9, atol=0
    )
