"""simulate, effects, influence.measures, model.tables and a known theta."""

import pickle

import numpy as np
import pytest

import smallsample as ss
from smallsample import compat as R
from tests.compat.test_stats_printouts import R_SETUP, SETUP, in_r

KNOWN = "glm('npreg ~ bmi + factor(age)', negative_binomial(2), pima)"
PRINTED = [
    *(f"influence_measures({fit})" for fit in "kn"),
    *(f"summary(influence_measures({fit}))" for fit in "gml"),
    "summary(influence_measures(lm('y ~ 1', apart)))",
    *(f'model_tables({fit}, "{kind}")' for fit in "au" for kind in ("effects", "means")),
    *(f'model_tables(a, "{kind}", se=True)' for kind in ("effects", "means")),
    """model_tables(aov('y ~ a * b * block', plots), "means", cterms="a:b:block")""",
    "t",
    "summary(t)",
    *(f'{table}(t, test="{test}")' for table in ("anova", "drop1") for test in ("Chisq", "F")),
    "logLik(t)",
    "family(t)",
    "step(t)",
    *(f'dropterm({fit}, test="{test}", sorted=True)' for fit in "mn" for test in ("Chisq", "F")),
    'dropterm(l, test="F")',
    *(f"addterm({fit}, '~ . + ped + skin', test=\"Chisq\", k=3)" for fit in "mlb"),
    'dropterm(b, test="Chisq")',
    "dropterm(b)",
]
FIGURES = [
    *(f"covratio({fit})" for fit in "gml"),
    *(f"effects({fit})" for fit in "lka"),
    "confint(t)",
    "rstudent(t)",
    "AIC(t, b)",
    """coef(update(t, family=negative_binomial(0.7, "sqrt")))""",
]


def r_line(line):
    for name in ("influence_measures", "model_tables", "negative_binomial"):
        line = line.replace(name, name.replace("_", "."))
    return in_r(line)


SETUPS = f"{R_SETUP}\nt <- {r_line(KNOWN)}", f"{SETUP}\nt = {KNOWN}"
PRINTED_CASES = [(r_line(line), line) for line in PRINTED]
FIGURE_CASES = [(r_line(line), line, 1e-9) for line in FIGURES]
# R's effects of a glm use the working response from before its last step.
FIGURE_CASES += [("effects(g)", "effects(g)", 1e-4)]


@pytest.mark.r("MASS")
@pytest.mark.parametrize("case", PRINTED_CASES, ids=PRINTED)
def test_prints_as_r(prints_as, case):
    prints_as(*SETUPS, PRINTED_CASES, case, ignore=r"negative\.binomial\(|^numeric")


@pytest.mark.r("MASS")
@pytest.mark.parametrize("case", FIGURE_CASES, ids=lambda case: case[1])
def test_has_rs_figures(agrees, case):
    with R.options(verbatim=True):
        agrees(SETUPS[0], f"# verbatim\n{SETUPS[1]}", FIGURE_CASES, case)


DRAWS = 4000
SIMULATED = [
    "lm('glu ~ bmi', pima, weights='npreg + 1')",
    "glm('diabetic ~ glu', binomial, pima)",
    "glm('responded / n ~ log_dose', binomial, grewal, weights='n')",
    "glm('skin ~ bmi', poisson, pima, weights='age')",
    "glm('ped ~ bmi', Gamma, pima)",
    "glm_nb('skin ~ 1', pima)",
    KNOWN,
]
# Each draw's mean and mean squared residual, averaged over the draws.
MOMENTS = [
    (
        f"{{f <- {r_line(fit)}; s <- as.matrix(simulate(f, {DRAWS}, 1)); "
        "c(mean(s), mean((s - fitted(f))^2))}",
        f"[(s := simulate(f := {fit}, {DRAWS}, 1)).to_numpy().mean(), "
        "(s.sub(fitted(f), axis=0) ** 2).to_numpy().mean()]",
        0.03,
    )
    for fit in SIMULATED
]


@pytest.mark.r("MASS")
@pytest.mark.parametrize("case", MOMENTS, ids=SIMULATED)
def test_simulated_responses_have_rs_moments(agrees, case):
    agrees("library(MASS)", "", MOMENTS, case)


def test_draws_differ_until_the_seed_is_set_again():
    grewal = ss.datasets.load("grewal")
    fit = R.glm("cbind(responded, n - responded) ~ log_dose", R.binomial, grewal)
    R.set_seed(3)
    first, second = R.simulate(fit), R.simulate(fit)
    R.set_seed(3)
    assert R.simulate(fit).equals(first)
    assert not first.equals(second)
    np.testing.assert_array_equal(first["sim_1"].sum(axis=1), grewal["n"])
    with pytest.raises(ss.InputError, match="nothing to simulate"):
        R.simulate(R.update(fit, family=R.quasibinomial))


def test_a_known_theta_is_a_native_family():
    pima = ss.datasets.load("pima")
    free = ss.glm("skin ~ bmi", pima, family="negative-binomial")
    held = ss.glm("skin ~ bmi", pima, family=f"negative-binomial({free.theta})")
    np.testing.assert_allclose([*held.params, held.aic + 2], [*free.params, free.aic], 1e-8)
    assert pickle.loads(pickle.dumps(held)).response_family == held.response_family
    for family in ("poisson(2)", "negative-binomial(0)"):
        with pytest.raises(ss.InputError, match="family"):
            ss.glm("skin ~ bmi", pima, family=family)


def test_verbatim_means_can_be_pickled():
    with R.options(verbatim=True):
        fit = R.glm("cbind(high, low) ~ age + group", R.binomial, ss.datasets.load("depression"))
        means = R.emmeans(fit, "pairwise ~ age", type="response")
        for result in (means, R.summary(means.emmeans), R.confint(means.contrasts)):
            assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_an_absent_function_has_a_remedy():
    with pytest.raises(AttributeError, match="'ks_test': use scipy"):
        R.ks_test  # noqa: B018


def test_dropterm_does_not_compare_fits_to_different_rows():
    pima = ss.datasets.load("pima")
    fit = R.glm_nb("skin ~ bp + bmi", pima.assign(bp=pima.bp.mask(pima.index == 2)))
    with pytest.raises(ss.DataError, match="rows in use has changed"):
        R.dropterm(fit)
