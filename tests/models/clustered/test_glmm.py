import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import smallsample as ss
from smallsample.families import LINKS
from smallsample.models.clustered.glmm_modes import find_modes

LITTERS = "cbind(survived, died) ~ treated + (1 | litter)"
VISITS = "y ~ x + (1 | subject)"
CUT = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def fit(teratology):
    return ss.glmm(LITTERS, teratology)


def plain_likelihood(fit, position):
    """The log-likelihood by the trapezoidal rule on a fixed fine grid."""
    u, outcome = np.linspace(-10, 10, 401), fit.problem.outcome
    eta = fit.design.matrix @ position[:-1] + fit.design.offset
    shifted = (eta[:, None] + position[-1] * u).clip(*fit.response_family.predictor_range)
    mean = LINKS[fit.link].inverse(shifted)
    if fit.family == "poisson":
        rows = stats.poisson.logpmf(outcome.y[:, None], mean)
    else:
        rows = stats.binom.logpmf(outcome.successes[:, None], outcome.trials[:, None], mean)
    clusters = np.zeros((fit.n_clusters, len(u)))
    np.add.at(clusters, fit.clusters.codes, rows * outcome.case_weights[:, None])
    return np.log(np.exp(clusters) @ stats.norm.pdf(u) * (u[1] - u[0])).sum()


def plain_profile(fit, index, value, start):
    def loss(rest):
        return -plain_likelihood(fit, np.insert(rest, index, value))

    return 2 * (fit.llf + optimize.minimize(loss, start).fun)


def test_teratology_gives_the_published_fit(fit):
    assert_allclose([*fit.params, fit.sigma], [2.6257, -1.0824, 1.3457], atol=5e-5)
    assert fit.converged
    assert not fit.notes


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (VISITS, {}),
        (VISITS, {"link": "probit", "weights": "w"}),
        (VISITS, {"link": "cloglog"}),
        ("events ~ x + offset(log(time)) + (1 | subject)", {"family": "poisson", "weights": "w"}),
    ],
)
def test_the_fit_is_the_peak_of_the_true_likelihood(visits, formula, options):
    fit = ss.glmm(formula, visits, nodes=80, **options)
    peak, steps = np.append(fit.params, fit.sigma), 1e-3 * np.eye(3)

    def slope(at):
        return np.array(
            [plain_likelihood(fit, at + s) - plain_likelihood(fit, at - s) for s in steps]
        ) / (2e-3)

    hessian = np.array([slope(peak + s) - slope(peak - s) for s in steps]) / 2e-3
    assert_allclose(fit.llf, plain_likelihood(fit, peak), atol=1e-7)
    assert_allclose(slope(peak), 0, atol=2e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert_allclose([*fit.bse, fit.sigma_se], errors, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::smallsample.errors.AccuracyWarning")
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("nodes", [1, 2, 5])
def test_the_gradient_follows_the_moving_nodes(visits, link, nodes):
    likelihood = ss.glmm(VISITS, visits, link=link, nodes=nodes).profiler.objective
    at = np.array([0.3, -0.4, 1.7])
    up, down = (likelihood.evaluate(at + step * np.eye(3)).value for step in (1e-5, -1e-5))
    assert_allclose(likelihood.evaluate(at[None]).gradient[0], (up - down) / 2e-5, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::smallsample.errors.AccuracyWarning")
def test_the_log_likelihood_keeps_its_constant_at_any_number_of_nodes(teratology, fit):
    values = [ss.glmm(LITTERS, teratology, nodes=nodes).llf for nodes in (1, 2, 1000)]
    assert_allclose(values[0], -54.513, atol=5e-4)  # lme4's Laplace fit
    assert abs(values[1] - fit.llf) < 1  # the constant that lme4 drops here is 22.6
    assert_allclose(values[2], fit.llf, atol=1e-6)


def test_profile_limits_solve_their_equation(fit):
    peak, limits = np.append(fit.params, fit.sigma), fit.full_frame()[["lower", "upper"]]
    for index in (1, 2):
        for limit in limits.iloc[index]:
            fall = plain_profile(fit, index, limit, np.delete(peak, index))
            assert_allclose(fall, CUT, atol=5e-4)


def test_wald_limits_for_sigma(fit):
    expected = fit.sigma + np.array([-1, 1]) * stats.norm.ppf(0.95) * fit.sigma_se
    assert_allclose(fit.sigma_conf_int(0.1, "wald"), expected)


def test_the_test_of_sigma_halves_the_chi_squared_tail(fit, teratology):
    statistic = 2 * (fit.llf - ss.glm("cbind(survived, died) ~ treated", teratology).llf)
    assert_allclose(fit.test_independence(), [statistic, stats.chi2.sf(statistic, 1) / 2])


def test_grouped_rows_single_rows_and_weights_agree(fit, teratology, pups):
    size = teratology["survived"] + teratology["died"]
    others = [
        ss.glmm("alive ~ treated + (1 | litter)", pups),
        ss.glmm("alive ~ treated + (1 | litter)", pups.drop_duplicates(), weights="count"),
        ss.glmm("survived / (survived + died) ~ treated + (1 | litter)", teratology, weights=size),
    ]
    for other in others:
        assert_allclose([*other.params, other.sigma], [*fit.params, fit.sigma], rtol=1e-7)
        assert_allclose(other.bse, fit.bse, rtol=1e-6)
        assert_allclose(other.cluster_effects, fit.cluster_effects, atol=1e-7)


def test_units_and_origin_do_not_matter(visits):
    plain = ss.glmm(VISITS, visits)
    moved = ss.glmm(VISITS, visits.assign(x=1e8 * (visits["x"] + 2000)))
    assert_allclose(
        1e8 * moved.to_frame().iloc[1, 1:5].astype(float),
        plain.to_frame().iloc[1, 1:5].tolist(),
        1e-6,
    )
    assert_allclose(moved.sigma, plain.sigma, rtol=1e-8)


def test_many_blocks_give_the_answer_of_one(visits):
    copies = pd.concat([visits.assign(copy=number) for number in range(25)])
    one, many = ss.glmm(VISITS, visits), ss.glmm("y ~ x + (1 | copy:subject)", copies)
    assert many.n_clusters == 25 * one.n_clusters
    assert_allclose([*many.params, many.llf / 25], [*one.params, one.llf], rtol=1e-7)
    assert_allclose(5 * many.bse, one.bse, rtol=1e-6)


def test_predictions(fit, teratology):
    new = pd.DataFrame({"treated": [1, 1, np.nan], "litter": [32, 99, 1]}, index=list("abc"))
    eta, effect = fit.params.sum(), fit.cluster_effects.loc[32, "effect"]
    assert_allclose(fit.predict(new, "link"), [eta + effect, eta, np.nan])
    assert_allclose(fit.predict(new[["treated"]], "link"), [eta, eta, np.nan])
    assert_allclose(fit.predict(new, "link", kind="typical"), [eta, eta, np.nan])
    assert list(fit.predict(new).index) == list("abc")
    # The mode of each effect solves score = effect / sigma**2.
    score = teratology["survived"] - (teratology["survived"] + teratology["died"]) * fit.predict()
    assert_allclose(score, fit.cluster_effects["effect"] / fit.sigma**2, atol=1e-9)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "log"])
def test_marginal_predictions_average_over_the_effects(visits, link):
    family, formula = (
        ("poisson", "events ~ x + (1 | subject)") if link == "log" else ("binomial", VISITS)
    )
    fit = ss.glmm(formula, visits, family=family, link=link)

    def integrand(u):
        return LINKS[link].inverse(fit.params.sum() + fit.sigma * u) * stats.norm.pdf(u)

    expected = integrate.quad(integrand, -12, 12, epsabs=1e-12)[0]
    assert_allclose(fit.predict({"x": [1.0]}, kind="marginal"), expected, rtol=1e-9)


@pytest.mark.parametrize("successes", [[1, 1, 1, 0, 1, 1], [0, 1, 1, 2]], ids=["clear", "flat"])
def test_sigma_at_zero_is_reported(successes):
    table = pd.DataFrame({"z": successes, "g": range(len(successes))})
    fit = ss.glmm("cbind(z, 2 - z) ~ (1 | g)", table)
    plain = ss.glm("cbind(z, 2 - z) ~ 1", table)
    assert fit.singular
    assert fit.converged
    assert "sigma is estimated at 0" in fit.summary()
    assert_allclose(
        [*fit.params, *fit.bse, fit.llf], [*plain.params, *plain.bse, plain.llf], atol=1e-7
    )
    assert fit.test_independence() == (0, 1)
    lower, upper = fit.sigma_conf_int()
    assert lower == 0
    assert_allclose(plain_profile(fit, 1, upper, [0.0]), CUT, atol=5e-3)


def test_clusters_that_never_disagree_make_sigma_infinite():
    table = pd.DataFrame({"z": [0, 3, 3, 0, 3, 0, 0, 3], "x": [0] * 4 + [1] * 4, "g": range(8)})
    with pytest.warns(ss.SeparationWarning, match="sigma is infinite"):
        fit = ss.glmm("cbind(z, 3 - z) ~ x + (1 | g)", table)
    assert fit.sigma == np.inf
    assert not fit.converged
    assert fit.params.isna().all()
    assert not fit.aliased.any()


def test_too_few_nodes_earn_a_warning():
    births = ss.datasets.load("births").iloc[::8].reset_index()
    with pytest.warns(ss.AccuracyWarning, match="more nodes"):
        ss.glmm("cbind(low, born - low) ~ (1 | index)", births, nodes=3)


def test_huge_counts_and_a_large_sigma():
    effects = np.linspace(-5, 5, 12)
    table = pd.DataFrame({"count": np.round(np.exp(10 + effects)), "g": range(12)})
    fit = ss.glmm("count ~ (1 | g)", table, family="poisson")
    assert fit.converged
    assert_allclose([*fit.params, fit.sigma], [10, effects.std()], rtol=2e-3)


def test_separation_leaves_the_other_estimates(teratology, fit):
    extra = pd.DataFrame({"litter": [40, 41], "treated": 0, "survived": 6, "died": 0, "new": 1})
    table = pd.concat([teratology.assign(new=0), extra])
    with pytest.warns(ss.SeparationWarning, match="exact_clustered"):
        limit = ss.glmm("cbind(survived, died) ~ treated + new + (1 | litter)", table)
    assert limit.infinite == {"new": "+inf"}
    assert_allclose([*limit.params, limit.sigma], [*fit.params, np.inf, fit.sigma], rtol=1e-7)
    assert_allclose(limit.conf_int()[:2], fit.conf_int(), rtol=1e-6)
    assert_allclose(limit.predict(), [*fit.predict(), 1, 1], rtol=1e-7)
    lower, upper = limit.conf_int().loc["new"]
    assert upper == np.inf
    assert_allclose(plain_profile(limit, 2, lower, [*fit.params, fit.sigma]), CUT, atol=5e-4)


def test_simulated_counts_have_the_model_mean_and_spread(fit, teratology):
    draws = fit.simulate(4000, seed=1)
    size = (teratology["survived"] + teratology["died"]).to_numpy()
    mean = fit.predict(kind="marginal").to_numpy()
    assert_allclose(draws.mean(axis=0) / size, mean, atol=0.015)
    assert (draws.var(axis=0) > 1.3 * size * mean * (1 - mean)).all()
    assert (draws == fit.simulate(4000, seed=1)).all()


def test_wald_limits_cover_at_about_their_level(fit, teratology):
    size, covered = teratology["survived"] + teratology["died"], 0
    for survived in fit.simulate(100, seed=2):
        refit = ss.glmm(LITTERS, teratology.assign(survived=survived, died=size - survived))
        lower, upper = refit.conf_int(method="wald").loc["treated"]
        covered += lower < fit.params["treated"] < upper
    assert 88 <= covered <= 99


@pytest.mark.parametrize(
    ("random", "message"),
    [
        ("1", "no random effect"),
        ("(1 | log(subject))", "Name a column"),
    ],
)
def test_a_formula_needs_a_random_term_with_named_groups(visits, random, message):
    with pytest.raises(ss.FormulaError, match=message):
        ss.glmm(f"y ~ x + {random}", visits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": -1}, "at least 1"),
        ({"nodes": 10**6}, "limited"),
        ({"family": "gaussian"}, "family"),
        ({"family": "negative-binomial"}, "parameter of its own"),
    ],
)
def test_bad_options_are_refused(visits, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.glmm(VISITS, visits, **options)


def test_a_limit_that_the_rule_gets_wrong_earns_a_warning():
    """The upper limit of sigma is 283 with 25 nodes, and 166 with 1,000."""
    table = pd.DataFrame({"z": [0, 0, 0, 3, 3, 3, 3, 2], "g": range(8)})
    with pytest.warns(ss.AccuracyWarning) as caught:
        assert "upper limit of sigma" in ss.glmm("cbind(z, 3 - z) ~ (1 | g)", table).summary()
    assert any("upper limit of sigma" in str(item.message) for item in caught)


@pytest.fixture(scope="module")
def trials():
    random, subject = np.random.default_rng(1), np.repeat(np.arange(15), 3)
    x, effect = random.uniform(size=45), random.normal(size=15)[subject]
    z = random.binomial(60, 0.3 + 0.05 * x + 0.04 * effect)
    return pd.DataFrame({"subject": subject, "x": x, "z": z})


@pytest.mark.parametrize(
    ("family", "link"),
    [*(("binomial", link) for link in ("cauchit", "log", "identity")), ("poisson", "sqrt")],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_further_links_maximise_the_true_likelihood(trials, family, link):
    response = "z" if family == "poisson" else "cbind(z, 60 - z)"
    fit = ss.glmm(f"{response} ~ x + (1 | subject)", trials, family=family, link=link)
    assert fit.sigma > 0
    assert_allclose(fit.llf, plain_likelihood(fit, np.append(fit.params, fit.sigma)), atol=1e-6)
    upper = fit.sigma_conf_int()["upper"]
    assert_allclose(plain_profile(fit, 2, upper, fit.params.to_numpy()), CUT, atol=1e-3)
    assert_allclose(fit.simulate(500).mean(), trials["z"].mean(), rtol=0.02)


def test_sigma_has_the_units_of_the_response_under_the_identity_link(trials):
    means = 1e6 * trials.groupby("subject")["z"].transform("first")
    fit = ss.glmm("z ~ (1 | subject)", trials.assign(z=means), family="poisson", link="identity")
    assert_allclose([*fit.params, fit.sigma], [means.mean(), means.std(ddof=0)], rtol=1e-4)
    assert_allclose(fit.predict(kind="marginal"), means.mean(), rtol=1e-4)


def test_effects_that_leave_the_range_of_the_mean_are_refused(teratology):
    with pytest.raises(ss.DataError, match="edge of its range"):
        ss.glmm(LITTERS, teratology, link="log")


def test_the_modes_are_found_from_a_distant_start(visits):
    fit = ss.glmm("I(1000 * events + 1) ~ x + (1 | subject)", visits, family="poisson")
    rows = fit.solved.rows
    eta = rows.predictor(fit.solved.point[:-1])
    near, far = (find_modes(rows, eta, 0.8, np.full(fit.n_clusters, u)) for u in (0.0, 135.0))
    assert_allclose(far.centre, near.centre)


@pytest.mark.parametrize("nodes", [1, 2, 3, 25])
@pytest.mark.parametrize(("response", "family"), [("y", "binomial"), ("events", "poisson")])
def test_the_information_is_the_slope_of_the_gradient(visits, nodes, response, family):
    with warnings.catch_warnings(action="ignore"):
        fit = ss.glmm(
            f"{response} ~ x + (1 | subject)", visits, family=family, weights="w", nodes=nodes
        )
    likelihood, point = fit.solved.finite.objective, fit.solved.finite.point
    changes = [
        likelihood.integrate(point - step)[1] - likelihood.integrate(point + step)[1]
        for step in 1e-5 * np.eye(3)
    ]
    assert_allclose(np.linalg.inv(fit.solved.spread), np.array(changes) / 2e-5, rtol=1e-6)
