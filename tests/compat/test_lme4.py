"""glmer and what follows it: the same lines in both languages."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smallsample as ss
from r_reference.cases.clustered import classes
from smallsample import compat as R
from smallsample.compat.packages.lme4.layouts import abbreviate
from smallsample.errors import VerbatimWarning

PUPILS = classes().dropna().reset_index(drop=True)
MARKS = "cbind(hits, 6 - hits) ~ "
FITS = {
    "one": (MARKS + "x + (1 | school)", "binomial", ""),
    "fine": (MARKS + "x + room + (1 | school)", "binomial", ", nAGQ=9"),
    "nested": (MARKS + "x + (1 | school/room)", "binomial", ""),
    "sloped": (MARKS + "room + (x | school) + (1 | rater)", "binomial", ""),
    "apart": ("events ~ x + I(2 * x) + (x || school)", "poisson", ", nAGQ=0"),
    "singular": ("y ~ x + (1 | school) + (1 | noise)", "binomial", ", nAGQ=0"),
    "long": (
        "y ~ x * room + I(z - 2 * time) + factor(w) + I(time > 1.1) + log(time) + (1 | school)",
        "binomial",
        ", nAGQ=0",
    ),
}
R_SETUP = f"""
suppressMessages(library(lme4))
d <- read.csv(text = '{PUPILS.to_csv(index=False)}', stringsAsFactors = TRUE)
d[c("school", "rater")] <- lapply(d[c("school", "rater")], factor)
tight <- glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))
usual <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
plain <- glm({MARKS} x, binomial, d)
part <- glmer(events ~ x + (1 | school), d, poisson, usual, subset = z < 1,
  weights = w, offset = log(time))
""" + "\n".join(
    f"{name} <- glmer({formula}, d, {family}, {'tight' if rest else 'usual'}{rest})"
    for name, (formula, family, rest) in FITS.items()
)
SETUP = f"""
from r_reference.cases.clustered import classes
d = classes().dropna().reset_index(drop=True)
plain = glm("{MARKS} x", binomial, d)
with options(verbatim=True):
    part = glmer("events ~ x + (1 | school)", d, poisson, subset="z < 1",
        weights="w", offset="log(time)")
""" + "\n".join(
    f"    {name} = glmer({formula!r}, d, {family}{rest})"
    for name, (formula, family, rest) in FITS.items()
)

EVERY = [
    "fixef({})",
    "coef(summary({}))",
    "vcov({}, complete=False)",
    "deviance({})",
    "fitted({})",
    "BIC({})",
]
SAME = ["residuals(sloped)", "residuals(part)", "anova(one)", "anova(sloped)", "ngrps(nested)"]
SAME += [f'residuals(part, "{kind}")' for kind in ("pearson", "response", "working")]
SAME += ['weights(one, "working")', "weights(part)", "extractAIC(nested)", "sigma(one)"]
SAME += ["nobs(part)", 'drop1(sloped, test="Chisq")', "isSingular(singular)", "isSingular(sloped)"]
SAME += ['predict(sloped, d, type="response")', 'confint(sloped, method="Wald")', "logLik(apart)"]
SAME += [f'getME(sloped, "{name}")' for name in ("theta", "beta", "lower", "mu", "y", "X", "q")]
CASES = [
    *((text, text, 2e-4) for text in SAME),
    *(
        (text.replace("False", "FALSE"), text, 2e-4)
        for name in ("nested", "sloped", "apart", "part")
        for text in (each.format(name) for each in EVERY)
    ),
    *(
        (theirs, ours, 2e-4)
        for theirs, ours in [
            ("ranef(nested)$`room:school`", 'ranef(nested)["room:school"]'),
            ("ranef(apart)$school", "ranef(apart).school"),
            ("coef(sloped)$school", "coef(sloped).school"),
            ("coef(sloped)$rater", "coef(sloped).rater"),
            ('c(attr(ranef(sloped)$school, "postVar"))', 'ranef(sloped).school.attrs["postVar"]'),
            ("as.data.frame(ranef(sloped))[4:5]", "ranef(sloped).to_frame().iloc[:, 3:]"),
            ("as.data.frame(VarCorr(sloped))[4:5]", 'VarCorr(sloped)[["vcov", "sdcor"]]'),
            ("as.data.frame(VarCorr(apart))$grp", 'VarCorr(apart)["grp"]'),
            ("VarCorr(sloped)$school", "VarCorr(sloped).school"),
            ('attr(VarCorr(sloped)$school, "stddev")', 'VarCorr(sloped)["school"].attrs["stddev"]'),
            ("predict(sloped, d, re.form=~(1|rater))", 'predict(sloped, d, re_form="~(1|rater)")'),
            ("predict(sloped, re.form=~(1+x|school))", 'predict(sloped, re_form="~(1+x|school)")'),
            ("predict(nested, random.only=TRUE)", "predict(nested, random_only=True)"),
            ("suppressWarnings(vcov(fine, use.hessian=FALSE))", "vcov(fine, use_hessian=False)"),
            *(
                (f"suppressWarnings({name}({fit}))", f"{name.replace('.', '_')}({fit})")
                # A hat value near 1, as in sloped, magnifies glmer's error in Cook's distance.
                for name, fits in (("hatvalues", ["sloped"]), ("cooks.distance", []))
                for fit in (*fits, "apart", "part", "fine")
            ),
            ("df.residual(sloped)", "df_residual(sloped)"),
            ("model.matrix(apart)", "model_matrix(apart)"),
            ("names(model.frame(sloped))[-1]", "list(model_frame(sloped))[-4:]"),
            ('as.vector(getME(sloped, "Z"))', 'np.array(getME(sloped, "Z"))'),
            ('as.vector(getME(sloped, "u"))', 'getME(sloped, "u")'),
            ('as.vector(getME(sloped, "b"))', 'getME(sloped, "b")'),
            ('as.vector(getME(sloped, "Lambda"))', 'getME(sloped, "Lambda")'),
            ("AIC(one, nested, plain)", "AIC(one, nested, plain)"),
            (
                "anova(nested, one, plain)",
                'anova(nested, one, plain, model_names=["nested", "one", "plain"])',
            ),
            (
                "fixef(update(sloped, . ~ . - (1 | rater)))",
                'fixef(update(sloped, ". ~ . - (1 | rater)"))',
            ),
            (
                "fixef(update(one, . ~ . + (1 | rater)))",
                'fixef(update(one, ". ~ . + (1 | rater)"))',
            ),
            ("fixef(update(one, cbind(y, 1) ~ .))", "fixef(refit(one, np.c_[d.y, 0 * d.y + 1]))"),
        ]
    ),
    # R interpolates a profile of its default deviance.
    (
        "confint(update(nested), 1:3, oldNames=FALSE)",
        "confint(nested, [1, 2, 3], oldNames=False)",
        5e-3,
    ),
]
PRINTS = [
    *((text, text) for name in (*FITS, "part") for text in (name, f"summary({name})")),
    *((text, text) for text in ("VarCorr(sloped)", "VarCorr(apart)", "anova(one)")),
    ('drop1(fine, test="Chisq")',) * 2,
    ("anova(one, plain)", 'anova(one, plain, model_names=["one", "plain"])'),
]


@pytest.mark.r("lme4")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_agrees_with_r(agrees, case):
    agrees(R_SETUP, SETUP, CASES, case)


@pytest.mark.r("lme4")
@pytest.mark.parametrize("case", PRINTS, ids=lambda case: case[0])
def test_prints_as_r(prints_as, ask_r, case):
    (renamed,) = ask_r("", ('packageVersion("lme4") >= "1.1.37"',)).values()
    # The later name of the deviance is wider, which moves columns; and (x || g) is written out.
    moved = r"|AIC +BIC|^[ \d.-]+ \d+ *$|^(one|plain) +\d|^Formula: events ~ x . I" * (
        renamed.values == ["1"]
    )
    prints_as(R_SETUP, SETUP, PRINTS, case, ignore=f"^Control: |^optimizer {moved}")


@pytest.mark.r()
def test_abbreviations_are_rs(ask_r):
    names = [
        "(Intercept)",
        "treatmentplacebo",
        "treatmentplacebos",
        "I(dose - 2 * base)",
        "AGE_AT_ENTRY",
    ]
    names += [
        "siteNew York:age",
        "poly(age, 2)1",
        "poly(age, 2)2",
        "x",
        "a b c d e f g",
        "aeiouaeiou",
    ]
    asked = tuple(f"unname(abbreviate(c({str(names)[1:-1]}), {size}))" for size in (6, 11))
    assert [abbreviate(names, size) for size in (6, 11)] == [
        a.values for a in ask_r("", asked).values()
    ]


@pytest.fixture(scope="module")
def fit():
    return R.glmer(MARKS + "x + (1 | school) + (1 | rater)", PUPILS, R.binomial)


def test_verbatim_leaves_out_the_constant_and_says_so():
    litters, formula = (
        ss.datasets.load("teratology"),
        "cbind(survived, died) ~ treated + (1 | litter)",
    )
    with (
        R.options(verbatim=True),
        pytest.warns(VerbatimWarning, match="-31.7176.*-54.29") as caught,
    ):
        model = R.glmer(formula, litters, R.binomial, nAGQ=25)
        assert R.logLik(model) == pytest.approx(-31.718, abs=1e-3)
    assert len(caught) == 1
    assert model.native.llf == R.logLik(R.glmer(formula, litters, R.binomial, nAGQ=25))


def test_a_profile_passes_through_the_limits(fit):
    curves = R.profile(fit, which=[1, 4])
    limits = R.confint(curves)
    assert limits.equals(R.confint(fit, [".sig01", "x"]))
    for name, curve in curves.groupby(".par"):
        assert_allclose(
            np.interp(limits.loc[name], curve[".focal"], curve[".zeta"]), [-1.96, 1.96], atol=0.05
        )
    assert len(R.plot(curves)) == len(R.dotplot(R.ranef(fit))) == 2
    assert_allclose(R.plot(fit).lines[-1].get_ydata(), R.residuals(fit, "pearson"))


def test_the_bootstrap_refits_simulated_responses(fit):
    responses, drawn = R.simulate(fit, 3, seed=4), R.bootMer(fit, R.fixef, 3, seed=4)
    assert (responses["sim_3"].sum(axis=1) == 6).all()
    again = R.refit(fit, responses["sim_3"])
    assert_allclose(drawn.t.iloc[2], R.fixef(again))
    assert_allclose(R.fixef(R.update(again)), R.fixef(again))
    limits = R.confint(fit, "beta_", 0.5, method="boot", nsim=3, seed=4)
    assert_allclose(limits, np.transpose([drawn.t.min(), drawn.t.max()]))


def test_lme4s_hat_values_are_flagged(fit):
    with pytest.warns(ss.AccuracyWarning, match=r"not leverages.*native\.leverage"):
        values = R.hatvalues(fit)
    assert_allclose(values * R.weights(fit, "working") / R.weights(fit), fit.native.leverage())


def test_a_fit_survives_pickling(fit):
    assert repr(pickle.loads(pickle.dumps(R.summary(fit)))) == repr(R.summary(fit))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (lambda fit: R.update(fit, family=R.Gamma), "family 'gamma' is not supported"),
        (lambda fit: R.getME(fit, "devfun"), "'devfun' is not supported"),
        (lambda fit: R.predict(fit, re_form="~ (1 | room)"), "whole terms of the fit"),
        (lambda fit: R.predict(fit, PUPILS.assign(rater=99)), "allow_new_levels"),
        (lambda fit: R.rstudent(fit), "of a glmer fit is not supported"),
        (lambda fit: R.refit(fit, [0, 1]), "must have 148 rows"),
        (lambda fit: R.simulate(fit, re_form="~ (1 | rater)"), "some of the random terms"),
    ],
)
def test_the_rest_is_refused_by_name(fit, line, message):
    with pytest.raises(ss.SmallSampleError, match=message):
        line(fit)


@pytest.mark.parametrize(
    ("verbatim", "in_r"),
    # lme4 1.1-31 at its default tolPwrss, and at 1e-13.
    [(True, [-1.506165, -0.0591204, 12.762599]), (False, [-1.505998, -0.0588983, 12.761469])],
)
def test_residuals_follow_the_rule_for_the_modes(verbatim, in_r):
    counts = [0, 1, 0, 2, 5, 7, 4, 6, 1, 0, 2, 1, 9, 6, 8, 11, 2, 3, 1, 2, 4, 6, 5, 3]
    data = {"k": counts, "z": [1, 0, 0, 1] * 6, "g": np.arange(24) // 4}
    with R.options(verbatim=verbatim):
        model = R.glmer("k ~ z + (1 | g)", data, "poisson")
    assert_allclose([*R.residuals(model)[:2], R.deviance(model)], in_r, atol=5e-5)
