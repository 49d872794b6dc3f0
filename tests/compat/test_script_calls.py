"""What scripts call beside their fits, such as tests of proportions and of assumptions."""

import numpy as np
import pytest

import smallsample as ss
from smallsample import compat as R
from tests.compat import test_after_fit_against_r as base

FITS = """
b = bayesglm("y ~ arm + x", binomial, d)
twice = lm("v ~ x + I(2 * x) + z + I(x / 3 + z + 1)", d)
weighted = lm("v ~ x + arm", d, weights=d["t"])
"""
SETUP = f"# verbatim\n{base.SETUP}{FITS}"
# The test is written out, since ResourceSelection is not among the packages that are installed.
R_SETUP = f"""{base.R_SETUP}{base.in_r(FITS).replace('d["t"]', "t")}
# A package that logistf loads changes this method, which breaks ncvTest.
registerS3method('as.character', 'formula', function(x, ...) as.character(unclass(x)))
hoslem.test <- function(x, y, g = 10) {{
  group <- cut(y, unique(quantile(y, 0:g / g)), include.lowest = TRUE)
  seen <- rowsum(cbind(1 - x, x), group)
  due <- rowsum(cbind(1 - y, y), group)
  list(p.value = pchisq(sum((seen - due)^2 / due), nrow(seen) - 2, lower.tail = FALSE))
}}
"""
SIDES = ('alternative="two.sided"', 'alternative="less"', 'alternative="greater"')
TESTS = [
    *(
        f"{start}, {side}, conf_level=0.9)"
        for start in (
            *("prop_test(7, 20", "prop_test(0, 9, 0.1", "prop_test(9, 9, correct=False"),
            *("prop_test([7, 15], [20, 25]", "prop_test([1, 9], [9, 9]", "binom_test(7, 20, 0.2"),
            'var_test("v ~ sex", d, ratio=2',
        )
        for side in SIDES
    ),
    *("prop_test(10, 20)", "prop_test([5, 5], [20, 20])", "prop_test([7, 15, 3], [20, 25, 9])"),
    *("prop_test([7, 15], [20, 25], [0.3, 0.5])", "binom_test([0, 12])"),
    "prop_trend_test([7, 15, 3], [20, 25, 9])",
    "prop_trend_test([7, 15, 3], [20, 25, 9], [0, 1, 5])",
    'mcnemar_test(d["y"], d["case"])',
    'mcnemar_test(d["y"], d["z"], correct=False)',
    *(f'{name}_test("gap ~ arm", d)' for name in ("bartlett", "fligner")),
    'fligner_test(d["k"], d["arm"])',
    *(f"dwtest(l, {side}, exact={exact})" for side in SIDES for exact in (True, False)),
]
PRINTED = [
    *TESTS,
    *("ncvTest(l)", 'ncvTest(l, "~ x + arm")', "ncvTest(weighted)", "ncvTest(holes)"),
    *('deltaMethod(g, "exp(x) / z")', 'deltaMethod(g0, "-(Intercept) / x", rhs=5, level=0.9)'),
    'deltaMethod(l, "`armb:sexm` * x", vcov=hccm)',
    'deltaMethod(l0, "b1 / b0 + c", parameterNames=["b0", "b1"], constants=dict(c=2))',
    *('deltaMethod(coef(n), "log(a) / b", vcov(n))', 'deltaMethod(ge, "exp(armb - armc)")'),
    *("printCoefmat(coef(summary(g)))", "printCoefmat(coef(summary(l)), 2, signif_stars=False)"),
    *("alias(l0)", "alias(twice)", "dummy_coef(l1)"),
    'add1(cl0, "~ . + arm + z", test="Chisq")',
    'stepAIC(clogit("y ~ arm + x + z + strata(id)", data=d), trace=0).anova',
    'drop1(f, test="F")',
    *("display(m)", "summary(m).varcor", 'summary(glht(l1, emm("pairwise ~ arm")), univariate())'),
    'summary(glht(mmm(a=g0, b=l1), mlf("x = 0")), univariate())',
    *(
        f'{show}(geese("y ~ x", id=d["id"], data=d, family=binomial, {options}))'
        for show in ("", "summary")
        for options in ('corstr="exch"', "scale_fix=True")
    ),
]
FIGURES = [
    *(f"numbers(tidy({test}))" for test in (TESTS[0], TESTS[9], TESTS[15], TESTS[18])),
    *(f'hoslem_test(d["y"], fitted({fit}), {g}).p_value' for fit in ("g", "g0") for g in (7, 10)),
    *(f"boxcox(l{rest}).{part}" for rest in ("", ", [-1, 0, 0.5], False") for part in "xy"),
    *('qqnorm(d["gap"]).x', "qqnorm([3, 1, 1, 2]).x", "variable_names(twice)"),
    'unlist(dummy_coef(lm("v ~ arm * sex + arm:x", d, contrasts=dict(arm="contr.sum"))))',
    'vcov(glht(mmm(a=g, b=l1), mlf(a="x = 0", b=mcp(arm="Tukey"))))',
    *("sandwich(b)", 'vcovCL(b, d["id"])', "outlierTest(nb).p"),
]
SETUP += "unlist = lambda parts: np.concatenate(list(parts.values()))"


def r_line(line):
    line = base.in_r(line.replace('id=d["id"]', "id=id")).replace("trend_test", "trend.test")
    return line.replace('d["', 'd[["').replace('"]', '"]]')


PRINTED_CASES = [(r_line(line), line) for line in PRINTED]
FIGURE_CASES = [(r_line(line), line, 1e-7) for line in FIGURES]
FIGURE_CASES += [(r_line(line), line, 1e-4) for line in ("se_coef(m).fixef", "se_coef(m).id")]


@pytest.mark.r(*base.PACKAGES)
@pytest.mark.parametrize("case", PRINTED_CASES, ids=PRINTED)
def test_prints_as_r(prints_as, case):
    code_of_calls = r"^data:  (d\[|[a-z]+( and [a-z]+)?$|v ~)|control = |^Surv"
    prints_as(R_SETUP, SETUP, PRINTED_CASES, case, ignore=code_of_calls)


@pytest.mark.r(*base.PACKAGES)
@pytest.mark.parametrize("case", FIGURE_CASES, ids=lambda case: case[1])
def test_has_rs_figures(agrees, case):
    with R.options(verbatim=True):
        agrees(R_SETUP, f"# verbatim\n{SETUP}", FIGURE_CASES, case)


@pytest.mark.r("brglm", "sandwich")
def test_the_sandwich_of_brglm_is_that_of_rs_pseudo_data(agrees):
    case = (
        "sandwich(brglm(diabetic ~ glu, data = pima))",
        'sandwich(brglm("diabetic ~ glu", data=pima))',
        1e-7,
    )
    with R.options(verbatim=True):
        agrees("library(brglm); library(sandwich)", "", [case], case)


@pytest.mark.r("arm")
@pytest.mark.parametrize("fit", ['lm("glu ~ bmi", pima)', 'glm("glu ~ bmi", quasipoisson, pima)'])
def test_sim_has_rs_spread(agrees, fit):
    theirs = f"{{s <- arm::sim({r_line(fit)}, 2e4); c(apply(s@coef, 2, sd), mean(s@sigma))}}"
    case = theirs, f"[*coef(s := sim({fit}, 20000)).std(), s.sigma.mean()]", 0.03
    agrees("set.seed(1)", "", [case], case)


def test_a_tiny_durbin_watson_p_value_keeps_its_digits():
    """With two residual df the statistic is a function of one uniform angle."""
    fit = R.lm("y ~ 1", {"y": [-1, 1e-4, 1]})
    share = (R.dwtest(fit).statistic - 1) / 2  # the eigenvalues are 1 and 3
    assert R.dwtest(fit).p_value == pytest.approx(2 / np.pi * np.arcsin(np.sqrt(share)), 1e-5)


@pytest.mark.parametrize("options", [{}, {"reversed": True, "alpha": 0.5}, {"sort": False}])
def test_marginal_means_share_a_letter_unless_they_differ(options):
    means = R.emmeans(R.glm("k ~ factor(t) * sex", R.poisson, base.table()), "~ t | sex")
    table = R.cld(means, Letters="abcde", adjust="holm", **options)
    letters = table.set_index([table["t"].astype(int), "sex"])[".group"].map(
        lambda own: {*own} - {" "}
    )
    pairs = R.summary(R.pairs(means, adjust="holm"))
    shared = [
        bool(letters[int(a[1:]), sex] & letters[int(b[1:]), sex])
        for (a, b), sex in zip(pairs["contrast"].str.split(" - "), pairs["sex"], strict=True)
    ]
    assert shared == (pairs["p.value"] >= options.get("alpha", 0.05)).tolist()
    assert any(shared) and not all(shared)


def test_pictures_have_the_figures():
    fit = R.lm("glu ~ bmi + bp", ss.datasets.load("pima"))
    drawn = R.qqnorm(R.residuals(fit))
    assert R.qqline(drawn.y).lines[0].get_xdata().tolist() == drawn.x.tolist()
    assert [label.get_text() for label in R.coefplot(fit).get_yticklabels()] == ["bmi", "bp"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("prop_test(5, 4)", "between 0 and its n"),
        ("prop_test([1, 2, 3])", "two columns"),
        ("prop_test([1, 2], [5, 5], 0.3)", "each of 2 groups"),
        ("binom_test(1.5, 4)", "whole number"),
        ("prop_trend_test([0, 0], [3, 3])", "needs successes"),
        ("mcnemar_test([[1, 2, 3], [4, 5, 6]])", "square"),
        ("hoslem_test([1, 2], [0.2, 0.4])", "0 or 1"),
        ("hoslem_test([0, 1, 1, 0], [0.5] * 4)", "fewer than 3"),
        ("bartlett_test([[1, 1], [1, 2]])", "constant"),
        ("var_test([1, 2], [3, 3])", "varies"),
        ("boxcox('npreg - 1 ~ bmi', data=pima)", "positive response"),
        ("dwtest(lm('glu ~ bmi', pima, weights='age'))", "no weights"),
        ("ncvTest(lm('glu ~ 1', pima))", "constant"),
        ("deltaMethod(lm('glu ~ bmi', pima), 'age')", "no coefficient 'age'"),
        ("deltaMethod(lm('glu ~ bmi + I(bmi)', pima), '`I(bmi)`')", "not estimated"),
        ("glht(lm('glu ~ bmi', pima), mlf('bmi = 0'))", "goes with mmm"),
        ("geese('glu ~ bmi', '~ bmi', 'age', data=pima)", "one number"),
    ],
)
def test_bad_input_is_named(line, message):
    with pytest.raises(ss.InputError, match=message):
        eval(line, vars(R) | {"pima": ss.datasets.load("pima")})
