"""Bands, as a user calls them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import smallsample as ss
from smallsample.simultaneous.band_critical import GEOMETRIC_METHODS
from smallsample.simultaneous.corrections import CORRECTED_METHODS

PIMA = ss.datasets.load("pima")
FIT = ss.glm("diabetic ~ glu", PIMA)
GLUCOSE = {"glu": (140, 199)}
WALD_METHODS = (*GEOMETRIC_METHODS, *CORRECTED_METHODS)


def limits(table):
    return table[["estimate", "lower", "upper"]].to_numpy()


def test_the_pima_tube_values():
    # R's glm at its default stopping rule has a covariance that gives 2.258441.
    assert ss.band(FIT, over=GLUCOSE).critical_value == pytest.approx(2.258441, abs=5e-6)
    firth = ss.band(ss.glm("diabetic ~ glu", PIMA, method="firth"), over=GLUCOSE)
    assert firth.critical_value == pytest.approx(2.2407, abs=5e-5)
    ends = limits(firth.to_frame())[[0, -1], 1:]
    assert ends == pytest.approx(np.array([[0.106, 0.547], [0.341, 0.997]]), abs=5e-4)


def test_the_table_and_its_scales():
    response, link = (ss.band(FIT, GLUCOSE, scale=name).to_frame() for name in ("response", "link"))
    assert list(response.columns) == ["glu", "estimate", "lower", "upper"]
    assert response["glu"].tolist() == pytest.approx(np.linspace(140, 199, 101))
    assert response["estimate"].tolist() == pytest.approx(FIT.predict(response).tolist())
    assert limits(response) == pytest.approx(special.expit(limits(link)))
    assert ss.band(FIT).over == {"glu": (56, 199)}


def test_a_wide_range_gives_working_and_hotellings_band():
    fit = ss.glm("bmi ~ glu", PIMA, family="gaussian")
    for method in ("exact", "tube", "restricted-scheffe", "scheffe"):
        found = ss.band(fit, {"glu": (-1e7, 1e7)}, method=method).critical_value
        assert found == pytest.approx(np.sqrt(2 * stats.f.isf(0.05, 2, 49)), abs=1e-6)


def test_a_narrow_range_gives_the_pointwise_value():
    for method in ("exact", "tube", "restricted-scheffe"):
        found = ss.band(FIT, {"glu": (150, 150.001)}, method=method).critical_value
        assert found == pytest.approx(stats.norm.isf(0.025), abs=1e-4)


REGIONS = {
    "line": ("glu + bmi", {"glu": (100, 180)}, {"bmi": 30}),
    "cubic": ("poly(glu, 3)", {"glu": (80, 160)}, {}),
    "spline": ("bs(glu, df = 5)", {"glu": (60, 190)}, {}),
    "step": ("glu + I(glu > 120)", {"glu": (100, 140)}, {}),
    "origin": ("0 + glu + I(glu^2)", {"glu": (0, 120)}, {}),
    "saddle": ("glu * bmi", {"glu": (110, 160), "bmi": (30, 40)}, {}),
    "folded": ("I(glu + bmi)", {"glu": (110, 160), "bmi": (30, 40)}, {}),
    "solid": ("glu + bmi + bp", {"glu": (120, 160), "bmi": (30, 40), "bp": (60, 90)}, {}),
}


@pytest.mark.parametrize("name", REGIONS)
def test_levels_by_simulating_the_supremum(name):
    terms, over, at = REGIONS[name]
    fit, count = ss.glm(f"ped ~ {terms}", PIMA, family="gaussian"), 30_000
    points = (301, 31, 11)[len(over) - 1]
    bands = {
        method: ss.band(fit, over, at=at, method=method, points=points)
        for method in ("exact", "tube", "restricted-scheffe", "scheffe")
    }
    rows = fit.linearise(bands["tube"].grid)[1] @ np.linalg.cholesky(fit.cov_params())
    rows = rows[rows.any(axis=1)]
    units = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
    law = stats.multivariate_t(shape=np.eye(rows.shape[1]), df=fit.df_reference, seed=1)
    blocks = np.split(law.rvs(count).astype(np.float32), 30)
    largest = np.concatenate([np.abs(block @ units.T).max(axis=1) for block in blocks])
    values = {method: found.critical_value for method, found in bands.items()}
    assert np.mean(largest > values["exact"]) == pytest.approx(0.05, abs=0.004)
    floor = values["exact"] - bands["exact"].critical_error - 1e-9
    for method in ("tube", "restricted-scheffe"):
        assert floor <= values[method] <= values["scheffe"]
    assert values["tube"] < values["exact"] + 0.05


@pytest.mark.parametrize("method", WALD_METHODS)
def test_a_band_depends_on_neither_the_grid_nor_the_basis(method):
    raw, orthogonal = (
        ss.glm(f"diabetic ~ {terms}", PIMA, method="firth")
        for terms in ("glu + I(glu^2)", "poly(glu, 2)")
    )
    first = ss.band(raw, {"glu": (110, 150)}, method=method, points=2)
    second = ss.band(orthogonal, {"glu": (110, 150)}, method=method, points=9)
    tolerance = 1e-7 + first.critical_error
    found = limits(first.limits_at(second.grid["glu"]))
    assert found == pytest.approx(limits(second.to_frame()), abs=tolerance)


@pytest.mark.parametrize("method", CORRECTED_METHODS)
def test_corrections_respect_grouping_and_swapped_outcomes(method):
    grouped = ss.datasets.load("grewal").iloc[:3]
    single = grouped.loc[grouped.index.repeat(grouped["n"])]
    single = single.assign(y=single.groupby(level=0).cumcount() >= single["responded"])
    first, second = (
        limits(ss.band(fit, "log_dose", method=method, scale="link").to_frame())
        for fit in (
            ss.glm("cbind(responded, n - responded) ~ log_dose", grouped, link="probit"),
            ss.glm("y ~ log_dose", single, link="probit"),
        )
    )
    assert first == pytest.approx(-second[:, [0, 2, 1]])


def test_both_firth_fits_give_the_same_centred_band():
    fits = ss.firth("diabetic ~ glu", PIMA), ss.glm("diabetic ~ glu", PIMA, method="firth")
    first, second = (ss.band(fit, GLUCOSE, method="tube-centered") for fit in fits)
    assert fits[0].bse["glu"] != pytest.approx(fits[1].bse["glu"], rel=0.01)
    assert first.link_lower + first.link_upper == pytest.approx(
        second.link_lower + second.link_upper
    )
    widths = [(band.link_upper - band.link_lower) / band.critical_value for band in (first, second)]
    assert widths[0] == pytest.approx(widths[1])


def test_a_correction_that_breaks_down_is_not_passed_off():
    data = pd.DataFrame({"x": np.arange(5.0), "y": [0, 0, 0, 1, 1]})
    with pytest.warns(ss.AccuracyWarning, match="breaks down"):
        band = ss.band(ss.glm("y ~ x", data, method="firth"), method="tube-corrected-2")
    assert np.isnan(band.link_lower).all()
    assert "breaks down" in band.summary()


def test_a_correction_that_is_too_large_warns():
    data = pd.DataFrame({"x": np.arange(12.0), "y": [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]})
    with pytest.warns(ss.AccuracyWarning, match="narrower than pointwise"):
        ss.band(ss.glm("y ~ x", data), method="tube-corrected-2")


def test_factors_and_offsets_are_held():
    data = ss.datasets.load("grewal")
    fit = ss.glm("responded ~ drug * log_dose + offset(log(n))", data, family="poisson")
    table = ss.band(fit, "log_dose", at={"drug": "morphine", "n": 100}).to_frame()
    assert table["estimate"].tolist() == pytest.approx(fit.predict(table).tolist())
    with pytest.raises(ss.InputError, match="'n'"):
        ss.band(fit, "log_dose", at={"drug": "morphine"})
    with pytest.raises(ss.InputError, match="is a factor"):
        ss.band(fit, {"drug": (0, 1)}, at={"log_dose": 1})


def test_points_outside_the_region_warn():
    band = ss.band(FIT, GLUCOSE)
    with pytest.warns(ss.AccuracyWarning, match="outside"):
        band.limits_at([100])
    with pytest.raises(ss.InputError, match="no column 'glu'"):
        band.limits_at({"bmi": [1]})


def test_a_variance_lost_to_rounding_is_refused():
    data = PIMA.assign(year=2000 + PIMA["glu"] / 20)
    fit = ss.glm("ped ~ year + I(year^2) + I(year^3)", data, family="gaussian")
    with pytest.raises(ss.InputError, match=r"lost to rounding.*poly"):
        ss.band(fit)
    with pytest.warns(ss.SmallSampleWarning, match="lost to rounding"):
        result = ss.simultaneous(fit, [2005.0 ** np.arange(4), [0, 0, 0, 1]])
    assert result.to_frame()["estimable"].tolist() == [False, True]


def test_a_separated_fit_is_refused():
    with pytest.warns(ss.SeparationWarning):
        fit = ss.glm("y ~ x", {"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]})
    with pytest.raises(ss.SeparationError, match=r"Firth.*Cauchy"):
        ss.band(fit, {"x": (1, 4)})


def test_a_region_that_cannot_be_estimated_is_refused():
    fit = ss.glm("diabetic ~ glu + twice", PIMA.eval("twice = 2 * glu"))
    with pytest.raises(ss.InputError, match="cannot be estimated"):
        ss.band(fit, GLUCOSE, at={"twice": 300})
    same = ss.glm("diabetic ~ glu + I(2 * glu)", PIMA)
    for method in ("tube", "tube-centered"):
        found, expected = (ss.band(item, GLUCOSE, method=method) for item in (same, FIT))
        assert found.link_lower == pytest.approx(expected.link_lower)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"glu": (199, 140)}}, "reversed"),
        ({"over": {"glu": (140, 140)}}, "empty"),
        ({"over": {"glu": (140, np.inf)}}, "finite"),
        ({"over": {"glu": 140}}, "pair"),
        ({"over": {}}, "must give a range"),
        ({"over": {"glucose": (1, 2)}}, "Did you mean 'glu'"),
        ({"over": {"glu": (-5, 5)}}, "not finite"),
        ({"at": None}, "also depends on 'bmi'"),
        ({"at": {"bmi": [30, 40]}}, "one finite value"),
        ({"at": {"bmi": 30, "glu": 150}}, "both over and at"),
        ({"at": {"bmi": 30, "age": 20}}, "not a covariate"),
        ({"points": 1}, "points"),
        ({"points": 10**9}, "limit"),
        ({"method": "tubes"}, "Did you mean 'tube'"),
        ({"scale": "odds"}, "scale"),
        ({"draws": 100}, "monte-carlo"),
        ({"method": "scheffe", "rank": 1}, "at least 2"),
    ],
)
def test_bad_input(options, message):
    fit = ss.glm("diabetic ~ sqrt(glu) + bmi", PIMA)
    with pytest.raises(ss.InputError, match=message):
        ss.band(fit, **{"over": GLUCOSE, "at": {"bmi": 30}, **options})


def test_limits_on_dimension():
    names = ["glu", "bmi", "bp", "ped", "skin", "age", "npreg"]
    five, seven = (ss.firth(f"diabetic ~ {' + '.join(names[:k])}", PIMA) for k in (5, 7))
    assert len(ss.band(five, method="restricted-scheffe").grid) == 7**5
    with pytest.raises(ss.LimitError, match="up to 4 covariates"):
        ss.band(five)
    with pytest.raises(ss.LimitError, match="limit is 6"):
        ss.band(seven, method="scheffe")
    data = pd.DataFrame({"g": np.arange(303) % 101, "x": np.arange(303), "y": 3})
    wide = ss.glm("y ~ factor(g) + x", data, family="poisson")
    with pytest.raises(ss.LimitError, match="up to 100 coefficients"):
        ss.band(wide, at={"g": 0}, method="tube-centered")
