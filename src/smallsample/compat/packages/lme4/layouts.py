"""How lme4 prints a fit, its summary and its variances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import printing
from smallsample.compat.calls import broken, formula_text, written
from smallsample.compat.fits import Model
from smallsample.compat.packages.stats.layouts import abbreviate, correlation_of
from smallsample.compat.printing import format_numbers, grid_text, rounded, short_digits
from smallsample.models.clustered.effects_fit import EffectsFit
from smallsample.models.fit import Fit

_TITLE = "Generalized linear mixed model fit by maximum likelihood"
_SINGULAR = "boundary (singular) fit: see help('isSingular')"
_MOST_CORRELATED = 12
_SHOWN = {
    "data": "   Data",
    "weights": "Weights",
    "offset": " Offset",
    "control": "Control",
    "subset": " Subset",
}


def criteria(fit: Fit) -> dict[str, float]:
    """The figures that lme4 prints for comparing fits."""
    return {"AIC": fit.aic, "BIC": fit.bic, "logLik": fit.llf, "deviance": -2 * fit.llf}


def group_sizes(fit: EffectsFit) -> "pd.Series[int]":
    """The number of clusters of each grouping."""
    return pd.Series({term.term.group: len(term.clusters.labels) for term in fit.random_design})


def fit_text(model: Model) -> str:
    """What ``print`` shows."""
    fit, digits = model.reported, short_digits()
    return "\n".join(
        [
            *_heading(model, hidden="control"),
            _criteria_text(fit, 4),
            *_random_lines(fit, ("Std.Dev.",), digits),
            "Fixed Effects:",
            printing.vector_text(fit.params[~fit.aliased], digits, gap=2),
            *_warning_lines(fit),
        ]
    )


def summary_text(summary: Any, correlation: bool | None) -> str:
    """What ``summary`` shows."""
    fit, digits = summary.reported, short_digits()
    lines = [*_heading(summary.of), "", _criteria_text(fit, 1), ""]
    lines += ["Scaled residuals: ", printing.quantiles_text(summary.residuals), ""]
    lines += [*_random_lines(fit, ("Variance", "Std.Dev."), digits), "", "Fixed effects:"]
    lines.append(printing.coefficients_text(summary.coefficients, zapped=[2]))
    count = len(summary.coefficients)
    if count > 1 and (correlation or (correlation is None and count <= _MOST_CORRELATED)):
        lines += ["", "Correlation of Fixed Effects:", _correlation_text(summary.vcov)]
    return "\n".join([*lines, *_warning_lines(fit), *[_SINGULAR] * fit.singular])


def _heading(model: Model, hidden: str = "") -> list[str]:
    fit, given = model.native, model.call.arguments
    adaptive = f"Adaptive\n  Gauss-Hermite Quadrature, nAGQ = {fit.nodes}"
    rule = "Laplace\n  Approximation" if fit.nodes == 1 else adaptive
    lines = [f"{_TITLE} ({rule}) [glmerMod]"]
    lines += [f" Family: {fit.family}  ( {fit.link} )", "Formula:"]
    for piece in broken(formula_text(given["formula"])).split("\n"):
        lines[-1] += " "
        if len(lines[-1]) + len(piece) > printing.WIDTH:
            lines.append("")
        lines[-1] += piece
    shown = (name for name in _SHOWN if name != hidden and given.get(name) is not None)
    return [*lines, *(f"{_SHOWN[name]}: {written(name, given[name])}" for name in shown)]


def _criteria_text(fit: EffectsFit, places: int) -> str:
    figures = criteria(fit)
    cells = dict(zip(figures, format_numbers(rounded(list(figures.values()), places)), strict=True))
    return printing.vector_text(cells | {"df.resid": str(fit.df_resid)})


def _random_lines(fit: EffectsFit, shown: Sequence[str], digits: int) -> list[str]:
    groups = "; ".join(f"{group}, {count}" for group, count in group_sizes(fit).items())
    table = variances_text(fit.random_covariances, shown, digits)
    return ["Random effects:", table, f"Number of obs: {len(fit.design.rows)}, groups:  {groups}"]


def _warning_lines(fit: EffectsFit) -> list[str]:
    if not (count := int(fit.aliased.sum())):
        return []
    what = "column / coefficient" if count == 1 else "columns / coefficients"
    return [
        "fit warnings:",
        f"fixed-effect model matrix is rank deficient so dropping {count} {what}",
    ]


def variances_text(
    covariances: Mapping[str, pd.DataFrame],
    shown: Sequence[str],
    digits: int,
    *,
    fixed: bool = False,
) -> str:
    """The table of the random effects, with the columns ``shown`` and any correlations."""
    variances = np.concatenate([np.diag(table) for table in covariances.values()])
    figures = {"Variance": variances, "Std.Dev.": np.sqrt(variances)}
    width, places = max(map(len, covariances.values())) - 1, max(2, digits - 2)
    rows = []
    for group, table in covariances.items():
        with np.errstate(invalid="ignore"):
            values = rounded(correlation_of(table), places)
        cells = np.reshape(format_numbers(values, nsmall=places, missing="NaN"), table.shape)
        for row, name in enumerate(table.index):
            rows.append([group * (not row), name, *cells[row, :row], *[""] * (width - row)])
    groups, names, *correlations = zip(*rows, strict=True)
    columns: list[tuple[str, Sequence[str]]] = [("Groups", groups), ("Name", names)]
    for heading in shown:
        texts = [f"{value:.{digits}f}" for value in figures[heading]]
        columns.append((heading, texts if fixed else format_numbers(figures[heading], digits)))
    columns += [("Corr" * (not place), column) for place, column in enumerate(correlations)]
    return grid_text([""] * len(rows), columns, right=False)


def _correlation_text(covariance: pd.DataFrame) -> str:
    with np.errstate(invalid="ignore"):
        cells = format_numbers(rounded(correlation_of(covariance), 3), nsmall=3)
    lower = np.where(np.tri(len(covariance), k=-1), np.reshape(cells, covariance.shape), "")[1:]
    names = list(covariance.index)
    columns = zip(abbreviate(names, 6)[:-1], lower.T.tolist(), strict=False)
    return grid_text(abbreviate(names, 11)[1:], columns, right=False)
