"""Tests of what a linear model assumes: one variance, independence, its scale, and no outliers."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, linalg, optimize, special, stats

from smallsample.core.record import Call
from smallsample.core.types import Floats
from smallsample.errors import DataError, InputError
from smallsample.inference.classical.proportions import chi_squared_result
from smallsample.inference.classical.result import ClassicalTest, p_from_tails, tail_of
from smallsample.inference.classical.samples import (
    check_enough,
    check_finite,
    read_groups,
    read_numbers,
    read_samples,
)
from smallsample.inference.tables import Test, chi_squared
from smallsample.inference.working import Working
from smallsample.models.fit import Fit
from smallsample.numerics.quantiles import single_tail


def levene(values: Any, groups: pd.DataFrame, centre: str) -> tuple[Test, int]:
    """Levene's F test about each group's ``"median"`` or ``"mean"``, and its residual df."""
    table = groups.reset_index(drop=True).assign(**{"(value)": read_numbers("y", values)}).dropna()
    cells = table.groupby(list(groups.columns), observed=True)["(value)"]
    samples = [own.to_numpy() for _, own in cells]
    if not 1 < len(samples) < len(table):
        raise DataError("Levene's test needs at least two groups, and more rows than groups.")
    found = stats.levene(*samples, center="mean" if centre == "mean" else "median")
    return Test(len(samples) - 1, found.statistic, found.pvalue), len(table) - len(samples)


def variances_test(x: Any, groups: Any, *, ranks: bool) -> ClassicalTest:
    """Bartlett's test of equal variances, or with ``ranks`` that of Fligner and Killeen."""
    call, notes = Call.of("variances_test", x=x, groups=groups, ranks=ranks), list[str]()
    samples = list(read_groups(x, groups, notes).values())
    check_finite(*samples)
    if not (any if ranks else all)(map(np.ptp, samples)):
        raise DataError("The values within a group are constant, or it has only one.")
    statistic = (stats.fligner if ranks else stats.bartlett)(*samples).statistic
    method = f"{'Fligner-Killeen' if ranks else 'Bartlett'} test of homogeneity of variances"
    name = "Fligner-Killeen:med chi-squared" if ranks else "Bartlett's K-squared"
    return chi_squared_result(call, method, statistic, len(samples) - 1, name, notes=tuple(notes))


def variance_ratio(x: Any, y: Any, null: float, *, alternative: str, alpha: float) -> ClassicalTest:
    """The F test of the ratio of two variances."""
    call = Call.of("variance_ratio", x=x, y=y, null=null, alternative=alternative, alpha=alpha)
    samples = read_samples(x, y, False, notes := list[str]())
    check_enough(samples, 2)
    check_finite(*samples)
    if len(samples) < 2 or not np.ptp(samples[1]) or not null > 0:
        raise InputError("The F test needs a second sample that varies, and a positive ratio.")
    ratio, effect = float(samples[0].var(ddof=1) / samples[1].var(ddof=1)), "ratio of variances"
    above, below = (len(sample) - 1.0 for sample in samples)
    law, tail = stats.f(above, below), tail_of(alpha, alternative)
    return ClassicalTest(
        call=call,
        notes=tuple(notes),
        method="F test to compare two variances",
        p_value=p_from_tails(law.cdf(ratio / null), law.sf(ratio / null), alternative),
        statistic_name="F",
        statistic=ratio / null,
        df=above,
        df_denominator=below,
        alternative=alternative,
        effect=effect,
        null_value=float(null),
        estimates={effect: ratio},
        limits=(
            0.0 if alternative == "less" else float(ratio / law.isf(tail)),
            np.inf if alternative == "greater" else float(ratio / law.ppf(tail)),
        ),
        confidence=1 - alpha,
    )


def variance_score(working: Working, columns: Floats) -> Test:
    """Cook and Weisberg's (1983) score test that the variance changes along some columns."""
    squares = working.pearson**2 / np.mean(working.pearson**2)
    centred = (columns - columns.mean(axis=0)) * (np.ptp(columns, axis=0) > 0)
    slopes, _, rank, _ = np.linalg.lstsq(centred, squares, rcond=None)
    if not rank:
        raise InputError("The variance needs a term to change along, and these are constant.")
    return chi_squared(int(rank), float(np.sum((centred @ slopes) ** 2) / 2))


def breusch_pagan(fit: Fit, *, studentised: bool = True) -> ClassicalTest:
    """Whether the variance of a least-squares fit changes along the model's columns."""
    from statsmodels.stats.diagnostic import het_breuschpagan

    matrix = fit.design.matrix[:, fit.estimated]
    if fit.design.weights is not None or not fit.design.intercept or matrix.shape[1] < 2:
        raise InputError("The Breusch-Pagan test needs an intercept, a covariate and no weights.")
    statistic, p_value, *_ = het_breuschpagan(fit.residuals("response"), matrix, studentised)
    return ClassicalTest(
        call=Call.of("breusch_pagan", fit=fit, studentised=studentised),
        method=f"{'studentized ' * studentised}Breusch-Pagan test",
        statistic_name="BP",
        statistic=float(statistic),
        df=matrix.shape[1] - 1,
        p_value=float(p_value),
    )


def durbin_watson(fit: Fit, alternative: str, *, exact: bool) -> ClassicalTest:
    """The test of autocorrelation, exact for normal errors or from the statistic's two moments."""
    working = Working.of(fit, "The Durbin-Watson test")
    (count, width), residuals = working.basis.shape, working.residuals
    if fit.design.weights is not None or count < width + 2 or not residuals.any():
        raise InputError("The Durbin-Watson test needs no weights, and residuals with 2 df.")
    statistic = float(np.sum(np.diff(residuals) ** 2) / (residuals @ residuals))
    if exact:
        steps = np.diff(linalg.null_space(working.basis.T), axis=0)
        weights = np.linalg.eigvalsh(steps.T @ steps) - statistic
        small, large = _chance_positive(-weights), _chance_positive(weights)
    else:
        steps, spare = np.diff(working.basis, axis=0), count - width
        bends = np.diff(steps, axis=0, prepend=0, append=0)
        mean = (2 * count - 2 - np.sum(steps**2)) / spare
        squares = 6 * count - 8 - 2 * np.sum(bends**2) + np.sum((steps.T @ steps) ** 2)
        score = (statistic - mean) / np.sqrt(2 * (squares / spare - mean**2) / (spare + 2))
        small, large = special.ndtr([score, -score])
    return ClassicalTest(
        call=Call.of("durbin_watson", fit=fit, alternative=alternative, exact=exact),
        method="Durbin-Watson test",
        statistic_name="DW",
        statistic=statistic,
        p_value=p_from_tails(large, small, alternative),
        alternative=alternative,
        effect="autocorrelation",
        null_value=0.0,
    )


def _chance_positive(weights: Floats) -> float:
    """The chance that a weighted sum of squared normals is positive.

    Its generating function is inverted through the saddle point, which keeps a small chance exact.
    """
    if weights.max() <= 0:
        return 0.0
    weights = weights / weights.max()

    def height(s: complex) -> Any:
        return -np.log(1 - s * weights).sum() / 2 - np.log(s)

    saddle = optimize.minimize_scalar(height, bounds=(0, 1), method="bounded")
    area = integrate.quad(lambda t: np.exp(height(saddle.x + 1j * t) - saddle.fun).real, 0, np.inf)
    return float(area[0] * np.exp(saddle.fun) / np.pi)


def box_cox(fit: Fit, powers: Floats) -> Floats:
    """The profile log-likelihood of each power of the response, less a constant."""
    y, basis = fit.outcome.y, Working.of(fit, "The Box-Cox profile").basis
    if fit.design.weights is not None or fit.design.offset.any() or y.min() <= 0:
        raise InputError("Box-Cox powers need a positive response, and no weights or offset.")
    changed = special.boxcox(y[:, None] / stats.gmean(y), powers)
    squares = np.sum((changed - basis @ (basis.T @ changed)) ** 2, axis=0)
    return np.asarray(-len(y) / 2 * np.log(squares))


def outliers(working: Working, df: float | None) -> pd.DataFrame:
    """Each row's studentised residual, largest first, with its p-value and Bonferroni's bound."""
    residuals = working.by_row(working.studentised).dropna().sort_values(key=abs, ascending=False)
    p_values = 2 * single_tail(residuals.abs(), df)
    return pd.DataFrame(
        {"residual": residuals, "p_value": p_values, "bound": p_values * len(p_values)}
    )


def normal_scores(values: Floats) -> Floats:
    """The normal quantile that each value is drawn against; NaN for one that is missing."""
    ranks = pd.Series(values).rank(method="first")
    shift = 3 / 8 if ranks.count() <= 10 else 1 / 2
    return np.asarray(special.ndtri((ranks - shift) / (ranks.count() + 1 - 2 * shift)))
