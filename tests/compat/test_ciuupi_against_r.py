"""ciuupi, ciuupi2 and elrm: the same lines in both languages."""

import pytest

R_SETUP = """
library(ciuupi); library(ciuupi2)
X <- cbind(1, pima$bp, pima$bmi); y <- pima$glu; a <- c(0, 1, 0); k <- c(0, 1, -2)
square <- rbind(c(1, -1, -1, 1), c(1, 1, -1, -1), c(1, -1, 1, -1), c(1, 1, 1, 1))
few <- c(87.2, 88.4, 86.7, 89.2); main <- c(0, 2, 0, -2); joint <- c(0, 0, 0, 1)
v <- c(-0.1, -0.2, -0.25, -0.1, -0.02, 1.8, 1.9, 2.2, 2.3, 2.1, 2)
bs <- list(alpha = 0.05, rho = -0.7, natural = 1, d = 6, n.ints = 6, bsvec = v)
at <- c(0, 0.7, 2.5, 9)
"""
SETUP = """
X = np.column_stack([np.ones(51), pima.bp, pima.bmi]); y = pima.glu; a = [0, 1, 0]; k = [0, 1, -2]
square = [[1, -1, -1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, 1, 1, 1]]
few = [87.2, 88.4, 86.7, 89.2]; main = [0, 2, 0, -2]; joint = [0, 0, 0, 1]
v = [-0.1, -0.2, -0.25, -0.1, -0.02, 1.8, 1.9, 2.2, 2.3, 2.1, 2]
bs = {"alpha": 0.05, "rho": -0.7, "natural": 1, "d": 6, "n.ints": 6, "bsvec": v}
at = [0, 0.7, 2.5, 9]
"""
# ciuupi2 integrates by a fixed, coarse rule.
EXACT, COARSE = 1e-8, 2e-4

SAME_TEXT = [
    "acX_to_rho(a, k, X)",
    "find_rho(X, a, k)",
    "bsspline(at, v, 0.05, 7, 6, 0)",
    "bsspline2(at, v, 0.05, 8)",
    "ci_standard(a, X, y, 0.05)",
    "ci_standard(main, square, few, 0.1, 0.8)",
    "cistandard2(X, a, y, 0.05)",
    "ciuupi_observed_value(a, k, X, 0.05, bs, 1, y)",
    "ciuupi_observed_value(main, joint, square, 0.05, bs, 0, few, 0.8)",
    "ciuupi2(0.05, X, a, k, v, 1, y, natural=0)",
    "cpciuupi(at, 20, bs)",
    "selciuupi(at, 20, bs)",
]
CASES = [
    *((text, text, EXACT) for text in SAME_TEXT),
    *(
        (f"{name}(at, v, 0.05, 8, -0.7)",) * 2 + (COARSE,)
        for name in ("cpciuupi2", "sel1ciuupi2", "sel2ciuupi2")
    ),
    # Version 1.1.0 is version 1.2.3 with d = 6 and 6 intervals.
    ("bsspline(at, v, 0.05, 6, 6, 1)", "bsspline(at, v, 0.05)", EXACT),
    ("(cpciuupi(at, 20, bs))", "cpciuupi(at, v, 0.05, rho=-0.7)", EXACT),
    ("(selciuupi(at, 20, bs))", "selciuupi(at, v, 0.05, 1, a=main, c=joint, x=square)", EXACT),
    ("ci_standard(a, X, y, 0.05, 20)", "cistandard(a, X, y, 0.05, 20)", EXACT),
    (
        "ciuupi_observed_value(a, k, X, 0.05, bs, 1, y, 20)",
        "ciuupi(0.05, a, k, X, v, 1, y, 1, 20)",
        EXACT,
    ),
    # The package ships a solved design; the tolerance is that of its own optimiser.
    *(
        (f"bs.list.example${name}", f'bs_ciuupi(0.05, -(0.5**0.5))["{name}"]', 5e-3)
        for name in ("d", "n.ints", "lambda.star", "bsvec")
    ),
]

ELRM_R_SETUP = """
set.seed(1)
litters <- transform(teratology[c(9:14, 25:30), ], n = survived + died)
invisible(capture.output(suppressMessages(
  x <- elrm::elrm(died / n ~ treated, ~ treated, 2, 30000, litters, 1000, 0.1))))
"""
ELRM_SETUP = """
litters = teratology.iloc[np.r_[8:14, 24:30]].eval("n = survived + died")
x = elrm("died / n ~ treated", "~ treated", 2, 30000, litters, 1000, 0.1)
"""
# R's chain has an effective size of about a thousand.
ELRM_CASES = [
    ("x$obs.suff.stat", "x.obs_suff_stat", EXACT),
    ("x$ci.level", "x.ci_level", EXACT),
    ("x$coeffs", "x.coeffs", 0.15),
    ("x$p.values", "x.p_values", 0.15),
    ("names(x$coeffs.ci)", "x.coeffs_ci.columns", EXACT),
    ("colnames(x$distribution$treated)", 'x.distribution["treated"].columns', EXACT),
]


@pytest.mark.r("ciuupi", "ciuupi2")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_ciuupi_agrees_with_r(agrees, case):
    agrees(R_SETUP, SETUP, CASES, case)


@pytest.mark.r("elrm")
@pytest.mark.parametrize("case", ELRM_CASES, ids=lambda case: case[0])
def test_elrm_agrees_with_r(agrees, case):
    agrees(ELRM_R_SETUP, ELRM_SETUP, ELRM_CASES, case)
