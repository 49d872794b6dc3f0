"""Seeded property tests: changes to the data that must leave the answers alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smallsample as ss

pytestmark = pytest.mark.filterwarnings("ignore::smallsample.errors.SmallSampleWarning")
seeded = settings(derandomize=True, max_examples=12, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)

FORMULA = "cbind(yes, no) ~ x + g"
FITTERS = {
    "logistf": ss.firth,
    "ml": ss.glm,
    "probit": lambda formula, data: ss.glm(formula, data, link="probit"),
    "brglm2": lambda formula, data: ss.glm(formula, data, link="probit", method="firth"),
    "cauchy": lambda formula, data: ss.glm(formula, data, method="cauchy"),
}
every_fitter = pytest.mark.parametrize("fitter", FITTERS.values(), ids=FITTERS)


def table_of(seed):
    rng = np.random.default_rng(seed)
    x, trials = rng.uniform(-1, 1, 15), rng.integers(1, 4, 15)
    yes = rng.binomial(trials, 1 / (1 + np.exp(1 - 2 * x)))
    return pd.DataFrame({"x": x, "g": list("abc") * 5, "yes": yes, "no": trials - yes})


def numbers(fit):
    return fit.to_frame().set_index("term")


def assert_same(first, second):
    np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-7)


@every_fitter
@seeded
@given(seed=seeds)
def test_row_order(fitter, seed):
    table = table_of(seed)
    shuffled = table.sample(frac=1, random_state=seed)
    assert_same(numbers(fitter(FORMULA, shuffled)), numbers(fitter(FORMULA, table)))


# The Cauchy prior's scale depends on the rows as they are given, as it does in R.
@pytest.mark.parametrize("name", sorted(set(FITTERS) - {"cauchy"}))
@seeded
@given(seed=seeds)
def test_grouped_against_single_rows(name, seed):
    table = table_of(seed)
    rows = table.loc[table.index.repeat(table.yes + table.no)]
    rows = rows.assign(y=rows.groupby(level=0).cumcount() < rows.yes)
    assert_same(numbers(FITTERS[name]("y ~ x + g", rows)), numbers(FITTERS[name](FORMULA, table)))


@every_fitter
@seeded
@given(seed=seeds, power=st.integers(-8, 8))
def test_a_rescaled_column(fitter, seed, power):
    table = table_of(seed)
    scaled = numbers(fitter(FORMULA, table.assign(x=table.x * 10.0**power)))
    scaled.loc["x", ["estimate", "std_error", "lower", "upper"]] *= 10.0**power
    assert_same(scaled, numbers(fitter(FORMULA, table)))


@every_fitter
@seeded
@given(seed=seeds)
def test_swapped_outcomes(fitter, seed):
    table = table_of(seed)
    swapped = numbers(fitter("cbind(no, yes) ~ x + g", table))
    mirrored = swapped[["estimate", "std_error", "upper", "lower", "p_value"]] * [-1, 1, -1, -1, 1]
    assert_same(mirrored, numbers(fitter(FORMULA, table)))


@every_fitter
@seeded
@given(seed=seeds)
def test_intervals_are_nested(fitter, seed):
    fit = fitter(FORMULA, table_of(seed))
    wide, middle, narrow = (fit.conf_int(alpha) for alpha in (0.001, 0.05, 0.5))
    ends = np.array(
        [wide.lower, middle.lower, narrow.lower, narrow.upper, middle.upper, wide.upper]
    )
    assert (ends[:-1] <= ends[1:]).all()
