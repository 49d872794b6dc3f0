"""Pictures of designs and intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smallsample.core.checks import check_choice
from smallsample.core.plotting import axes, literal, panels
from smallsample.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smallsample.prior.design import CIUUPIDesign

KINDS = ("b", "s", "coverage", "length")


def plot_design(design: CIUUPIDesign, kind: str, ax: Any) -> Any:
    """Draw one curve of a design, or all four."""
    if check_choice("kind", kind, (*KINDS, "all")) != "all":
        return _draw(design, kind, axes(ax))
    grid = panels(2, 2, size=(8.0, 5.6)) if ax is None else list(np.ravel(ax))
    if len(grid) != len(KINDS):
        raise InputError("To draw all four curves, ax must hold four axes; or choose one kind.")
    return [_draw(design, name, panel) for name, panel in zip(KINDS, grid, strict=True)]


def _draw(design: CIUUPIDesign, kind: str, ax: Axes) -> Axes:
    at = np.linspace(0, design.settings.gamma_max + (0 if kind in ("b", "s") else 2), 241)
    if kind in ("b", "s"):
        ax.plot(at, design.b(at) if kind == "b" else design.s(at))
        ax.plot(design.knots, design.to_frame()[kind], "o", color="C0", markersize=3)
        ax.set(xlabel="$x$", ylabel=f"${kind}(x)$")
    elif kind == "coverage":
        ax.plot(at, design.coverage(at))
        ax.set(xlabel=r"$|\gamma|$", ylabel="Coverage")
        ax.ticklabel_format(axis="y", useOffset=False)
    else:
        ax.plot(at, design.scaled_length(at) ** 2)
        ax.set(xlabel=r"$|\gamma|$", ylabel="Squared scaled expected length")
    usual = {"b": 0.0, "s": design.critical_value, "coverage": 1 - design.alpha, "length": 1.0}
    ax.axhline(usual[kind], color="0.6", linewidth=0.8, linestyle="--")
    if kind == "coverage":  # so that a rounding error does not fill the panel
        low, high = ax.get_ylim()
        margin = 1e-3 * design.alpha
        ax.set_ylim(min(low, usual[kind] - margin), max(high, usual[kind] + margin))
    return ax


def plot_intervals(table: pd.DataFrame, label: str, ax: Axes | None) -> Axes:
    """Draw the rows of a table of intervals. An infinite limit runs to the edge."""
    ax = axes(ax, size=(6.4, 2.4))
    values = table[["estimate", "lower", "upper"]].to_numpy()
    finite = values[np.isfinite(values)]
    margin = 0.1 * np.ptp(finite)
    left, right = finite.min() - margin, finite.max() + margin
    rows = np.arange(len(table))
    colours = ["C0" if name == "prior" else "0.5" for name in table["interval"]]
    ax.hlines(rows, values[:, 1].clip(left, right), values[:, 2].clip(left, right), colours)
    ax.scatter(values[:, 0], rows, c=colours, s=16)
    for edge, side, marker in ((left, 1, "<"), (right, 2, ">")):
        unbounded = rows[np.isinf(values[:, side])]
        ax.plot(np.full(len(unbounded), edge), unbounded, marker, color="0.2", clip_on=False)
    ax.set_yticks(rows, list(table["method"] + ", " + table["interval"]))
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5), xlabel=literal(label))
    return ax
