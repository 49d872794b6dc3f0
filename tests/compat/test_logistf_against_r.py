"""The logistf package: the same lines in both languages."""

import pytest

R_SETUP = """
library(logistf)
pima <- transform(pima, glu = glu / 100 - 1, bmi = bmi / 10 - 3, bp = bp / 10 - 7)
pima$w <- 1 + pima$npreg %% 2
tight <- logistf.control(500, lconv = 1e-11, gconv = 1e-11, xconv = 1e-11)
limits <- logistpl.control(500, lconv = 1e-11, xconv = 1e-11)
k <- logistf(diabetic ~ glu + bmi + bp, pima, TRUE, 0.05, tight, limits)
w <- logistf(diabetic ~ glu + bmi, pima, FALSE, 0.1, tight, weights = w)
u <- logistf(diabetic ~ glu + bmi, pima, TRUE, 0.05, tight, limits, firth = FALSE)
t <- logistf(diabetic ~ glu + bmi, pima, TRUE, 0.05, tight, limits, logistf.mod.control(tau = 0.8))
s <- logistf(diabetic ~ glu, pima, TRUE, 0.05, tight, limits)
i <- flic(k)
a <- flac(k, data = pima)
tables <- lapply(1:3, function(row) { pima$glu[row * 5] <- row / 3; pima })
fits <- lapply(tables, function(d) logistf(diabetic ~ glu + bmi, d, TRUE, 0.05, tight, limits))
"""
SETUP = """
pima = pima.assign(glu=pima.glu / 100 - 1, bmi=pima.bmi / 10 - 3, bp=pima.bp / 10 - 7)
pima["w"] = 1 + pima.npreg % 2
tight = logistf_control(500, lconv=1e-11, gconv=1e-11, xconv=1e-11)
limits = logistpl_control(500, lconv=1e-11, xconv=1e-11)
k = logistf("diabetic ~ glu + bmi + bp", pima, True, 0.05, tight, limits)
w = logistf("diabetic ~ glu + bmi", pima, False, 0.1, tight, weights="w")
u = logistf("diabetic ~ glu + bmi", pima, True, 0.05, tight, limits, firth=False)
t = logistf("diabetic ~ glu + bmi", pima, True, 0.05, tight, limits, logistf_mod_control(tau=0.8))
s = logistf("diabetic ~ glu", pima, True, 0.05, tight, limits)
i = flic(k)
a = flac(k, data=pima)
tables = [pima.assign(glu=pima.glu.mask(pima.index == row * 5 - 1, row / 3)) for row in (1, 2, 3)]
fits = [logistf("diabetic ~ glu + bmi", d, True, 0.05, tight, limits) for d in tables]
"""
# Several of R's functions refit at their own stopping rule; CLIP.confint uses uniroot's default.
# FLIC's Wald limits in R have 1.96 for the quantile.
TIGHT, ROOT, ROUNDED = 1e-5, 1e-3, 5e-5

SHARED = ["coefficients", "alpha", "terms", "df", "loglik", "n", "linear.predictors", "predict"]
SHARED += ["method", "method.ci", "ci.lower", "ci.upper"]
OWN = ["var", "prob", "y", "hat.diag", "firth", "flic", "conflev"]
SAME_TEXT = ["confint(k)", "confint(w)", "drop1(k)", "drop1(u)", "vcov(k)", "nobs(w)"]
SAME_TEXT += ['predict(k, pima, "response")', 'predict(k, pima, "terms")', "predict(a, pima)"]


def fields(theirs, ours, names, tolerance=TIGHT):
    return [(f'{theirs}[["{name}"]]', f'{ours}["{name}"]', tolerance) for name in names]


CASES = [
    *(case for fit in "kwut" for case in fields(fit, fit, SHARED + OWN)),
    *fields("i", "i", SHARED[:-2]),
    *fields("i", "i", SHARED[-2:], ROUNDED),
    *fields("a", "a", [*SHARED, "var", "prob"]),
    *((text, text, TIGHT) for text in SAME_TEXT),
    ("i$prob[-1]", "i.prob[1:]", TIGHT),
    ("confint(k, exp=TRUE)", "confint(k, exp=True)", TIGHT),
    ("predict(k, pima, flic=TRUE)", "predict(k, pima, flic=True)", TIGHT),
    *fields("predict(k, pima, se.fit=TRUE)", "predict(k, pima, se_fit=True)", ["fit", "se.fit"]),
    *fields("update(k, flic=TRUE)", "update(k, flic=True)", ["coefficients", "ci.lower", "var"]),
    *fields("update(k, plconf=2)", "update(k, plconf=2)", ["method.ci"]),
    *fields(
        "update(k, modcontrol=logistf.mod.control(terms.fit=1:2))",
        "update(k, modcontrol=logistf_mod_control(terms_fit=[1, 2]))",
        ["coefficients"],
    ),
    *(
        case
        for theirs, ours in [
            ("k", "k"),
            ("k, ~ glu", 'k, "~ glu"'),
            ("k, ~ bmi + glu - 1, c(3, 1)", 'k, "~ bmi + glu - 1", [3, 1]'),
            ("k, ~ bmi, c(-3, 1)", 'k, "~ bmi", [-3, 1]'),
            ("k, c(4, 2), c(0, 3)", "k, [4, 2], [0, 3]"),
        ]
        for case in fields(
            f"logistftest({theirs})", f"logistftest({ours})", ["testcov", "loglik", "df", "prob"]
        )
    ),
    *(
        case
        for theirs, ours in [
            ("k, s", "k, s"),
            ("k, formula=~ bp", 'k, formula="~ bp"'),
            ('k, s, method="PLR"', 'k, s, method="PLR"'),
        ]
        for case in fields(
            f"anova({theirs})", f"anova({ours})", ["chisq", "df", "pval", "PLR1", "PLR2"]
        )
    ),
    ('add1(s, c("bmi", "ped"), pima)', 'add1(s, ["bmi", "ped"], pima)', TIGHT),
    ("coef(backward(k, data=pima))", "coef(backward(k, data=pima))", TIGHT),
    (
        'coef(forward(s, c("bmi", "bp"), pima, slentry=0.3))',
        'coef(forward(s, ["bmi", "bp"], pima, slentry=0.3))',
        TIGHT,
    ),
    *fields(
        "profile(k, ~ bmi, steps=10)",
        'profile(k, "~ bmi", steps=10)',
        ["beta", "stdbeta", "loglik"],
    ),
    # R measures the profile from its highest point on the grid, and not from the maximum.
    (
        "2 * (profile(k, ~ bmi, steps=10)$loglik - k$loglik[1])",
        'profile(k, variable="bmi", steps=10).profile',
        TIGHT,
    ),
    *fields(
        'CLIP.confint(fits, "bmi", tables)',
        'CLIP_confint(fits, "bmi", tables)',
        ["estimate", "pvalue", "imputations"],
    ),
    ('c(CLIP.confint(fits, "bmi", tables)$ci)', 'CLIP_confint(fits, "bmi", tables).ci', ROOT),
    *fields(
        'CLIP.profile(fits, "glu", tables, from=1, to=8, steps=8, keep=TRUE)',
        'CLIP_profile(fits, "glu", tables, from_=1, to=8, steps=8, keep=True)',
        ["beta", "cdf", "profile", "cdf.matrix", "profile.matrix"],
    ),
    *fields(
        "PVR.confint(fits)",
        "PVR_confint(fits)",
        ["estimate", "ci", "lower.var", "upper.var", "conflev"],
    ),
    # R adds the likelihood ratio where it should subtract it, and so prefers the worse model.
    ("extractAIC(k)[2] - 4 * (k$loglik[1] - k$loglik[2])", "extractAIC(k)[1]", TIGHT),
]


@pytest.mark.r("logistf")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_agrees_with_r(agrees, case):
    agrees(R_SETUP, SETUP, CASES, case)
