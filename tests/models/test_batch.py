import numpy as np
import pytest

import smallsample as ss
from smallsample.families import get_family
from smallsample.models.kernel import fit_batch

pytestmark = pytest.mark.filterwarnings("ignore::smallsample.errors.SeparationWarning")
MODELS = [*(("binomial", link) for link in ("logit", "probit", "cloglog")), ("poisson", "log")]
MODELS += [("gaussian", "identity")]


@pytest.mark.parametrize(("family", "link"), MODELS)
def test_derivatives_match_differences_far_into_the_tails(family, link):
    pointwise, eta = get_family(family, link).pointwise, np.linspace(-30, 6, 37)
    for y in (0.0, 0.3, 1.0):
        at, above, below = (pointwise(eta + step, np.full(37, y)) for step in (0, 1e-5, -1e-5))
        np.testing.assert_allclose((above.loglik - below.loglik) / 2e-5, at.score, 1e-6, 1e-9)
        np.testing.assert_allclose((below.score - above.score) / 2e-5, at.observed, 1e-6, 1e-9)


@pytest.mark.parametrize("own_matrices", [False, True])
@pytest.mark.parametrize("method", ["ml", "firth", "cauchy"])
@pytest.mark.parametrize(("family", "link"), MODELS[:4])
def test_a_batch_equals_its_fits_one_by_one(family, link, method, own_matrices):
    rng = np.random.default_rng(1)
    matrices = rng.uniform(-1, 1, size=(40 if own_matrices else 1, 18, 3))
    matrices[..., 0] = 1
    responses = (rng.random((40, 18)) < 0.4 + 0.35 * matrices[..., 1]) * 1.0
    responses[0] = 0
    weights, offset = rng.integers(1, 3, (40, 18)) * 1.0, rng.normal(size=18) / 5
    options = {"family": family, "link": link, "method": method, "offset": offset}
    given = matrices if own_matrices else matrices[0]
    batch = fit_batch(given, responses, weights=weights, **options)
    assert batch.separated[0] == (method == "ml")
    for index in range(8):
        matrix = matrices[index % len(matrices)]
        fit = ss.glm(responses[index], matrix, weights=weights[index], **options)
        assert batch.separated[index] == bool(fit.infinite)
        if fit.infinite:
            assert np.isnan(batch.coefficients[index]).all()
        else:
            np.testing.assert_allclose(batch.coefficients[index], fit.params, 1e-7, 1e-8)
            np.testing.assert_allclose(batch.covariance[index], fit.covariance, 1e-7, 1e-8)


def test_a_singular_matrix_fails_alone():
    rng = np.random.default_rng(2)
    matrices, responses = rng.normal(size=(3, 30, 2)), rng.integers(0, 2, (3, 30))
    matrices[1, :, 1] = 2 * matrices[1, :, 0]
    batch = fit_batch(matrices, responses, method="logistf")
    assert list(batch.converged) == [True, False, True]
    np.testing.assert_allclose(batch.covariance[2], ss.firth(responses[2], matrices[2]).covariance)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_near_the_maximum_of_a_small_fit_the_curvature_is_the_gradients_slope(family):
    random = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(60), random.normal(size=(60, 2))])
    y, weights = random.integers(0, 2, 60), random.choice([0.5, 2.0], 60)
    profile = ss.glm(y, matrix, family=family, method="firth", weights=weights).profiler
    objective, point, steps = profile.objective, profile.point[None] + 0.01, 1e-5 * np.eye(3)
    below, above = (objective.evaluate(point + way * steps).gradient for way in (-1, 1))
    slope = (below - above) / 2e-5
    np.testing.assert_allclose(objective.evaluate(point).curvature[0], slope, atol=1e-7)
    np.testing.assert_allclose(objective.exact_curvature(point[[0, 0]])[1], slope, atol=1e-7)
