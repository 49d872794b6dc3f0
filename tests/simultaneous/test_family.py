"""Simultaneous intervals, as a user calls them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smallsample as ss
from smallsample.numerics import multivariate
from smallsample.simultaneous.critical import FAMILY_METHODS

CONTROL = ss.versus_control(["age", "group"], control=["17-18", "SED"])


def depression(method="ml", rows=slice(None)):
    data = ss.datasets.load("depression").iloc[rows]
    return ss.glm("cbind(high, low) ~ age * group", data, method=method)


def one_way(family, sizes=(6, 6, 6, 6)):
    group = np.repeat(list("abcd"), sizes)
    data = pd.DataFrame({"g": group, "y": np.random.default_rng(0).poisson(5 + 3 * (group == "c"))})
    return data, ss.glm("y ~ g", data, family=family)


def test_waglers_table_is_firth_with_scheffe_on_six_degrees_of_freedom():
    result = ss.simultaneous(
        depression("firth"), CONTROL, method="scheffe", rank=6, scale="odds-ratio"
    )
    row = result.to_frame().set_index("contrast").loc["12-14 LD - 17-18 SED"]
    assert result.critical_value == pytest.approx(3.548, abs=5e-4)
    assert [row["lower"], row["upper"]] == pytest.approx([0.384, 8.926], rel=1e-3)
    assert ss.simultaneous(depression(), CONTROL, method="scheffe").critical_value == pytest.approx(
        np.sqrt(stats.chi2.ppf(0.95, 5))
    )


def test_a_normal_model_gives_tukeys_intervals():
    data, fit = one_way("gaussian")
    table = ss.simultaneous(fit, ss.pairwise("g")).to_frame()
    tukey = stats.tukey_hsd(*(rows["y"] for _, rows in data.groupby("g")))
    first, second = np.triu_indices(4, 1)
    assert table["p_value"].to_numpy() == pytest.approx(tukey.pvalue[second, first], abs=1e-4)
    limits = tukey.confidence_interval()
    assert table["lower"].to_numpy() == pytest.approx(limits.low[second, first], abs=5e-4)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_an_unbalanced_normal_model_gives_dunnetts_p_values(alternative):
    data, fit = one_way("gaussian", (9, 4, 6, 5))
    control, *others = (rows["y"] for _, rows in data.groupby("g"))
    options = {"control": control, "alternative": alternative}
    runs = [stats.dunnett(*others, **options, random_state=seed) for seed in range(20)]
    result = ss.simultaneous(fit, ss.versus_control("g"), alternative=alternative)
    assert result.p_value == pytest.approx(np.mean([run.pvalue for run in runs], axis=0), abs=1e-3)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("method", FAMILY_METHODS)
def test_an_interval_touches_zero_at_its_own_p_value(method, alternative):
    fit, family = depression(), ss.pairwise("age", within="group")
    rows = ss.simultaneous(fit, family).contrasts * (-1 if alternative == "greater" else 1)
    options = {"method": method, "alternative": alternative}
    p_value = ss.simultaneous(fit, rows, **options).p_value[4]
    row = ss.simultaneous(fit, rows, alpha=p_value, **options).to_frame().iloc[4]
    assert row["lower" if alternative == "greater" else "upper"] == pytest.approx(0, abs=5e-4)


def test_one_sided_limits_are_open_on_the_other_side():
    less = ss.simultaneous(depression(), CONTROL, alternative="less", scale="odds-ratio").to_frame()
    greater = ss.simultaneous(depression(), CONTROL, alternative="greater").to_frame()
    assert (less["lower"] == 0).all()
    assert np.isposinf(greater["upper"]).all()
    assert (less["p_value"] > 0.9).all()


def test_scales_transform_the_limits():
    _, fit = one_way("poisson")
    columns, family = ["estimate", "lower", "upper"], ss.versus_control("g")

    def values(scale):
        return ss.simultaneous(fit, family, scale=scale).to_frame()[columns].to_numpy()

    assert values("relative-risk") == pytest.approx(np.exp(values("link")))
    assert values("response") == pytest.approx(values("relative-risk"))
    assert values("attributable-proportion") == pytest.approx(1 - 1 / values("relative-risk"))
    odds = ss.simultaneous(depression(), CONTROL, scale="attributable-proportion")
    assert "rare" in odds.summary()


@pytest.mark.parametrize("method", ["ml", "firth", "cauchy"])
def test_a_contrast_with_an_empty_cell_is_marked_and_left_out(method):
    fit = depression(method, slice(5))
    with pytest.warns(ss.SmallSampleWarning, match="Not estimable.*SED:17-18 - 12-14"):
        result = ss.simultaneous(fit, ss.pairwise("age", within="group"), method="bonferroni")
    table = result.to_frame()
    assert table["estimable"].tolist() == [True] * 4 + [False] * 2
    assert table.loc[4:, ["estimate", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert result.critical_value == pytest.approx(stats.norm.isf(0.05 / 8))
    assert "Not estimable" in result.summary()


def test_a_sum_of_aliased_coefficients_can_be_estimated():
    data = ss.datasets.load("pima").eval("twice = 2 * glu")
    fit, plain = ss.glm("diabetic ~ glu + twice", data), ss.glm("diabetic ~ glu", data)
    with pytest.warns(ss.SmallSampleWarning, match="Not estimable"):
        table = ss.simultaneous(fit, ["glu", "glu + 2 * twice"]).to_frame()
    assert table["estimable"].tolist() == [False, True]
    assert table["lower"][1] == pytest.approx(plain.conf_int(method="wald").loc["glu", "lower"])
    with pytest.raises(ss.InputError, match="No contrast"):
        ss.simultaneous(fit, "twice")


def test_the_same_call_gives_the_same_digits_and_leaves_the_global_state_alone():
    state = np.random.get_bit_generator().state["state"]["key"].copy()
    first, again = (ss.simultaneous(depression(), ss.pairwise(["age", "group"])) for _ in range(2))
    assert first.critical_value == again.critical_value
    assert (first.p_value == again.p_value).all()
    assert 0 < first.critical_error < 5e-4
    assert (np.random.get_bit_generator().state["state"]["key"] == state).all()


def test_an_error_above_the_tolerance_is_stated(monkeypatch):
    monkeypatch.setattr(multivariate, "MAX_WORK", 1.0)
    data = pd.DataFrame({"g": [f"g{k:02}" for k in range(15)], "y": 10 + np.arange(15)})
    with pytest.warns(ss.AccuracyWarning, match="known only to"):
        result = ss.simultaneous(ss.glm("y ~ g", data, family="poisson"), ss.pairwise("g"))
    assert "known only to" in result.summary()


def test_a_separated_fit_is_refused_and_its_remedies_work():
    data = pd.DataFrame({"g": list("abc"), "yes": [0, 3, 5], "no": [8, 5, 3]})
    with pytest.warns(ss.SeparationWarning):
        fit = ss.glm("cbind(yes, no) ~ g", data)
    with pytest.raises(ss.SeparationError, match=r"Firth.*Cauchy"):
        ss.simultaneous(fit, ss.pairwise("g"))
    for method in ("firth", "cauchy"):
        table = ss.simultaneous(ss.glm("cbind(yes, no) ~ g", data, method=method)).to_frame()
        assert np.isfinite(table[["lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "tukey"}, "method must be one of"),
        ({"scale": "relative-risk"}, "log link"),
        ({"alternative": "both"}, "alternative must be"),
        ({"alpha": 95}, "alpha must lie"),
        ({"alpha": 0.95, "alternative": "less"}, "below 0.5"),
        ({"region": "hull"}, "option of method='tube'"),
        ({"rank": 6}, "option of method='scheffe'"),
        ({"rank": 2, "method": "scheffe"}, "at least 5"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simultaneous(depression(), CONTROL, **options)
