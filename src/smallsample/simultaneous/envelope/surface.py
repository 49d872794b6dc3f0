"""A fitted curve on a grid, as a function of its parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from smallsample.core.types import Bools, Floats, Ints
from smallsample.models.nonlinear.curve import Curve, Inputs
from smallsample.models.nonlinear.region import Region, blocks


@dataclasses.dataclass(frozen=True)
class Surface:
    """The curve at ``size`` grid points. ``scale`` is its usual magnitude."""

    size: int
    scale: float
    values: Callable[[Floats], Floats]  # (B, p) -> (B, size)
    paired: Callable[[Floats, Ints], tuple[Floats, Floats]]  # each vector at one grid point

    def records(self, points: Floats) -> tuple[Floats, Ints]:
        """The greatest of minus and plus the curve (size, 2) over points, and which gives each."""
        best = np.full((self.size, 2), -np.inf)
        holders, seen = np.zeros((self.size, 2), dtype=np.int64), 0
        for block in blocks(points, self.size) if len(points) else ():
            values = self.values(block)
            for side, signed in enumerate((-values, values)):
                signed = np.where(np.isnan(signed), -np.inf, signed)
                top = signed.max(axis=0)
                higher = top > best[:, side]
                best[higher, side] = top[higher]
                holders[higher, side] = seen + signed.argmax(axis=0)[higher]
            seen += len(block)
        return best, holders


@dataclasses.dataclass(frozen=True)
class Task:
    """A curve and the region that its envelope is taken over."""

    region: Region
    surface: Surface
    estimate: Floats  # (m,)
    names: tuple[str, ...] | None = None  # of the coordinates, if the region may be unbounded
    back: Floats | None = None  # (p, p), from the coordinates to the coefficients, if they differ
    convex: bool = False  # the curve is linear and the region convex, so local maxima are global
    endless: Bools | None = None  # (m, 2): for separated data, which limits are infinite
    notes: tuple[str, ...] = ()


def linear_surface(matrix: Floats, offset: Floats) -> Surface:
    """The linear predictor ``matrix @ parameters + offset``."""

    def paired(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        return np.einsum("bi,bi->b", points, matrix[rows]) + offset[rows], matrix[rows]

    return Surface(len(matrix), 1.0, lambda points: points @ matrix.T + offset, paired)


def curve_surface(curve: Curve, inputs: Inputs, scale: float) -> Surface:
    """A nonlinear curve at prepared rows."""
    return Surface(
        inputs.rows,
        scale,
        lambda points: curve.values(points, inputs),
        lambda points, rows: curve.paired(points, inputs, rows),
    )
