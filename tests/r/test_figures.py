"""Figures typed in from a paper are checked to their printed precision."""

import numpy as np
import pytest

import smallsample as ss


@pytest.fixture(scope="module")
def fit():
    return ss.firth("diabetic ~ glu", ss.datasets.load("pima"))  # slope 0.0595357


@pytest.mark.parametrize(
    "figure", ["0.06", "0.060", "0.0595", ".059536", "5.95e-2", "5.95%", 0.0595, "<0.06", "> 0"]
)
def test_right_figures(fit, figure):
    assert ss.check_figures(fit, {"glu": figure}).agrees


@pytest.mark.parametrize(
    "figure", ["0.0600", "0.059", "0.059535", "-0.06", "<0.059", "Inf", 0.0701]
)
def test_wrong_figures(fit, figure):
    assert ss.check_figures(fit, {"glu": figure}).verdict == "disagrees"


def test_ways_to_name_a_figure(fit):
    figures = {
        "(Intercept)": "\u22129.306",
        "glu": {"lower": "0.026", "exp(estimate)": "1.061"},
        "upper": {"glu": "0.113"},
        ("glu", "p_value"): "<0.001",
        "nobs": 51,
    }
    check = ss.check_figures(fit, figures)
    table = check.to_frame()
    assert check.agrees
    assert table["printed"].tolist() == [-9.306, 0.026, 1.061, 0.113, 0.001, 51]
    np.testing.assert_allclose(table["tolerance"], [5e-4] * 4 + [0, 0.5])
    assert ss.from_json(check.to_json()).summary() == check.summary()


def test_a_table_of_one_row_needs_only_the_column(fit):
    assert ss.check_figures(fit.test("glu"), {"p_value": "<0.001", "df": "1"}).agrees


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({}, "at least one figure"),
        ({"gluc": "1"}, "Did you mean 'glu'"),
        ({"glu": {"lowr": "1"}}, "Did you mean 'lower'"),
        ({"lower": "1"}, "Say which row"),
        ({"glu": "0,06"}, "not a figure"),
        ({"glu": np.nan}, "not a figure"),
        ({"glu": {"lower": {"more": "1"}}}, "a row and a column"),
    ],
)
def test_bad_input(fit, figures, message):
    with pytest.raises(ss.InputError, match=message):
        ss.check_figures(fit, figures)
