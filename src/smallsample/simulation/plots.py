"""Pictures of a coverage study."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smallsample.core.plotting import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEYS = ["estimator", "interval"]
_LABELS = {"coverage": "Coverage", "length": "Mean length", "bias": "Bias"}
_ALL = "all together"


def by_term(table: pd.DataFrame, kind: str, reference: float | None, ax: Axes | None) -> Axes:
    """A dot and an error bar for each procedure, grouped by term."""
    if kind == "coverage" and table["term"].nunique() > 1:
        table = pd.concat([table, together(table, kind)])
    terms, groups = list(dict.fromkeys(table["term"])), list(_procedures(table))
    ax = axes(ax, size=(7.2, min(1.6 + len(terms) * (0.25 + 0.12 * len(groups)), 12)))
    for number, (label, rows) in enumerate(groups):
        shift = 0.7 * ((number + 0.5) / len(groups) - 0.5)
        places = [terms.index(term) + shift for term in rows["term"]]
        ax.errorbar(rows[kind], places, xerr=2 * rows[f"{kind}_error"], fmt="o", ms=4, label=label)
    if reference is not None:
        ax.axvline(reference, color="0.6", linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(terms)), [literal(term) for term in terms])
    ax.set(ylim=(len(terms) - 0.5, -0.5), xlabel=f"{_LABELS[kind]}, with two Monte Carlo errors")
    return _with_legend(ax)


def together(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """One row a procedure: its simultaneous coverage, or the mean of its lengths or biases."""
    source = "simultaneous" if kind == "coverage" else kind
    means = table.groupby(_KEYS, sort=False)[[source, f"{source}_error"]].mean()
    return means.set_axis([kind, f"{kind}_error"], axis="columns").reset_index().assign(term=_ALL)


def along_curve(
    table: pd.DataFrame,
    covariate: pd.Series[float],
    kind: str,
    reference: float | None,
    ax: Axes | None,
) -> Axes:
    """A line for each band over its covariate; the legend gives the simultaneous coverage."""
    ax, places = (
        axes(ax, size=(7.6, 4.2)),
        dict(zip(table["term"].unique(), covariate, strict=False)),
    )
    for label, rows in _procedures(table):
        along, spread = rows["term"].map(places), 2 * rows[f"{kind}_error"]
        ax.plot(along, rows[kind], label=f"{label} ({rows['simultaneous'].iloc[0]:.3f})")
        ax.fill_between(along, rows[kind] - spread, rows[kind] + spread, alpha=0.15)
    if reference is not None:
        ax.axhline(reference, color="0.6", linewidth=0.8, zorder=0)
    ax.set(xlabel=literal(covariate.name), ylabel=f"{_LABELS[kind]} at each point")
    return _with_legend(ax, "Simultaneous coverage")


def shortness(table: pd.DataFrame, each: pd.DataFrame, term: str, ax: Axes | None) -> Axes:
    """The share of intervals that contain each value around the truth."""
    ax, centre = axes(ax, size=(7.2, 4.2)), each[each["term"] == term]
    centre = centre.assign(distance=0.0, contains=centre["coverage_if_made"])
    for label, rows in _procedures(pd.concat([table[table["term"] == term], centre])):
        order = np.argsort(rows["distance"].to_numpy())
        ax.plot(rows["distance"].iloc[order], rows["contains"].iloc[order], ".-", label=label)
    ax.set(xlabel=f"Distance from the true {literal(term)}", ylim=(0, 1.02))
    ax.set_ylabel("Share of intervals that contain the value")
    ax.locator_params(axis="x", nbins=5)
    return _with_legend(ax)


def _procedures(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for names, rows in table.groupby(_KEYS, sort=False):
        yield literal(", ".join(map(str, names))), rows


def _with_legend(ax: Axes, title: str | None = None) -> Axes:
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return ax
