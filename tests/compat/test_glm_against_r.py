"""glm, brglm, bayesglm and multcomp: the same lines in both languages."""

import pytest

R_SETUP = """
suppressMessages({library(multcomp); library(brglm)})
tight <- glm.control(1e-13, 100)
g <- glm(cbind(responded, n - responded) ~ drug * log_dose, binomial, grewal, control = tight)
p <- glm(diabetic ~ glu + bmi, binomial(link = "probit"), pima, control = tight)
l <- glm(glu ~ bp + bmi, data = pima)
o <- glm(high ~ age, "poisson", depression, offset = log(high + low), control = tight)
s <- glm(diabetic ~ scale(glu), binomial, pima, npreg + 1, bmi > 25, control = tight)
b <- brglm(diabetic ~ glu, data = pima, br.epsilon = 1e-12)
y <- arm::bayesglm(diabetic ~ glu, binomial, pima, control = tight)
d <- glm(cbind(high, low) ~ age + group, binomial, depression, control = tight)
h <- glht(d, mcp(age = "Tukey"))
set.seed(1)
"""
SETUP = """
tight = glm_control(1e-13, 100)
g = glm("cbind(responded, n - responded) ~ drug * log_dose", binomial, grewal, control=tight)
p = glm("diabetic ~ glu + bmi", binomial(link="probit"), pima, control=tight)
l = glm("glu ~ bp + bmi", data=pima)
o = glm("high ~ age", "poisson", depression, offset="log(high + low)", control=tight)
s = glm("diabetic ~ scale(glu)", binomial, pima, "npreg + 1", "bmi > 25", control=tight)
b = brglm("diabetic ~ glu", data=pima, br_epsilon=1e-12)
y = bayesglm("diabetic ~ glu", binomial, pima, control=tight)
d = glm("cbind(high, low) ~ age + group", binomial, depression, control=tight)
h = glht(d, mcp(age="Tukey"))
"""
# R's weights lag its estimates by one iteration; it interpolates profiles; multcomp samples.
TIGHT, INTERPOLATED, SAMPLED = 1e-5, 2e-3, 1e-2

FIELDS = ["coefficients", "fitted.values", "linear.predictors", "residuals", "weights", "y"]
FIELDS += ["prior.weights", "deviance", "null.deviance", "aic", "df.residual", "df.null", "rank"]
SUMMARY = ["coefficients", "dispersion", "df", "cov.unscaled", "cov.scaled", "deviance.resid"]
SAME_TEXT = [
    *(f"{generic}({fit})" for generic in ("coef", "vcov", "AIC", "logLik", "nobs") for fit in "gl"),
    *(f"{generic}({fit})" for generic in ("anova", "drop1", "residuals") for fit in "gl"),
    *(f'{name}({fit}, test="Chisq")' for name in ("anova", "drop1") for fit in "glo"),
    *(f'{name}(l, test="F")' for name in ("anova", "drop1")),
    *(f'residuals(p, "{kind}")' for kind in ("pearson", "working", "resp")),
    *(f"coef(summary({fit}))" for fit in "by"),
    'predict(g, type="terms")',
    'predict(o, depression, "response")',
    "extractAIC(g)",
    'coef(glht(d, mcp(age="Dunnett", group="Tukey")))',
    'coef(glht(d, mcp(age="Sequen")))',
    "vcov(h)",
]
CASES = [
    *((f'{fit}[["{name}"]]', f'{fit}["{name}"]', TIGHT) for fit in "gplos" for name in FIELDS),
    *(
        (f"summary({fit})${name}", f'summary({fit})["{name}"]', TIGHT)
        for fit in "gl"
        for name in SUMMARY
    ),
    *((f"b${name}", f'b["{name}"]', TIGHT) for name in ("hats", "penalized.deviance", "aic")),
    *((f"y${name}", f'y["{name}"]', TIGHT) for name in ("deviance", "aic", "df.residual")),
    *((text, text, TIGHT) for text in SAME_TEXT),
    *((text, text, INTERPOLATED) for text in ("confint(g)", "confint(b)")),
    ("confint(l, 2:3, 0.9)", "confint(l, [2, 3], 0.9)", INTERPOLATED),
    ('confint(b, ci.method="mean")', 'confint(b, ci_method="mean")', INTERPOLATED),
    ("confint.default(p, level=0.999)", "confint_default(p, level=0.999)", TIGHT),
    ("coef(update(g, . ~ . - drug:log_dose))", 'coef(update(g, ". ~ . - drug:log_dose"))', TIGHT),
    ("coef(update(l, subset=age > 21))", 'coef(update(l, subset="age > 21"))', TIGHT),
    ('anova(update(l, ~ bp), l, test="F")', 'anova(update(l, "~ bp"), l, test="F")', TIGHT),
    ('add1(l, ~ . + age + ped, test="F")', 'add1(l, "~ . + age + ped", test="F")', TIGHT),
    ('add1(s, ~ . + age, test="LRT")', 'add1(s, "~ . + age", test="LRT")', TIGHT),
    *(
        (
            f'predict({fit}, pima, "response", TRUE)${name}',
            f'predict({fit}, pima, "response", True)["{name}"]',
            TIGHT,
        )
        for fit in "pl"
        for name in ("fit", "se.fit", "residual.scale")
    ),
    (
        'coef(arm::bayesglm(diabetic ~ glu, binomial("probit"), pima, '
        "prior.scale=4, prior.scale.for.intercept=16, control=tight))",
        'coef(bayesglm("diabetic ~ glu", binomial("probit"), pima, '
        "prior_scale=4, prior_scale_for_intercept=16))",
        TIGHT,
    ),
    (
        "coef(glm(diabetic ~ glu, binomial, pima, method=brglm2::brglmFit, epsilon=1e-12))",
        'coef(glm("diabetic ~ glu", binomial, pima, method="brglmFit", epsilon=1e-12))',
        TIGHT,
    ),
    ("h$linfct", "h.linfct", TIGHT),
    ("confint(h)$confint", "confint(h).confint", SAMPLED),
    (
        'attr(confint(h, level=0.9)$confint, "calpha")',
        'confint(h, level=0.9).confint.attrs["calpha"]',
        SAMPLED,
    ),
    (
        "confint(h, calpha=univariate_calpha())$confint",
        "confint(h, calpha=univariate_calpha()).confint",
        TIGHT,
    ),
    ("summary(h)$test$pvalues", "summary(h).test.pvalues", SAMPLED),
    *(
        (
            f'summary(glht(d), adjusted("{kind}"))$test$pvalues',
            f'summary(glht(d), adjusted("{kind}")).test.pvalues',
            TIGHT,
        )
        for kind in ("none", "bonferroni", "holm", "hochberg", "BH", "BY", "fdr")
    ),
    *(
        (
            f"summary(glht({theirs}), univariate())$test${name}",
            f"summary(glht({ours}), univariate()).test.{name}",
            TIGHT,
        )
        for name in ("tstat", "pvalues")
        for theirs, ours in [
            ('l, "bp - bmi >= 0.5"',) * 2,
            ('l, "bp = 0", df=48',) * 2,
            ('l, diag(3), "greater", 1:3', 'l, np.eye(3), "greater", [1, 2, 3]'),
            ('g, mcp(drug="morphine - amidone <= 1")',) * 2,
            ("d, mcp(age=rbind(a=c(2, -1, -1)))", 'd, mcp(age={"a": [2, -1, -1]})'),
        ]
    ),
    (
        'confint(glht(d, mcp(age="Dunnett"), alternative="less"))$confint',
        'confint(glht(d, mcp(age="Dunnett"), alternative="less")).confint',
        SAMPLED,
    ),
]


@pytest.mark.r("brglm", "brglm2", "arm", "multcomp")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_agrees_with_r(agrees, case):
    agrees(R_SETUP, SETUP, CASES, case)
