import numpy as np
import pytest
from scipy import optimize, stats

import smallsample as ss

pytestmark = pytest.mark.filterwarnings("ignore::smallsample.errors.SeparationWarning")
EMPTY_CELL = {"yes": [3, 6, 4], "no": [5, 0, 4], "g": ["a", "b", "c"]}


def by_linear_programming(y, matrix):
    signed, found = matrix * (2 * y - 1)[:, None], {}
    for column, unit in enumerate(np.eye(matrix.shape[1])):
        rises, falls = (
            optimize.linprog(sign * unit, -signed, np.zeros(len(y)), bounds=(-1, 1)).fun < -1e-7
            for sign in (-1, 1)
        )
        if rises or falls:
            found[f"x{column + 1}"] = (
                "either sign" if rises and falls else "+inf" if rises else "-inf"
            )
    return found


def test_directions_match_linear_programming_on_random_tables():
    kinds = set()
    for seed in range(120):
        rng = np.random.default_rng(seed)
        matrix = np.round(rng.normal(size=(rng.integers(8, 25), 4)), seed % 3)
        matrix[:, 0], matrix[:, 1] = 1, np.arange(len(matrix)) < 3
        y = (matrix @ rng.normal(size=4) + rng.logistic(size=len(matrix)) > 0) * 1.0
        report = ss.detect_separation(y, matrix)
        assert report.infinite == by_linear_programming(y, matrix), seed
        assert ss.glm(y, matrix * [1, 1e8, 1, 1e-6]).infinite == report.infinite, seed
        kinds.add(report.title)
    assert len(kinds) == 3


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_an_empty_cell_makes_one_estimate_infinite_and_leaves_the_rest(link):
    with pytest.warns(ss.SeparationWarning, match=r"gb \(\+inf\).*firth"):
        fit = ss.glm("cbind(yes, no) ~ g", EMPTY_CELL, link=link)
    others = ss.glm("cbind(yes, no) ~ g", {k: v[::2] for k, v in EMPTY_CELL.items()}, link=link)
    table = fit.to_frame().set_index("term")
    assert table.loc["gb", "estimate"] == table.loc["gb", "upper"] == np.inf
    np.testing.assert_allclose(table.drop("gb"), others.to_frame().set_index("term"), atol=1e-6)
    np.testing.assert_allclose(fit.predict(EMPTY_CELL), [3 / 8, 1, 1 / 2])
    assert list(fit.profile_limits().upper_status) == ["ok", "infinite", "ok"]
    assert fit.separation.rows == (1,)
    with pytest.raises(ss.SeparationError):
        fit.test("gb", method="wald")


def test_the_finite_limit_of_an_infinite_estimate():
    fit = ss.glm("count ~ 1", {"count": [0] * 7}, family="poisson")
    assert fit.params.iloc[0] == -np.inf
    expected = np.log(stats.chi2.isf(0.05, 1) / 14)
    assert fit.conf_int().iloc[0].tolist() == [-np.inf, pytest.approx(expected)]


def test_a_sign_that_the_data_leave_open():
    fit = ss.glm("y ~ x", {"y": [0, 0, 1, 1], "x": [-2, -1, 1, 2]})
    assert fit.infinite == {"(Intercept)": "either sign", "x": "+inf"}
    assert fit.conf_int().iloc[0].tolist() == [-np.inf, np.inf]
    assert not fit.aliased.any()
    np.testing.assert_array_equal(fit.predict({"x": [-1.5, 0, 3]}), [0, np.nan, 1])


def test_a_narrow_overlap_is_not_separation():
    x = np.append(np.linspace(-1, 1, 40), [-1e-6, 1e-6])
    y = np.append(x[:40] > 0, [1, 0])
    fit = ss.glm("y ~ x", {"y": y, "x": x})
    assert fit.converged
    assert not fit.separation
    assert fit.params["x"] > 100


def test_rows_without_weight_do_not_hide_separation():
    table = {"y": [0, 0, 1, 1, 0], "x": [1, 2, 3, 4, 5], "w": [1, 1, 1, 1, 0]}
    assert not ss.detect_separation("y ~ x", table)
    assert ss.glm("y ~ x", table, weights="w").infinite["x"] == "+inf"
