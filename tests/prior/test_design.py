"""Designs: against R's answers, the thesis, their own definition and simulation."""

import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import smallsample as ss
from smallsample.prior import integrals
from smallsample.prior.settings import make_settings

R_DESIGNS = json.loads(Path(__file__).with_name("r_designs.json").read_text())
EVERY_R_DESIGN = R_DESIGNS["ciuupi"] + R_DESIGNS["ciuupi2"]


def like(answer, **options):
    spline = "natural" if answer["natural"] else "clamped"
    return ss.ciuupi_design(
        answer["rho"], alpha=answer["alpha"], df=answer.get("m"), spline=spline, **options
    )


@pytest.mark.parametrize("answer", EVERY_R_DESIGN)
def test_solves_as_r_does(answer):
    design, theirs = like(answer), like(answer, bsvec=answer["bsvec"])
    x, tolerance = np.linspace(-8, 8, 161), 1e-3 if design.df else 5e-4
    assert design.d == pytest.approx(answer["d"], abs=1e-12)
    np.testing.assert_allclose(design.b(x), theirs.b(x), rtol=0, atol=tolerance)
    np.testing.assert_allclose(design.s(x), theirs.s(x), rtol=0, atol=tolerance)
    assert design.min_coverage == pytest.approx(answer["min_coverage"], abs=2e-6)
    if design.df is None:
        assert design.lam == pytest.approx(answer["lambda.star"], abs=1e-4)


@pytest.mark.parametrize("answer", EVERY_R_DESIGN)
def test_coverage_and_length_on_r_knot_values(answer):
    design, gamma = like(answer, bsvec=answer["bsvec"]), answer["gamma"]
    np.testing.assert_allclose(design.coverage(gamma), answer["coverage"], rtol=0, atol=1e-7)
    for definition in (1, 2):
        theirs = answer.get(f"scaled_length_{definition}", answer.get("scaled_length"))
        np.testing.assert_allclose(design.scaled_length(gamma, definition), theirs, atol=3e-7)


def test_second_objective_matches_the_ciuupi2_manual():
    printed = [-0.0344224, -0.2195927, -0.3451243, -0.3235045, -0.1060439]
    printed += [1.9753281, 2.0688684, 2.3803642, 2.6434660, 2.6288564, 2.4129931]
    design = ss.ciuupi_design(-0.7071068, df=8, objective=2)
    np.testing.assert_allclose(design.bsvec, printed, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "lam", "gain", "loss"),
    [
        ({"rho": -0.707, "df": 76}, 0.104, 0.1666, 0.1665),
        ({"rho": -0.707, "df": 76, "lam": 0.2}, 0.2, 0.1321, 0.1056),
        ({"rho": -0.5, "df": 2}, 0.023, 0.3866, 0.3866),
        ({"rho": -0.5, "df": 2, "lam": 0.15}, 0.15, 0.2119, 0.0935),
    ],
)
def test_tables_4_2_and_4_3(options, lam, gain, loss):
    """R's own gain and loss differ by 1e-4 where they should be equal."""
    design = ss.ciuupi_design(**options)
    assert round(design.lam, 3) == lam
    assert (design.gain, design.loss) == pytest.approx((gain, loss), abs=1.5e-4)


@pytest.mark.parametrize(
    ("points", "d", "intervals", "at_zero", "largest"),
    [
        (120, 10.1, 6, 0.7882841, 1.093538),
        (120, 10.1, 7, 0.7885232, 1.093049),
        (120, 10.1 * 7 / 6, 7, 0.7878176, 1.093023),
        (60, 10.1, 6, 0.7880789, 1.093501),
        (60, 10.1, 7, 0.7882304, 1.093125),
        (60, 10.1 * 7 / 6, 7, 0.7875405, 1.093098),
    ],
)
def test_table_4_1(points, d, intervals, at_zero, largest):
    """The error of the 17-point rule is 1e-3 (table C.2), and depends on where its ends fall."""
    design = ss.ciuupi_design(-0.5, df=2, lam=0.15, d=d, intervals=intervals, grid_points=points)
    assert (1 - design.gain, 1 + design.loss) == pytest.approx((at_zero, largest), abs=3e-4)


def coverage_by_adaptive_quadrature(design, gamma):
    """The defining integral, with none of the library's rules."""
    spread = np.sqrt(1 - design.rho**2)
    x = np.linspace(-design.d, design.d, 240 * design.intervals + 1)
    b, s, usual = design.b(x), design.s(x), design.critical_value

    def given(w):
        z = (w * np.array([b + s, b - s, x * 0 + usual, x * 0 - usual])) / spread
        cdf = stats.norm.cdf(z - design.rho * (w * x - gamma) / spread)
        gained = cdf[0] - cdf[1] - cdf[2] + cdf[3]
        return w * integrate.simpson(gained * stats.norm.pdf(w * x - gamma), x=x)

    if design.df is None:
        return 1 - design.alpha + given(1.0)
    density = stats.chi(design.df, scale=design.df**-0.5).pdf
    excess = integrate.quad(lambda w: given(w) * density(w), 0, 7, points=[0.05, 0.3, 1])[0]
    return 1 - design.alpha + excess


@pytest.mark.parametrize(("rho", "df"), [(0.95, None), (0.7, 1), (-0.9, 3)])
def test_coverage_is_the_defining_integral(rho, df):
    design = ss.ciuupi_design(rho, df=df, precise=True)
    for gamma in (0.0, 2.3):
        expected = coverage_by_adaptive_quadrature(design, gamma)
        assert design.coverage(gamma) == pytest.approx(expected, abs=2e-7)


@pytest.mark.parametrize("df", [None, 4])
def test_coverage_and_length_by_simulation(df):
    design, random, count = ss.ciuupi_design(0.7, df=df), np.random.default_rng(1), 200_000
    error, noise = random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], count).T
    w = np.ones(count) if df is None else np.sqrt(random.chisquare(df, count) / df)
    for gamma in (0.0, 2.5):
        x = (gamma + noise) / w
        b, s = design.b(x), design.s(x) / design.critical_value
        covered = np.abs(error - w * b) <= w * design.s(x)
        assert covered.mean() == pytest.approx(design.coverage(gamma), abs=0.002)
        assert (w @ s) / w.sum() == pytest.approx(design.scaled_length(gamma, 1), abs=0.001)
        assert s.mean() == pytest.approx(design.scaled_length(gamma, 2), abs=0.001)


def test_derivatives_of_the_coverage():
    settings = make_settings(0.6, df=5)
    total = integrals.CoverageSum(settings, integrals.r_rule(settings), np.array([0.0, 1.0, 3.0]))
    point, weights = ss.ciuupi_design(0.6, df=5).bsvec, np.array([1.0, 2.0, 3.0])
    steps = [(total.at(point + e), total.at(point - e)) for e in 1e-5 * np.eye(11)]
    first = np.array([up.values - down.values for up, down in steps]).T / 2e-5
    second = np.array([weights @ (up.jacobian - down.jacobian) for up, down in steps]) / 2e-5
    np.testing.assert_allclose(total.at(point).jacobian, first, atol=1e-9)
    np.testing.assert_allclose(total.at(point).hessian(weights), second, atol=1e-9)


def test_another_optimiser_finds_the_same_design():
    design = ss.ciuupi_design(0.8, alpha=0.1, lam=0.3, d=6, intervals=6)
    settings, rule = design.settings, integrals.r_rule(design.settings)
    total = integrals.CoverageSum(settings, rule, settings.gamma_grid())
    cost = np.array([1, 0.3]) @ integrals.objective_vectors(settings, rule)
    found = optimize.minimize(
        lambda x: cost @ x,
        settings.usual_bsvec(),
        jac=lambda x: cost,
        constraints={"type": "ineq", "fun": lambda x: 100 * total.at(x).values},
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 200},
    )
    np.testing.assert_allclose(design.bsvec, found.x, atol=1e-4)


GRID = list(itertools.product([None, 1, 2, 3, 10, 1000], [0.001, 0.2], [0.0, 0.6, -0.95]))


@pytest.mark.filterwarnings("ignore::smallsample.AccuracyWarning")
@pytest.mark.parametrize(("df", "alpha", "rho"), [*GRID, (None, 0.05, 0.99), (10, 0.05, 0.99)])
def test_converges(df, alpha, rho):
    design = ss.ciuupi_design(rho, alpha=alpha, df=df)
    shortfall = 1 - alpha - design.min_coverage
    assert 0 <= shortfall < 0.25 * alpha
    assert (shortfall >= 0.01 * alpha) == any("true minimum" in note for note in design.notes)
    assert design.gain > -1e-9
    assert design.gain == pytest.approx(design.loss, rel=0.15, abs=1e-4)
    assert design.s(np.linspace(0, design.d, 200)).min() > 0


@pytest.mark.parametrize(
    ("df", "alpha", "rho"),
    [(8, 0.05, -0.7071), (1, 0.2, 0.5), (2, 0.001, 0.6), (3, 0.05, 0.9), (None, 0.001, 0.99)],
)
def test_precise_holds_the_coverage_everywhere(df, alpha, rho):
    design = ss.ciuupi_design(rho, alpha=alpha, df=df, precise=True)
    covered = design.coverage(np.linspace(0, 2 * design.d + 3, 401))
    assert 1 - alpha - 1e-6 < design.min_coverage <= covered.min() + 1e-9
    assert design.gain == pytest.approx(design.loss, rel=1e-3)
    assert design.notes == ()


def test_a_coarse_rule_is_reported():
    assert ss.ciuupi_design(-0.7071, df=8).min_coverage == pytest.approx(0.94994, abs=1e-5)
    with pytest.warns(ss.AccuracyWarning, match="precise=True"):
        ss.ciuupi_design(0.9, df=3)
    with pytest.warns(ss.AccuracyWarning, match="breaks down"):
        assert ss.ciuupi_design(0.99, alpha=0.001).min_coverage > 0.999 - 1e-6


def test_rho_of_zero():
    known = ss.ciuupi_design(0.0)
    assert known.bsvec.tolist() == known.settings.usual_bsvec().tolist()
    assert "usual interval" in known.notes[0]
    assert known.lam == pytest.approx(ss.ciuupi_design(0.03).lam, abs=1e-3)
    estimated = ss.ciuupi_design(0.0, df=2)  # the test of tau also says something about sigma
    assert np.abs(estimated.bsvec[:5]).max() < 1e-8
    assert estimated.gain > 0.05


def test_small_rho_keeps_its_coverage():
    design = ss.ciuupi_design(0.01)
    assert design.gain == pytest.approx(design.loss, rel=0.01)
    assert design.gain > 0
    assert design.min_coverage > 0.95 - 1e-8


def test_symmetries_and_shapes():
    design, mirror, x = ss.ciuupi_design(0.5), ss.ciuupi_design(-0.5), np.array([[0.4, 2.0, 9.0]])
    assert design.b(x).tolist() == mirror.b(-x).tolist() == (-design.b(-x)).tolist()
    assert design.s(x).tolist() == mirror.s(-x).tolist()
    np.testing.assert_allclose(design.coverage(x), mirror.coverage(-x), atol=1e-14)
    assert (design.b(np.inf), design.s(-np.inf)) == (0, design.critical_value)
    assert isinstance(design.scaled_length(1), float)
    assert design.coverage([]).shape == (0,)
    np.testing.assert_equal(design.coverage([np.nan, np.inf]), [np.nan, 0.95])


def test_results_do_not_share_the_cache():
    first = ss.ciuupi_design(0.5)
    first.bsvec[:] = 0
    assert ss.ciuupi_design(0.5).bsvec.all()


def test_is_stored_and_redone():
    design = ss.ciuupi_design(0.5, df=10, lam=0.2)
    again = ss.ciuupi_design(**design.call.arguments)
    for copy in (ss.from_json(design.to_json()), pickle.loads(pickle.dumps(design)), again):
        assert copy.summary() == design.summary()
        assert copy.coverage(1.0) == design.coverage(1.0)


def test_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    design = ss.ciuupi_design(0.5)
    *_, length = design.plot()
    assert length.lines[0].get_ydata()[0] == pytest.approx(1 - design.gain)
    assert design.plot("s").lines[0].get_ydata()[0] == design.s(0)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 1}, "strictly between"),
        ({"rho": -1.2}, "strictly between"),
        ({"rho": np.nan}, "finite number"),
        ({"rho": 0.999999}, "limited"),
        ({"df": 0}, "no residual degrees of freedom"),
        ({"df": 2.5}, "whole number"),
        ({"alpha": 0.95}, "0.05 gives 95%"),
        ({"spline": "cubic"}, "spline must be"),
        ({"objective": 3}, "1 or 2"),
        ({"lam": 0}, "positive"),
        ({"d": -1}, "d must be"),
        ({"intervals": 1000}, "limited"),
        ({"bsvec": [1, 2]}, "bsvec must be"),
        ({"bsvec": [0, 2, 2], "intervals": 6}, "11 values"),
        ({"bsvec": [0, -2, 2]}, "must be positive"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.ciuupi_design(**({"rho": 0.5} | options))
