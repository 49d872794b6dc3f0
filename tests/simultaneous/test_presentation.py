"""The table of methods, plots, and storage."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import smallsample as ss
from smallsample.simultaneous.critical import FAMILY_METHODS

CELLS = ss.glm("cbind(high, low) ~ age * group", ss.datasets.load("depression"))
GREWAL = ss.glm("cbind(responded, n - responded) ~ drug * log_dose", ss.datasets.load("grewal"))
FAMILY = ss.pairwise("age", within="group")
DOSES = {"over": {"log_dose": (0.2, 0.8)}, "at": {"drug": "morphine"}}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_table_for_a_family():
    table = ss.compare_methods(CELLS, FAMILY).to_frame().set_index("method")
    assert set(table.index) == set(FAMILY_METHODS)
    assert list(table.index[:2]) == ["pointwise", "exact"]
    tube = ss.simultaneous(CELLS, FAMILY, method="tube").to_frame()
    assert table.loc["tube", "mean_width"] == pytest.approx((tube["upper"] - tube["lower"]).mean())
    ratios = table["critical_value"] / table.loc["exact", "critical_value"]
    assert table["relative_width"].tolist() == pytest.approx(ratios.tolist())


def test_the_table_for_a_band():
    assert len(ss.compare_methods(GREWAL, **DOSES).to_frame()) == 8
    chosen = ss.compare_methods(GREWAL, **DOSES, methods=["scheffe", "tube"])
    assert chosen.reference == "scheffe"
    assert chosen.to_frame()["critical_value"][0] == ss.band(GREWAL, **DOSES).critical_value
    with pytest.raises(ss.InputError, match="for a family, or"):
        ss.compare_methods(GREWAL, "log_dose", **DOSES)
    with pytest.raises(ss.InputError, match="list of names"):
        ss.compare_methods(GREWAL, methods="tube")


@pytest.mark.parametrize(
    "make",
    [
        lambda: ss.simultaneous(CELLS, FAMILY, alternative="less", scale="odds-ratio"),
        lambda: ss.simultaneous(CELLS, {"a": "groupSED", "b": np.arange(6)}),
        lambda: ss.band(GREWAL, **DOSES, method="tube-centered"),
        lambda: ss.compare_methods(CELLS, FAMILY),
    ],
)
def test_results_survive_storage_and_can_be_redone(make):
    result = make()
    for copy in (ss.from_json(result.to_json()), pickle.loads(pickle.dumps(result))):
        assert copy.summary() == result.summary()
        redone = getattr(ss, copy.call.function)(**copy.call.arguments)
        pd.testing.assert_frame_equal(redone.to_frame(), result.to_frame())
    assert result.plot().get_xlabel()


def test_a_forest_plot_shows_the_limits():
    result = ss.simultaneous(CELLS, FAMILY, scale="odds-ratio", alternative="greater")
    ax, table = result.plot(), result.to_frame()
    segments = np.array(ax.collections[0].get_segments())
    assert ax.get_xscale() == "log"
    assert [label.get_text() for label in ax.get_yticklabels()] == table["contrast"].tolist()
    assert segments[:, 0, 0] == pytest.approx(table["lower"].to_numpy())
    assert segments[:, 1, 0] == pytest.approx(ax.get_xlim()[1])


def test_a_band_plot_shows_the_data_at_the_held_level():
    points = ss.band(GREWAL, **DOSES).plot().lines[1]
    assert points.get_ydata() == pytest.approx([19 / 103, 53 / 120, 83 / 123])
    assert len(ss.band(GREWAL, **DOSES, scale="link").plot().lines) == 1


def test_plots_over_several_covariates():
    fit = ss.firth("diabetic ~ glu + bmi + bp", ss.datasets.load("pima"))
    ax = ss.band(fit, at={"bp": 70}, points=11).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("glu", "bmi")
    with pytest.raises(ss.InputError, match="no picture"):
        ss.band(fit, points=2, method="scheffe").plot()
