"""Tests and limits on data so few that the approximate likelihood has several maxima."""

import numpy as np
import pandas as pd
import pytest

import smallsample as ss
from smallsample.errors import AccuracyWarning


def table(clusters, x, y):
    return pd.DataFrame({"id": list(clusters), "x": np.array(x) / 10, "y": list(map(int, y))})


def test_a_limit_follows_the_highest_branch():
    """The branch of the estimate gives -1.048, where another branch has p = 0.24."""
    x = [-1, -23, 16, -2, 8, 4, 6, -1, 1, 1, 6, 10, 17, -10, 12]
    fit = ss.glmm(
        "y ~ x + (x | id)", table("aaaabbbccccdeef", x, "120201100011014"), family="poisson"
    )
    limits = fit.conf_int()
    assert limits["lower"].iloc[0] == pytest.approx(-2.182, abs=1e-3)
    for name, limit in limits.stack().droplevel(1).items():
        assert fit.test({name: limit}).p_value == pytest.approx(0.05, abs=1e-6)


def test_a_fit_above_the_maximum_is_announced():
    x = [-8, -1, 1, -7, -12, 10, -8, 14, -29, 7, 9, -1, 17, 1, 0, -6, 3, -16, 15, -1]
    fit = ss.glmm("y ~ x + (x || id)", table("aaaabccccccdddefgggh", x, "00001001000011000000"))
    with pytest.warns(ss.SmallSampleWarning) as caught:
        assert np.isnan(fit.test({"x": 2.4}).statistic)
        assert "only a local maximum" in fit.summary()
    assert any("only a local maximum" in str(item.message) for item in caught)


@pytest.mark.filterwarnings("ignore::smallsample.errors.AccuracyWarning")
@pytest.mark.parametrize("random", ["(1 | g)", "(0 + one | g)"])
@pytest.mark.parametrize(
    ("counts", "found", "words"),
    [([0, 0, 3, 3, 1, 2], True, "are rough"), ([0, 0, 0, 3, 3, 3, 3, 2], False, "breaks down")],
)
def test_a_large_limit_of_a_deviation_is_flagged(random, counts, found, words):
    data = pd.DataFrame({"z": counts, "g": range(len(counts)), "one": 1.0})
    fit = ss.glmm(f"cbind(z, 3 - z) ~ {random}", data, nodes=1)
    with pytest.warns(AccuracyWarning) as caught:
        upper = fit.variance_components(0.005 if found else 0.05)["upper"].iloc[0]
        assert words in " ".join(fit.remarks())
    assert np.isfinite(upper) == found and any(words in str(item.message) for item in caught)


def test_large_effects_that_the_data_determine_raise_no_doubt():
    data = pd.DataFrame({"count": [20, 300, 9000], "g": range(3), "one": 1.0})
    fit = ss.glmm("count ~ (0 + one | g)", data, family="poisson")
    assert 25 < fit.variance_components(1e-4)["upper"].iloc[0] < np.inf
    assert not fit.remarks()
