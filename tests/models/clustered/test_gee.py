import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import smallsample as ss

STRUCTURES = ["independence", "exchangeable", "ar1", "unstructured"]
LITTERS = "cbind(survived, died) ~ treated"


def working_correlation(fit, waves):
    lags, values = np.abs(waves[:, None] - waves), fit.correlations
    if fit.correlation == "unstructured":
        pairs = [[f"alpha.{min(a, b)}:{max(a, b)}" for a in waves] for b in waves]
        return np.array([[values.get(name, 1.0) for name in row] for row in pairs])
    return values.get("alpha", 0.0) ** (lags if fit.correlation == "ar1" else lags > 0)


@pytest.mark.parametrize("correlation", STRUCTURES)
def test_the_equations_and_the_sandwich_by_their_definition(visits, correlation):
    options = {"cluster": "subject", "waves": "visit", "family": "poisson", "weights": "w"}
    fit = ss.gee("events ~ x + offset(log(time))", visits, correlation=correlation, **options)
    table, bread, scores = visits.assign(mean=fit.predict()), 0, []
    for _, rows in table.groupby("subject"):
        spread = np.sqrt(rows["mean"] / rows["w"]).to_numpy()
        covariance = np.outer(spread, spread) * working_correlation(fit, rows["visit"].to_numpy())
        slopes = np.column_stack([rows["mean"], rows["mean"] * rows["x"]])
        bread = bread + slopes.T @ np.linalg.solve(covariance, slopes)
        scores.append(slopes.T @ np.linalg.solve(covariance, rows["events"] - rows["mean"]))
    influence = np.array(scores) @ np.linalg.inv(bread)
    assert_allclose(influence.sum(axis=0), 0, atol=1e-9)
    assert_allclose(fit.cov_params(), influence.T @ influence, rtol=1e-9)
    assert_allclose(fit.naive_covariance, fit.scale * np.linalg.inv(bread), rtol=1e-9)


@pytest.mark.parametrize(
    ("correction", "kind"), [(None, "robust"), ("mancl-derouen", "bias_reduced")]
)
def test_the_sandwich_is_that_of_statsmodels_cluster_by_cluster(visits, correction, kind):
    fit = ss.gee("y ~ x", visits, cluster="subject", correction=correction)
    structure = sm.cov_struct.Exchangeable()
    structure.dep_params = fit.correlations["alpha"]
    matrix, family = sm.add_constant(visits["x"]), sm.families.Binomial()
    model = sm.GEE(
        visits["y"],
        matrix,
        visits["subject"],
        family=family,
        cov_struct=structure,
        update_dep=False,
    )
    theirs = model.fit(cov_type=kind, ctol=1e-10)
    assert_allclose(fit.params, theirs.params, rtol=1e-8)
    assert_allclose(fit.bse, theirs.bse, rtol=1e-8)


def test_the_corrections_widen_in_order_and_use_t(visits):
    names = (None, "kauermann-carroll", "mancl-derouen")
    plain, half, whole = (ss.gee("y ~ x", visits, cluster="subject", correction=c) for c in names)
    assert ((plain.bse < half.bse) & (half.bse < whole.bse)).all()
    margin = stats.t.ppf(0.975, whole.n_clusters - 2) * whole.bse
    assert_allclose(whole.conf_int()["upper"], whole.params + margin)


@pytest.mark.parametrize("correlation", STRUCTURES)
def test_waves_stand_for_the_order_of_the_rows(visits, correlation):
    ordered = visits.sort_values(["subject", "visit"])
    ordered["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        ordered.groupby("subject").cumcount() ** 2, "D"
    )
    shuffled = ordered.sort_index()
    one = ss.gee("y ~ x", ordered, cluster="subject", correlation=correlation)
    labels = [f"s{number}" for number in shuffled["subject"]]
    other = ss.gee("y ~ x", shuffled, cluster=labels, correlation=correlation, waves="day")
    assert_allclose([*one.params, *one.bse], [*other.params, *other.bse], rtol=1e-8)
    assert_allclose(one.correlations, other.correlations, rtol=1e-8)


def test_expanding_counts_gives_the_fit_to_subjects(teratology, pups):
    counts = ss.gee(LITTERS, teratology, cluster="litter", expand=True)
    subjects = ss.gee("alive ~ treated", pups, cluster="litter")
    assert_allclose([*counts.params, *counts.bse], [*subjects.params, *subjects.bse], rtol=1e-8)
    assert_allclose(counts.correlations, subjects.correlations, rtol=1e-8)


def test_one_row_of_counts_a_cluster_points_to_expand(teratology):
    with pytest.warns(ss.SmallSampleWarning, match="expand=True"):
        fit = ss.gee(LITTERS, teratology, cluster="litter")
    assert_allclose(fit.params, ss.glm(LITTERS, teratology).params)
    assert fit.correlations.isna().all()


def test_separation_is_reported(corneal):
    with pytest.warns(ss.SeparationWarning, match="exact_clustered"):
        fit = ss.gee(
            "cbind(rejected, grafts - rejected) ~ older", corneal, cluster="child", expand=True
        )
    assert list(fit.params) == [-np.inf, np.inf]
    assert fit.predict({"older": [0]})[0] == 0


def test_a_singular_working_correlation_gives_no_estimates():
    twins = pd.DataFrame({"y": [0, 0, 1, 1] * 3, "g": np.repeat(range(6), 2)})
    with pytest.warns(ss.ConvergenceWarning, match="did not converge"):
        fit = ss.gee("y ~ 1", twins, cluster="g")
    assert not fit.converged
    assert fit.params.isna().all()


@pytest.mark.parametrize("correction", [None, "mancl-derouen"])
def test_a_coefficient_that_one_cluster_determines_has_no_error(teratology, correction):
    table = teratology.assign(alone=teratology["litter"] == 29)
    options = {"cluster": "litter", "correlation": "independence", "correction": correction}
    with pytest.warns(ss.AccuracyWarning):
        fit = ss.gee("cbind(survived, died) ~ 0 + alone", table, **options)
    assert np.isnan(fit.bse["aloneTRUE"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": "exchangable"}, "Did you mean 'exchangeable'"),
        ({"correction": "jackknife"}, "correction must be"),
        ({"correlation": "ar1", "waves": "arm"}, "more than one row for wave"),
        ({"correlation": "ar1", "expand": True}, "no order"),
        ({"correlation": "unstructured", "waves": "x"}, "limited to 100 waves"),
        ({"expand": True, "weights": "time"}, "whole numbers"),
        ({"cluster": "arm", "correction": "mancl-derouen"}, "more clusters than coefficients"),
        ({"cluster": "subjet"}, "subject"),
    ],
)
def test_bad_options_are_refused(visits, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.gee("y ~ x", visits, **{"cluster": "subject"} | options)


@pytest.mark.r("geepack")
def test_geeglm_is_not_run_on_equations_without_a_root():
    twins = pd.DataFrame({"y": [0, 0, 1, 1] * 3, "g": np.repeat(range(6), 2)})
    with pytest.raises(ss.ConvergenceError, match="never return"):
        ss.r.gee("y ~ 1", twins, cluster="g")
