import pickle

import numpy as np
import pandas as pd
import pytest

import smallsample as ss

DESIGN = pd.DataFrame({"x": np.linspace(-1, 1, 12), "g": list("abc") * 4})


@pytest.fixture(scope="module")
def pima():
    return ss.datasets.load("pima")


@pytest.fixture(scope="module")
def fit(pima):
    return ss.glm("diabetic ~ glu", pima)


@pytest.fixture(scope="module")
def study(fit):
    return ss.simulate_coverage(fit, estimators=["ml", "cauchy"], runs=200, seed=1)


def figures(study):
    return study.to_frame().drop(columns=["estimator", "term"])


def test_a_fit_is_its_own_truth(study, fit):
    table = study.to_frame()
    assert table["interval"].tolist() == ["wald"] * 2 + ["profile"] * 2 + ["wald"] * 2
    assert table["truth"].tolist() == fit.params.tolist() * 3
    assert (table["simultaneous"] <= table["coverage"]).all()
    shares = table[["coverage", "too_low", "too_high"]].sum(axis=1) + table["no_interval"] / 200
    np.testing.assert_allclose(shares, 1)


def test_separated_runs_are_counted_and_shown(study):
    separated = study.overall()["separated"].tolist()
    assert separated[0] == separated[1] > 0 == separated[2]
    assert f"{separated[0]} of the 200 runs were separated" in str(study.summary())
    assert "no_estimate" in str(study.summary())


def test_the_result_is_stored_and_redone(study):
    redone = ss.simulate_coverage(**study.call.arguments)
    for other in (redone, ss.from_json(study.to_json()), pickle.loads(pickle.dumps(study))):
        assert other.summary() == study.summary()
        np.testing.assert_array_equal(other.shortness()["contains"], study.shortness()["contains"])


def test_formula_arrays_and_statsmodels_describe_one_study(fit, pima):
    import statsmodels.formula.api as smf

    y, matrix = fit.problem.outcome.y, fit.design.matrix
    theirs = smf.logit("y ~ glu", pima.assign(y=y)).fit(disp=0)
    options = {"runs": 10, "intervals": ["profile", "exact"]}
    expected = figures(ss.simulate_coverage(fit, **options))
    for model in [(ss.glm(y, matrix),), (theirs,), ("y ~ glu", pima[["glu"]], fit.params)]:
        found = figures(ss.simulate_coverage(*model, **options))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-5)
    options = {"runs": 5, "over": {"glu": (100, 150)}, "intervals": ["tube", "ellipsoid"]}
    bands = [figures(ss.simulate_coverage(model, **options)) for model in (fit, theirs)]
    pd.testing.assert_frame_equal(*bands, rtol=1e-5)


def test_some_coefficients_of_a_fit_can_be_changed(fit):
    study = ss.simulate_coverage(fit, coefficients={"glu": 0.09}, runs=5)
    assert study.coefficients.tolist() == [fit.params.iloc[0], 0.09]


def test_a_separated_fit_takes_firths_estimates_as_the_truth():
    data = DESIGN.assign(y=DESIGN["x"] > 0)
    with pytest.warns(ss.SeparationWarning):
        separated = ss.glm("y ~ x", data)
    with pytest.warns(ss.SeparationWarning, match="taken as the truth"):
        study = ss.simulate_coverage(separated, runs=10)
    np.testing.assert_allclose(study.coefficients, ss.firth("y ~ x", data).params, atol=1e-12)


def test_dropped_rows_aliased_columns_and_a_dot(pima):
    data = pima[["diabetic", "glu"]].assign(twice=2 * pima["glu"])
    data.loc[data.index[0], "glu"] = np.nan
    options = {"runs": 4, "intervals": "wald"}
    study = ss.simulate_coverage(ss.firth("diabetic ~ .", data, tau=0.5 + 1e-12), **options)
    expected = ss.simulate_coverage(ss.firth("diabetic ~ glu", data.dropna()), **options)
    pd.testing.assert_frame_equal(figures(study), figures(expected), rtol=1e-6)
    assert "missing values" in study.notes[0]
    assert "'twice'" in study.notes[1]


def test_a_held_coefficient_stays_held_in_every_run(pima):
    fit = ss.firth("diabetic ~ glu + bmi", pima, terms_fit=["(Intercept)", "glu"])
    table = ss.simulate_coverage(fit, runs=4, intervals="wald").to_frame().set_index("term")
    assert table.loc["bmi", "bias"] == 0
    assert table.loc["glu", "bias"] != 0


def test_the_callers_table_and_random_state_are_left_alone():
    table, state = DESIGN.copy(), np.random.get_state()[1].copy()  # noqa: NPY002

    def spoiling(data):
        data["x"] = 0.0
        return [-1, -1], [1, 1]

    study = ss.simulate_coverage("y ~ x", table, [0, 2], intervals=spoiling, runs=3)
    assert study.to_frame()["coverage"].tolist() == [1, 0]
    pd.testing.assert_frame_equal(table, DESIGN)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_a_functions_failures_are_counted_with_their_cause():
    raised = []

    def fussy(data):
        if data["y"].sum() > 7:
            raised.append(True)
            raise ValueError(f"{data['y'].sum()} events are too many")
        return pd.DataFrame({"lower": [-9.0], "upper": [9.0]}, index=["x"])

    study = ss.simulate_coverage("y ~ x", DESIGN, [0, 0], intervals={"mine": fussy}, runs=60)
    (row,) = study.to_frame().to_dict("records")
    assert (row["interval"], row["term"], row["coverage_if_made"]) == ("mine", "x", 1)
    assert row["no_interval"] == study.overall()["failed"].item() == len(raised) > 0
    assert row["coverage"] == row["simultaneous"] == pytest.approx(1 - len(raised) / 60)
    assert f"ValueError: # events are too many ({len(raised)})" in study.notes[0]


def test_a_mistake_in_a_function_stops_the_study_and_constant_failure_warns():
    with pytest.raises(KeyError):
        ss.simulate_coverage("y ~ x", DESIGN, [0, 0], intervals=lambda data: data["z"], runs=3)
    with pytest.warns(ss.AccuracyWarning, match="3 of the 3 runs failed"):
        ss.simulate_coverage("y ~ x", DESIGN, [0, 0], intervals=lambda data: 1 / 0, runs=3)


@pytest.mark.parametrize("kind", ["coverage", "length", "bias", "shortness"])
@pytest.mark.parametrize("target", [{}, {"over": "x", "at": {"g": "a"}, "points": 5}])
def test_plots_show_each_procedure(kind, target):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    study = ss.simulate_coverage("y ~ x + g", DESIGN, [0, 1, 0, 0], runs=5, **target)
    assert len(study.plot(kind).get_legend().get_texts()) == 2
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coefficients": None}, "true coefficients"),
        ({"coefficients": [1, 2, 3]}, "must be 2 numbers"),
        ({"coefficients": {"x": 1}}, r"no finite value for '\(Intercept\)'"),
        ({"coefficients": {"X": 1}}, "Did you mean 'x'"),
        ({"coefficients": [0, np.inf]}, "no finite value for 'x'"),
        ({"model": "~ x"}, "Name the response"),
        ({"model": "cbind(a, b) ~ x"}, "numbers of trials"),
        ({"model": "y ~ x + (1 | g)"}, "Give sigma"),
        ({"model": "y ~ x + I(2 * x)", "coefficients": [0, 1, 1]}, "cannot tell"),
        ({"model": "I(y > 0) ~ x", "intervals": lambda data: (0, 1)}, "written back"),
        ({"family": "gaussian"}, "Give sigma"),
        ({"family": "poisson", "coefficients": [50, 0]}, "Poisson mean"),
        ({"family": "poisson", "intervals": "exact"}, "logistic model"),
        ({"sigma": 1}, "sigma is for"),
        ({"weights": np.full(12, 1.5)}, "whole numbers"),
        ({"estimators": "frith"}, "Did you mean 'firth'"),
        ({"estimators": "gee"}, "choose estimators from"),
        ({"estimators": "cauchy", "intervals": "profile"}, "no 'profile' interval"),
        ({"intervals": "likelihood"}, "each interval must be one of"),
        ({"intervals": []}, "empty"),
        ({"intervals": lambda data: "wide"}, "cannot be read"),
        ({"intervals": lambda data: (0, 1)}, "gave 1 intervals"),
        ({"over": "x", "contrasts": "x"}, "give one of them"),
        ({"over": "x", "points": 10**6}, "limit is 20,000"),
        ({"theta": "x"}, "both theta and tau"),
        ({"distances": [0]}, "positive"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    arguments = {"model": "y ~ x", "data": DESIGN, "coefficients": [0, 1], "runs": 3}
    with pytest.raises(ss.InputError, match=cause):
        ss.simulate_coverage(**arguments | options)


def test_a_fit_takes_no_second_design(fit):
    with pytest.raises(ss.InputError, match="its own 'family'"):
        ss.simulate_coverage(fit, family="poisson")
