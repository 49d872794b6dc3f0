"""Tests of proportions: given or equal ones, a trend, paired ones, and fitted ones."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from smallsample.core.checks import check_count
from smallsample.core.record import Call
from smallsample.core.types import Floats
from smallsample.errors import DataError, InputError
from smallsample.inference.classical.result import ClassicalTest, caution, p_from_score, tail_of
from smallsample.inference.classical.samples import complete, read_numbers, read_two_way


def _read_trials(x: Any, n: Any, notes: list[str]) -> tuple[Floats, Floats]:
    """Successes and trials. Without ``n``, each row of ``x`` has successes and failures."""
    if n is None:
        if np.shape(x)[-1:] != (2,) or np.ndim(x) > 2:
            raise InputError("Without n, x must have two columns: the successes and the failures.")
        x, failures = (read_numbers("x", column) for column in np.reshape(x, (-1, 2)).T)
        n = x + failures
    x, n = complete(notes, x=read_numbers("x", x), n=read_numbers("n", n))
    if not (len(x) and ((x >= 0) & (x <= n) & (n > 0) & (n < np.inf)).all()):
        raise DataError("Each n must be positive, and each x must lie between 0 and its n.")
    return x, n


def chi_squared_result(
    call: Call, method: str, statistic: float, df: int, name: str = "X-squared", **more: Any
) -> ClassicalTest:
    """A test whose statistic is referred to the chi-squared distribution."""
    more = {"p_value": float(special.chdtrc(df, statistic)), "df": float(df)} | more
    return ClassicalTest(
        call=call, method=method, statistic_name=name, statistic=float(statistic), **more
    )


def proportion_test(
    x: Any, n: Any, null: Any, *, correct: bool, alternative: str, alpha: float
) -> ClassicalTest:
    """Pearson's test of given or equal proportions. Limits are Wilson's for one, Wald's for two."""
    options = {"null": null, "correct": correct, "alternative": alternative, "alpha": alpha}
    call, notes = Call.of("proportion_test", x=x, n=n, **options), list[str]()
    x, n = _read_trials(x, n, notes)
    shares, count, equal = x / n, len(x), null is None and len(x) > 1
    p = (
        np.full(count, x.sum() / n.sum())
        if equal
        else read_numbers("p", 0.5 if null is None else null)
    )
    if not equal and not (len(p) == count and ((p > 0) & (p < 1)).all()):
        raise InputError(f"p must have a value between 0 and 1 for each of {count} groups.")
    gaps, signed = x - n * p, count == 1 + equal
    yates = 0.5 * (correct and count <= 2)
    yates = min(yates, abs(gaps[0])) if signed else yates
    with np.errstate(invalid="ignore"):
        statistic = np.sum((abs(gaps) - yates) ** 2 / (n * p * (1 - p)))
    if (n * np.minimum(p, 1 - p)).min() < 5:
        caution(notes, "Chi-squared approximation may be incorrect: an expected count is below 5.")
    names = ["p"] if count == 1 else [f"prop {place + 1}" for place in range(count)]
    more: dict[str, Any] = {"estimates": dict(zip(names, shares.tolist(), strict=True))}
    more["alternative"] = alternative if signed else "two-sided"
    if signed:
        z = -special.ndtri(tail_of(alpha, alternative)) * np.array([-1, 1])
        if equal:
            reach = z * np.sqrt(shares * (1 - shares) @ (1 / n)) + np.sign(z) * yates * sum(1 / n)
            ends = np.clip(shares[0] - shares[1] + reach, -1, 1)
        else:
            moved = np.clip(shares + np.sign(z) * yates / n, 0, 1)
            reach = z * np.sqrt(moved * (1 - moved) / n + (z / n / 2) ** 2)
            ends = np.where(
                moved == (z > 0), moved, (moved + z**2 / n / 2 + reach) / (1 + z**2 / n)
            )
            more |= {"effect": "p", "null_value": float(p[0])}
        lower = -float(equal) + 0.0 if alternative == "less" else float(ends[0])
        more["limits"] = lower, 1.0 if alternative == "greater" else float(ends[1])
        more["confidence"] = 1 - alpha
        more["p_value"] = p_from_score(np.sign(gaps[0]) * np.sqrt(statistic), alternative)
    kind = f"test for {'equality of' if equal else 'given'} proportions"
    method = f"{count}-sample {'proportions test' if count == 1 else kind} "
    method += f"{'with' if yates else 'without'} continuity correction"
    return chi_squared_result(call, method, statistic, count - equal, notes=tuple(notes), **more)


def binomial_test(x: Any, n: Any, null: float, *, alternative: str, alpha: float) -> ClassicalTest:
    """The exact test of one proportion, with Clopper-Pearson limits. ``df`` has the trials."""
    call = Call.of("binomial_test", x=x, n=n, null=null, alternative=alternative, alpha=alpha)
    counts = np.ravel(_read_trials(x, None if np.size(x) == 2 else n, []))
    if len(counts) != 2 or not np.allclose(counts, counts.round(), 0, 1e-7) or not 0 <= null <= 1:
        raise InputError("x and n must each be one whole number, and p must lie between 0 and 1.")
    found = stats.binomtest(round(counts[0]), round(counts[1]), null, alternative)
    limits, effect = found.proportion_ci(1 - alpha), "probability of success"
    return ClassicalTest(
        call=call,
        method="Exact binomial test",
        p_value=float(found.pvalue),
        statistic_name="number of successes",
        statistic=float(found.k),
        df=float(found.n),
        alternative=alternative,
        effect=effect,
        null_value=float(null),
        estimates={effect: found.k / found.n},
        limits=(float(limits.low), float(limits.high)),
        confidence=1 - alpha,
    )


def trend_test(x: Any, n: Any, scores: Any) -> ClassicalTest:
    """Cochran and Armitage's test that proportions rise or fall along the scores."""
    call = Call.of("trend_test", x=x, n=n, scores=scores)
    (x, n), scores = _read_trials(x, n, []), read_numbers("score", scores)
    if len(scores) != len(x) or not np.ptp(scores) > 0 or not 0 < (p := x.sum() / n.sum()) < 1:
        raise DataError("A trend needs successes, failures, and one score a group, not all equal.")
    centred = scores - scores @ n / n.sum()
    statistic = (centred @ x) ** 2 / (p * (1 - p) * (centred**2 @ n))
    return chi_squared_result(call, "Chi-squared Test for Trend in Proportions", statistic, 1)


def mcnemar_test(x: Any, y: Any, *, correct: bool) -> ClassicalTest:
    """McNemar's test that a square table is symmetric, which is Bowker's beyond 2 by 2."""
    call, notes = Call.of("mcnemar_test", x=x, y=y, correct=correct), list[str]()
    table = read_two_way(x, y, notes).to_numpy()
    if len(table) != table.shape[1]:
        raise DataError("McNemar's test needs a square table, with the same levels on each side.")
    above, below = (side[np.triu_indices(len(table), 1)] for side in (table, table.T))
    corrected = bool(correct and len(table) == 2 and above[0] != below[0])
    if not (above + below).all():
        caution(notes, "Two levels have no discordant pair, so the statistic is not defined.")
    with np.errstate(invalid="ignore"):
        statistic = np.sum((abs(above - below) - corrected) ** 2 / (above + below))
    method = "McNemar's Chi-squared test" + " with continuity correction" * corrected
    return chi_squared_result(
        call, method, statistic, len(above), "McNemar's chi-squared", notes=tuple(notes)
    )


def hosmer_lemeshow(events: Any, risks: Any, groups: int) -> ClassicalTest:
    """Hosmer and Lemeshow's (1980) test, in groups that are cut at quantiles of the risks."""
    call, notes = Call.of("hosmer_lemeshow", events=events, risks=risks, groups=groups), list[str]()
    y, p = complete(notes, x=read_numbers("x", events), y=read_numbers("y", risks))
    if not (len(y) and np.isin(y, (0, 1)).all() and ((p >= 0) & (p <= 1)).all()):
        raise DataError("x must hold outcomes of 0 or 1, and y their fitted probabilities.")
    cuts = np.quantile(p, np.arange(1, check_count("g", groups, minimum=3)) * (1 / groups))
    rows = pd.DataFrame({"y0": 1 - y, "y1": y, "yhat0": 1 - p, "yhat1": p})
    sums = rows.groupby(np.searchsorted(cuts[cuts > p.min()], p)).sum().reset_index(drop=True)
    if len(sums) < 3:
        raise DataError("The fitted probabilities fall into fewer than 3 groups.")
    if len(sums) < groups:
        caution(notes, f"Ties in the fitted probabilities leave {len(sums)} groups of {groups}.")
    observed, expected = sums[["y0", "y1"]], sums[["yhat0", "yhat1"]]
    statistic = ((expected - observed.to_numpy()) ** 2 / expected).to_numpy().sum()
    method = "Hosmer and Lemeshow goodness of fit (GOF) test"
    tables = {"observed": observed, "expected": expected}
    return chi_squared_result(
        call, method, statistic, len(sums) - 2, notes=tuple(notes), tables=tables
    )
