import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from scipy.special import expit

import smallsample as ss
from r_reference.cases.clustered import classes
from smallsample.errors import AccuracyWarning, LimitError, SeparationWarning
from smallsample.models.clustered import mixed_blocks
from smallsample.models.clustered.mixed_blocks import Curvature, Layout
from smallsample.models.clustered.mixed_likelihood import Laplace

MARKS = "cbind(hits, 6 - hits) ~ "


@pytest.fixture(scope="module")
def pupils():
    return classes().dropna().reset_index(drop=True)


@pytest.fixture(scope="module")
def sloped(pupils):
    return ss.glmm(MARKS + "x + (x | school)", pupils)


def dense_laplace(table, beta, sd, slope_sd, correlation):
    """The approximation for `sloped`, written out with dense matrices."""
    matrix = np.column_stack([np.ones(len(table)), table["x"]])
    root = [[sd, 0], [slope_sd * correlation, slope_sd * np.sqrt(1 - correlation**2)]]
    members = pd.get_dummies(table["school"]).to_numpy(float)
    loads = (members[:, :, None] * (matrix @ root)[:, None]).reshape(len(table), -1)
    hits, u = table["hits"].to_numpy(), np.zeros(loads.shape[1])
    for _ in range(12):
        chance = expit(matrix @ beta + loads @ u)
        precision = np.eye(len(u)) + (loads.T * 6 * chance * (1 - chance)) @ loads
        u += np.linalg.solve(precision, (hits - 6 * chance) @ loads - u).clip(-0.7, 0.7)
    likelihood = stats.binom.logpmf(hits, 6, chance).sum()
    return likelihood - u @ u / 2 - np.linalg.slogdet(precision)[1] / 2


def test_the_estimates_and_limits_meet_their_definitions(pupils, sloped):
    table = sloped.full_frame().iloc[[0, 1, 2, 4, 3]]
    estimates = table["estimate"].to_numpy()

    def fall(point):
        return sloped.llf - dense_laplace(pupils, point[:2], *point[2:])

    assert fall(estimates) == pytest.approx(0, abs=1e-9)
    slopes = [fall(estimates + step) - fall(estimates - step) for step in 1e-5 * np.eye(5)]
    assert_allclose(slopes, 0, atol=1e-10)
    for place, side in ((1, "upper"), (3, "lower"), (4, "lower")):
        bounds = [(0, 2), (0, 2), (0.2, 2), (0.2, 2), (-0.999, 0.999)]
        bounds[place] = (table[side].iloc[place],) * 2
        least = optimize.minimize(fall, estimates, bounds=bounds, tol=1e-9).fun
        assert 2 * least == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@pytest.mark.parametrize("design", ["nested", "crossed", "uneven", "single"])
def test_the_blocks_agree_with_a_dense_matrix(design):
    random = np.random.default_rng(0)
    lead, other = np.arange(120) % 24, random.permutation(120) % 5
    uneven = np.maximum(lead - 15, 0)
    codes = {
        "nested": [lead, lead // 3, lead, lead // 12],
        "crossed": [lead, other, other],
        "uneven": [lead, uneven],
        "single": [lead, lead],
    }[design]
    layout, loads = Layout.of(codes), random.normal(size=(120, len(codes)))
    weights, vector = random.random(120), random.normal(size=layout.size)
    dense = np.zeros((120, layout.size))
    np.put_along_axis(dense, layout.places, loads, axis=1)
    inverse = linalg.inv(np.eye(layout.size) + (dense.T * weights) @ dense)
    curvature, places = Curvature(layout, loads, weights), layout.places
    assert len(np.unique(places)) == sum(column.max() + 1 for column in codes)
    assert curvature.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    assert_allclose(curvature.solve(vector), inverse @ vector, atol=1e-12)
    assert_allclose(curvature.among_rows(), inverse[places[..., None], places[:, None]], atol=1e-12)


def test_a_nested_design_needs_no_large_matrix():
    lead = np.arange(60_000)
    assert Layout.of([lead, lead // 3]).rest == 1


def test_too_large_a_crossed_design_is_refused(pupils, monkeypatch):
    monkeypatch.setattr(mixed_blocks, "MAX_CELLS", 50)
    with pytest.raises(LimitError, match="10 random effects are crossed with 6"):
        ss.glmm("y ~ x + (1 | school) + (1 | rater)", pupils)


def test_the_units_and_origin_of_a_slope_do_not_matter(pupils, sloped):
    dated = pupils.assign(year=2000 + pupils["x"] / 50).sample(frac=1, random_state=0)
    fit = ss.glmm(MARKS + "x + (year | school)", dated)
    assert fit.llf == pytest.approx(sloped.llf, abs=1e-8)
    assert_allclose(fit.bse, sloped.bse, rtol=1e-6)
    assert_allclose(fit.predict().sort_index(), sloped.predict(), rtol=1e-6)


def test_a_constant_slope_is_an_intercept(pupils):
    one = ss.glmm("y ~ x + (1 | school)", pupils, nodes=1)
    other = ss.glmm("y ~ x + (0 + two | school)", pupils.assign(two=2.0))
    assert_allclose(other.covariance, one.covariance, rtol=1e-6)
    slope, intercept = (fit.full_frame().iloc[-1, 1:5].astype(float) for fit in (other, one))
    assert_allclose(2 * slope, intercept, rtol=1e-5)


def test_shorthand_stands_for_separate_terms(pupils):
    nested = ss.glmm(MARKS + "x + (1 | school / room)", pupils)
    spelt = ss.glmm(MARKS + "x + (1 | school) + (1 | interaction(school, room))", pupils)
    assert nested.llf == pytest.approx(spelt.llf, abs=1e-9)
    assert list(nested.random_effects) == ["room:school", "school"]
    assert list(nested.random_effects["room:school"].index[8:11]) == ["a:9", "a:10", "b:1"]
    assert list(ss.glmm("y ~ x + (x || school)", pupils).random_effects) == ["school", "school.1"]


def test_a_zero_variance_leaves_the_smaller_model_and_is_flagged(pupils):
    fit = ss.glmm("y ~ x + (1 | school) + (1 | noise)", pupils)
    small = ss.glmm("y ~ x + (1 | school)", pupils, nodes=1)
    assert fit.singular and fit.converged and fit.random_covariances["noise"].iloc[0, 0] == 0
    assert "singular: in the random effects of noise" in fit.notes[-1]
    assert_allclose(fit.bse, small.bse, rtol=1e-6)
    last = fit.full_frame().iloc[-1]
    assert last["lower"] == 0 < last["upper"] and np.isnan(last["std_error"])
    assert ss.anova(small, fit).table["df"].iloc[-1] == 1
    with pytest.raises(ss.InputError, match="differ in nodes"):
        ss.anova(ss.glmm("y ~ x + (1 | school)", pupils), fit)


@pytest.mark.parametrize("nodes", [0, 1])
def test_a_test_lets_a_zero_variance_grow(pupils, nodes):
    table = pupils.assign(share=pupils.groupby("school")["hits"].transform("mean"))
    fit, small = (
        ss.glmm(f"{MARKS}{x} + (1 | school / room)", table, nodes=nodes) for x in ("share", 1)
    )
    assert fit.singular and not small.singular
    assert fit.test("share").statistic == pytest.approx(2 * (fit.llf - small.llf), abs=1e-6)


def test_predictions_add_the_chosen_effects(pupils):
    fit = ss.glmm(MARKS + "1 + (x | school) + (1 | rater)", pupils)
    new = pd.DataFrame({"x": [2.0, 2.0, np.nan], "school": [3, 99, 3], "rater": 0})
    school, rater = (
        fit.random_effects["school"].loc[3] @ [1, 2],
        fit.random_effects["rater"].iloc[0, 0],
    )
    start = fit.params.iloc[0]
    assert_allclose(fit.predict(new, "link") - start, [school + rater, rater, np.nan])
    assert_allclose(fit.predict(new[:2], "link", groups=["school"]) - start, [school, 0])
    assert_allclose(fit.predict(pupils), fit.predict())
    drawn = fit.simulate(4000, seed=1).mean(axis=0) / 6
    assert_allclose(drawn, fit.predict(kind="marginal"), atol=0.02)
    given = fit.simulate(4000, seed=1, new_effects=False).mean(axis=0) / 6
    assert_allclose(given, fit.predict(), atol=0.02)


def test_leverage_is_the_diagonal_of_the_penalised_hat_matrix(pupils, sloped):
    matrix, chance = sloped.design.matrix, sloped.predict().to_numpy()
    loads = matrix @ np.linalg.cholesky(sloped.random_covariances["school"])
    members = pd.get_dummies(pupils["school"]).to_numpy(float)
    whole = np.hstack([matrix, (members[:, :, None] * loads[:, None]).reshape(len(matrix), -1)])
    whole *= np.sqrt(6 * chance * (1 - chance))[:, None]
    penalty = np.diag(np.arange(whole.shape[1]) >= 2)
    hat = whole @ np.linalg.solve(whole.T @ whole + penalty, whole.T)
    assert_allclose(sloped.leverage(), hat.diagonal())


def test_without_variance_the_influence_is_that_of_glm(pupils):
    fit, plain = ss.glmm("y ~ x + (1 | noise)", pupils), ss.glm("y ~ x", pupils)
    assert fit.singular
    assert_allclose(fit.cooks_distance(), ss.influence(plain).to_frame()["cooks_distance"])


def test_a_stored_fit_answers_as_before(pupils, sloped):
    again = ss.from_json(sloped.to_json())
    assert isinstance(again, ss.MixedFit) and again.summary() == sloped.summary()
    assert_allclose(again.predict(pupils[:5]), sloped.predict()[:5])
    assert len(sloped.plot_effects("school", "x").get_xticklabels()) == 10


def test_rows_that_lack_a_slope_or_a_label_are_dropped(pupils):
    gaps = pupils.assign(
        z=pupils["z"].mask(pupils.index < 3), rater=pupils["rater"].mask(pupils.index == 9)
    )
    formula = "y ~ x + (0 + z | school) + (1 | rater)"
    with pytest.warns(ss.SmallSampleWarning, match="label is missing in 1 row"):
        fit = ss.glmm(formula, gaps)
    assert fit.n_dropped == 4 and fit.llf == pytest.approx(ss.glmm(formula, gaps.dropna()).llf)


def test_separation_gives_an_infinite_estimate_and_fits_the_rest(pupils):
    table = pupils.assign(rare=(pupils["y"] == 1) & (pupils["z"] > 1))
    with pytest.warns(SeparationWarning):
        fit = ss.glmm("y ~ x + rare + (1 | school) + (1 | rater)", table)
    rest = ss.glmm("y ~ x + (1 | school) + (1 | rater)", table[~table["rare"]])
    assert fit.infinite == {"rareTRUE": "+inf"} and np.isfinite(fit.conf_int().iloc[2, 0])
    assert_allclose(fit.params[:2], rest.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "kind", "message"),
    [
        ("y ~ x + (1 | school) + (1 | copy)", AccuracyWarning, "likelihood is flat"),
        ("y ~ x + (1 | school) + (1 | row)", AccuracyWarning, "single yes-or-no outcome"),
        ("school > 5 ~ x + (1 | school) + (1 | rater)", SeparationWarning, "No cluster of school"),
    ],
)
def test_doubtful_variances_are_flagged(pupils, formula, kind, message):
    with pytest.warns(ss.SmallSampleWarning) as caught:
        fit = ss.glmm(formula, pupils.assign(copy=-pupils["school"], row=pupils.index))
    assert any(item.category is kind and message in str(item.message) for item in caught)
    assert any(message in note for note in fit.notes)


@pytest.mark.parametrize(
    ("random", "options", "message"),
    [
        ("(x | school)", {"nodes": 5}, "use nodes=1"),
        ("(0 | school)", {}, "an intercept or a slope"),
        ("(x + I(2 * x) | school)", {}, "explained by the effects before it"),
        ("(1 | school) + (1 | one)", {}, "only one cluster of one"),
        ("(missing | school)", {}, "missing"),
    ],
)
def test_what_cannot_be_fitted_is_refused(pupils, random, options, message):
    with pytest.raises(ss.SmallSampleError, match=message):
        ss.glmm(f"y ~ x + {random}", pupils.assign(one=1), **options)


def test_a_search_for_a_limit_steps_back_from_invalid_means(pupils):
    formula = "I(events + 3) ~ x + (1 | school) + (1 | rater)"
    fit = ss.glmm(formula, pupils, family="poisson", link="sqrt")
    statistics = fit.component_statistics(0, fit.component_limits(0, 0.05))
    assert_allclose(statistics, stats.chi2.ppf(0.95, 1), atol=1e-4)


def test_the_joint_mode_has_wald_limits_only(pupils):
    fit = ss.glmm("y ~ x + (1 | school)", pupils, nodes=0)
    assert "Limits: 95%, Wald" in fit.summary()
    with pytest.raises(ss.InputError, match="no profile"):
        fit.conf_int(method="profile")


def test_a_coverage_study_draws_from_the_fitted_covariances(pupils, sloped):
    study = ss.simulate_coverage(sloped, runs=4, progress=False).to_frame()
    assert set(study["estimator"]) == {"glmm"} and study["coverage"].notna().all()
    with pytest.raises(ss.InputError, match="one random intercept"):
        ss.simulate_coverage("y ~ x + (x | school)", pupils, coefficients=[0, 1], runs=4)


def test_a_search_for_a_limit_ends_where_the_approximation_breaks_down(monkeypatch):
    table = {
        "id": [0, 1, 2, 2, 2, 2, 2, 2, 3, 4, 4, 5],
        "x": [0.6, -0.2, 0.1, 0.3, 0.2, -0.6, 0.6, 0.5, -0.1, -0.7, -0.9, -1.0],
        "arm": list("abccccccabbc"),
        "y": [0, 0, 0, 0, 0, 1, 0, 0, 1, 1, 0, 1],
    }
    fit = ss.glmm("y ~ x + arm + (x | id)", table)
    sizes, gradient = [], Laplace.gradient

    def watched(likelihood, point):
        sizes.append(np.abs(point).max())
        return gradient(likelihood, point)

    monkeypatch.setattr(Laplace, "gradient", watched)
    with pytest.warns(AccuracyWarning) as caught:
        lower, upper = fit.conf_int().loc["x"]
    assert np.isnan(lower)
    assert fit.params["x"] < upper < 0
    assert 1 < max(sizes) < 1e5
    assert fit.test({"x": upper}).p_value == pytest.approx(0.05, abs=1e-4)
    with pytest.warns(ss.SmallSampleWarning) as more:
        assert np.isnan(fit.test({"x": -1.585}).p_value)  # its best fit has a factor near 88
    assert any("breaks down" in str(item.message) for item in more)
    with pytest.warns(AccuracyWarning):
        notes = " ".join(fit.remarks())
    for words in ("limits were not found", "breaks down"):
        assert words in notes and any(words in str(item.message) for item in caught)
    assert "limit of sd_x|id was not found" in notes
