"""R's six diagnostic pictures of an ``lm`` or ``glm`` fit, and ``qqnorm``."""

from typing import Any

import numpy as np
from scipy import special

from smallsample.compat import generics
from smallsample.compat.arguments import listed
from smallsample.compat.fits import LinearModel
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.packages.stats.lms import Lm
from smallsample.compat.results import RList
from smallsample.compat.signatures import r_function, r_method
from smallsample.core.checks import check_choice, require
from smallsample.core.plotting import axes, literal, tiles
from smallsample.inference.assumptions import normal_scores
from smallsample.inference.classical.samples import read_numbers
from smallsample.inference.working import Working

# Each picture's title, and what it has across and up.
_PICTURES = {
    1: ("Residuals vs Fitted", "Predicted values", "Pearson residuals"),
    2: ("Normal Q-Q", "Theoretical quantiles", "Standardized residuals"),
    3: ("Scale-Location", "Predicted values", "Root of absolute standardized residuals"),
    4: ("Cook's distance", "Row", "Cook's distance"),
    5: ("Residuals vs Leverage", "Leverage", "Standardized residuals"),
    6: ("Cook's distance vs Leverage", "Leverage / (1 - leverage)", "Cook's distance"),
}


@r_method(generics.plot, Lm, Glm, swallows=("ask", "las", "pch", "col", "cex"))
def _plot(x: LinearModel, which: Any = (1, 2, 3, 5), *, id_n: int = 3) -> Any:
    """One panel for each of ``which``, with the ``id_n`` most extreme rows labelled."""
    chosen = [int(check_choice("which", str(n), [*map(str, _PICTURES)])) for n in listed(which)]
    fit = x.reported
    working = Working.of(fit, "plot()")
    scaled, count = working.standardised(working.pearson), len(working.pearson)
    values = {
        "Predicted values": fit.linear_predictor()[fit.outcome.weights > 0],
        "Pearson residuals": working.pearson,
        "Theoretical quantiles": normal_scores(scaled),
        "Standardized residuals": scaled,
        "Root of absolute standardized residuals": np.sqrt(np.abs(scaled)),
        "Row": np.arange(1, count + 1),
        "Cook's distance": working.cooks_distance,
        "Leverage": working.leverage,
        "Leverage / (1 - leverage)": working.leverage / working.slack,
    }
    panels = tiles(len(chosen))
    for ax, number in zip(panels, chosen, strict=True):
        title, across, up = _PICTURES[number]
        ax.plot(values[across], values[up], "o", fillstyle="none")
        if number == 2:
            ax.axline((0, 0), slope=1, color="0.7", linewidth=0.8)
        else:
            ax.axhline(0, color="0.7", linewidth=0.8)
        sizes = working.cooks_distance if number > 3 else np.abs(values[up])
        for row in np.argsort(-sizes)[:id_n]:
            ax.annotate(literal(working.matrix.index[row]), (values[across][row], values[up][row]))
        ax.set(title=title, xlabel=across, ylabel=up)
    return panels


@r_function(usage="y, *, main, plot_it", swallows=("xlab", "ylab", "pch", "col", "cex", "las"))
def qqnorm(y: Any, main: str = "Normal Q-Q Plot", plot_it: bool = True) -> RList:
    """Draw values ``y`` against their normal scores ``x``, and return both."""
    scores = normal_scores(y := read_numbers("y", y))
    if plot_it:
        (ax := axes()).plot(scores, y, "o", fillstyle="none")
        ax.set(title=literal(main), xlabel="Theoretical quantiles", ylabel="Sample quantiles")
    return RList({"x": scores, "y": y})


@r_function(swallows=("col", "lty", "lwd"))
def qqline(y: Any) -> Any:
    """Add the line through the quartiles to the current plot."""
    ends = zip(
        special.ndtri([0.25, 0.75]), np.nanquantile(read_numbers("y", y), [0.25, 0.75]), strict=True
    )
    ax = require("matplotlib.pyplot", extra="plot", purpose="Plotting").gca()
    ax.axline(*ends, color="0.4", linewidth=0.8)
    return ax
