"""Local coverage and length, against cases whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smallsample as ss
from smallsample.prior.batch import Replicates
from smallsample.simulation import local
from smallsample.simulation.local_line import Line

QUICK = {"lam": 0.1, "d": 4, "intervals": 3}
SMALL = pd.DataFrame({"x": [-1.0, 0.0, 1.0], "z": [2, 4, 6], "n": 8})

pytestmark = pytest.mark.filterwarnings("ignore::smallsample.AccuracyWarning")


@pytest.fixture(scope="module")
def small():
    fit = ss.glm("cbind(z, n - z) ~ x", SMALL)
    return ss.ciuupi(fit, theta="(Intercept) + x", tau="x", t=1, **QUICK)


def test_a_linear_model_gives_the_design_itself():
    data = pd.DataFrame({"x": [0.0, 1, 2, 3], "y": [0.3, 0.1, 1.2, 0.9]})
    fit = ss.glm("y ~ x", data, family="gaussian")
    result = ss.ciuupi(fit, theta="(Intercept)", tau="x", sigma=2.0, **QUICK)
    study = ss.local_coverage(result, gamma=[0, 1.5, 3], runs=8000, search_runs=500)
    table, design = study.to_frame(), result.design
    assert study.rho == pytest.approx(result.rho)
    np.testing.assert_allclose(table["tau"], table["gamma"] * result.tau_std_error, atol=1e-12)
    assert all(
        abs(table["coverage"] - design.coverage(table["gamma"])) < 3 * table["coverage_error"]
    )
    minima = study.minima
    assert all(
        abs(minima["coverage"] - (1 - minima["alpha"])) < 3 * minima["coverage_error"] + 1e-3
    )
    rescaled = (
        design.scaled_length(table["gamma"]) * 1.959964 / stats.norm.isf(study.matched_alpha / 2)
    )
    assert all(abs(table["scaled_length"] - rescaled) < 3 * table["scaled_length_error"] + 2e-4)
    assert study.notes == ()


@pytest.mark.parametrize("method", ["wald", "likelihood"])
def test_against_every_possible_sample(small, method):
    """729 outcomes: coverage by the limits themselves, weighted by exact probabilities."""
    study = ss.local_coverage(small, method=method, gamma=[0.5], runs=10_000, search_runs=1)
    row, line = study.table.iloc[0], Line.of(small, method)
    counts = np.indices((9, 9, 9)).reshape(3, -1).T
    intercept, slope = row["theta"] - row["tau"], row["tau"]
    chances = stats.binom.pmf(counts, 8, stats.logistic.cdf(intercept + slope * SMALL["x"])).prod(1)
    every = Replicates(line.model, counts / 8, method)
    lower, upper = every.limits(*line.functions(every))
    exact = np.average(
        (lower <= row["theta"]) & (row["theta"] <= upper), weights=chances[every.fitted]
    )
    assert row["coverage"] == pytest.approx(exact, abs=3 * row["coverage_error"])
    expected = 10_000 * chances[every.separated].sum()
    assert row["separated"] == pytest.approx(expected, abs=3 * expected**0.5)
    assert f"{row['separated']:,.0f} of 10,000 replicates were separated" in " ".join(study.notes)


def test_the_nearest_point_of_a_curved_constraint():
    fit = ss.glm("cbind(z, n - z) ~ x", SMALL.assign(z=[3, 6, 7]))
    result = ss.ciuupi(fit, theta="x", tau="(Intercept) * x", t=0.5, method="wald", **QUICK)
    line = Line.of(result, "wald")
    start, ahead = line.model.coordinates.coefficients(line.point(np.array([0.0, 1.0])))
    best = optimize.minimize_scalar(
        lambda b: np.hypot(*(fit.params - [0.5 / b, b])), bounds=(0.1, 3), options={"xatol": 1e-9}
    ).x
    np.testing.assert_allclose(start, [0.5 / best, best], atol=1e-6)
    ratio = (ahead - start) / start[::-1]  # the gradient of a product swaps its factors
    assert ratio[0] == pytest.approx(ratio[1])


def test_three_stages_narrow_to_the_worst_point(small, monkeypatch):
    stages, run = [], local.run_chunks

    def spy(job, cases, schedule, **options):
        stages.append((schedule.runs, cases))
        return run(job, cases, schedule, **options)

    monkeypatch.setattr(local, "run_chunks", spy)
    study = ss.local_coverage(small, method="wald", runs=50, search_runs=40)
    assert [runs for runs, _ in stages] == [40, 400, 4000, 50]
    prior = [{gamma for gamma, needed in cases if needed} for _, cases in stages[:3]]
    assert [len(places) for places in prior] == [11, 3, 1]
    assert prior[1] > prior[2] == {study.minima["gamma"][0]}


def test_the_matched_level_is_read_off_a_straight_line():
    minima = pd.DataFrame({"alpha": [0.05, 0.03, 0.05, 0.07], "coverage": [0.94, 0.97, 0.96, 0.95]})
    assert local._matched_alpha(minima, 0.05) == (pytest.approx(0.09), [])
    level, notes = local._matched_alpha(minima.assign(coverage=1.0), 0.05)
    assert (level, len(notes)) == (0.05, 1)


def test_a_seed_fixes_the_digits(small, tmp_path):
    options = {"gamma": [0, 1], "runs": 60, "search_runs": 5}
    first = ss.local_coverage(small, **options, checkpoint=tmp_path / "study")
    resumed = ss.local_coverage(small, **options, checkpoint=tmp_path / "study")
    parallel = ss.local_coverage(**first.call.arguments, workers=2)
    for other in (resumed, parallel, ss.from_json(first.to_json())):
        assert other.summary() == first.summary()
        assert other.table.equals(first.table)
    assert not ss.local_coverage(small, **options, seed=1).table.equals(first.table)
    with pytest.raises(ss.InputError, match="method"):
        ss.local_coverage(small, **options, method="wald", checkpoint=tmp_path / "study")


def test_bad_input(small):
    with pytest.raises(ss.InputError, match="result of ciuupi"):
        ss.local_coverage(small.call.arguments["fit"])
    for options in ({"gamma": []}, {"gamma": range(999)}, {"runs": 0}, {"search_runs": 10**8}):
        with pytest.raises(ss.InputError, match=r"gamma|runs"):
            ss.local_coverage(small, **options)
    fit = ss.glm("z ~ x", SMALL.assign(z=[1, 4, 5]), family="gaussian")
    with pytest.raises(ss.InputError, match="unknown scale"):
        ss.local_coverage(ss.ciuupi(fit, theta="(Intercept) + x", tau="x", lam=0.2))
