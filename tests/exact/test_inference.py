"""Estimates, limits and tests: their defining equations, and their guarantees."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import fisher_exact
from scipy.stats.contingency import odds_ratio

import smallsample as ss
from smallsample.exact import ConditionalDistribution
from smallsample.exact.problem import Problem


def random_laws(count, spread):
    rng = np.random.default_rng(spread)
    for _ in range(count):
        points = np.unique(np.cumsum(rng.choice([1, 1, 2, 500], rng.integers(2, 30))))
        yield ConditionalDistribution(
            points=points,
            log_weight=rng.normal(0, spread, len(points)),
            observed_point=int(rng.choice(points)),
            origin=-3.0,
            step=rng.choice([1, 0.01, 250]),
        )


def tail(law, coefficient, side, share=1.0):
    counted = np.sign(side * (law.points - law.observed_point))
    return law.probabilities(coefficient) @ np.where(counted == 0, share, counted > 0)


@pytest.mark.parametrize("spread", [1, 30, 2000])
def test_figures_solve_their_equations(spread):
    for law in random_laws(60, spread):
        for method, share in (("exact", 1.0), ("mid-p", 0.5)):
            limits = law.conf_int(0.1, method=method)
            for limit, side, end in zip(limits, (1, -1), law.points[[0, -1]], strict=True):
                if law.observed_point == end:
                    assert limit == -side * math.inf
                else:
                    assert tail(law, limit, side, share) == pytest.approx(0.05, rel=1e-6)
        if law.at_boundary:
            side = 1 if law.cmle() == math.inf else -1
            assert law.estimate() == (law.mue(), "mue")
            assert tail(law, law.mue(), side) == pytest.approx(0.5, rel=1e-6)
        else:
            assert law.mean(law.cmle()) == pytest.approx(law.observed, abs=1e-6 * law.step)
            halves = [law.conf_int(0.5, alternative=side) for side in ("greater", "less")]
            assert law.mue() == pytest.approx((halves[0][0] + halves[1][1]) / 2)
            assert tail(law, law.mue(mid_p=True), 1, 0.5) == pytest.approx(0.5, rel=1e-6)


def test_intervals_nest_and_agree_with_their_tests():
    for law in random_laws(60, 2):
        wide, narrow, mid = law.conf_int(0.01), law.conf_int(0.2), law.conf_int(0.2, method="mid-p")
        assert wide[0] <= narrow[0] <= mid[0] < mid[1] <= narrow[1] <= wide[1]
        assert (narrow[0] < 0 < narrow[1]) == (law.p_value() > 0.2)
        assert (mid[0] < 0 < mid[1]) == (law.p_value("mid-p") > 0.2)


def test_coverage_and_size_hold_exactly(osteosarcoma):
    law = ss.exact_logit("cbind(free, n - free) ~ li + sex + aop", osteosarcoma).distribution("aop")
    outcomes = [dataclasses.replace(law, observed_point=int(point)) for point in law.points]
    lower, upper = np.transpose([outcome.conf_int() for outcome in outcomes])
    coverage = [
        law.probabilities(b) @ ((lower <= b) & (b <= upper)) for b in np.arange(-6, 6, 0.02)
    ]
    assert 0.95 <= min(coverage) < 0.96
    for test in ("twice", "probability", "score"):
        p_values = np.array([outcome.p_value(test) for outcome in outcomes])
        assert all(law.probabilities() @ (p_values <= p) <= p * (1 + 1e-9) for p in p_values)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("counts", [[[3, 1], [1, 3]], [[7, 12], [8, 3]], [[40, 2], [25, 60]]])
def test_two_by_two_table_equals_scipy(counts, alternative):
    table = pd.DataFrame(counts, columns=["yes", "no"]).assign(x=[1, 0])
    result = ss.exact_logit(
        "cbind(yes, no) ~ x", table, test="probability", alternative=alternative
    )
    row, known = result.odds_ratios().iloc[0], odds_ratio(counts)
    assert row.p_value == pytest.approx(fisher_exact(counts, alternative).pvalue, rel=1e-10)
    expected = [known.statistic, *known.confidence_interval(alternative=alternative)]
    assert [row.odds_ratio, row.lower, row.upper] == pytest.approx(expected, rel=1e-8)


def test_joint_tests_of_a_factor_are_those_of_its_contingency_table(reference_set):
    table = pd.DataFrame({"arm": list("abc"), "z": [1, 4, 6], "n": [7, 6, 8]})
    joint = ss.exact_logit("cbind(z, n - z) ~ arm", table, joint="arm").joint
    z, n = table["z"].to_numpy(), table["n"].to_numpy()
    none = np.zeros((3, 0), dtype=int)
    tables, weights = reference_set(Problem(z, n, none, none, np.zeros(3), np.zeros(3)))
    own, share = (tables == z).all(axis=1), z.sum() / n.sum()
    pearson = ((tables - n * share) ** 2 / (n * share * (1 - share))).sum(axis=1)
    assert joint.terms == ("armb", "armc")
    assert joint.score == pytest.approx(pearson[own][0] * 20 / 21)
    expected = {"probability": weights <= weights[own], "score": pearson >= pearson[own] - 1e-9}
    for test, extreme in expected.items():
        assert joint.p_values[test] == pytest.approx(weights[extreme].sum() / weights.sum())
