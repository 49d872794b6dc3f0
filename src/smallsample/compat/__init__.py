"""R's function names, arguments, defaults and result fields, on top of the native functions.

A dot in an R name is an underscore here, and formulas are text. A result has R's fields, as
``fit.ci_lower`` or ``fit["ci.lower"]``, and the library's own result at ``fit.native``. An R
argument that is not supported is refused by name. Stopping rules are accepted and have no effect,
since every fit is solved tightly.
"""

# These only register methods of the generics.
from smallsample.compat import glm_tables, nested_tables, prediction  # noqa: F401
from smallsample.compat.ciuupi_1_1 import bsciuupi, cistandard, ciuupi
from smallsample.compat.ciuupi_1_2 import (
    acX_to_rho,
    bs_ciuupi,
    ci_standard,
    ciuupi_observed_value,
    plot_b,
    plot_cp,
    plot_s,
    plot_squared_sel,
)
from smallsample.compat.ciuupi_2 import (
    bsciuupi2,
    bsspline2,
    cistandard2,
    ciuupi2,
    cpciuupi2,
    find_rho,
    sel1ciuupi2,
    sel2ciuupi2,
)
from smallsample.compat.ciuupi_versions import bsspline, cpciuupi, selciuupi
from smallsample.compat.exact import elrm, plot_elrm, summary_elrm, update_elrm
from smallsample.compat.families import binomial, gaussian, poisson
from smallsample.compat.fits import confint_default
from smallsample.compat.frames import na_fail, na_omit, na_pass
from smallsample.compat.geepack import geeglm, geese_control
from smallsample.compat.generics import (
    AIC,
    add1,
    anova,
    coef,
    confint,
    deviance,
    drop1,
    extractAIC,
    fitted,
    logLik,
    nobs,
    plot,
    predict,
    profile,
    residuals,
    summary,
    update,
    vcov,
)
from smallsample.compat.glms import bayesglm, brglm, brglm_control, glm, glm_control
from smallsample.compat.hypotheses import mcp
from smallsample.compat.lme4 import VarCorr, fixef, glmer, glmerControl, ranef
from smallsample.compat.logistf_fits import (
    flac,
    flic,
    logistf,
    logistf_control,
    logistf_mod_control,
    logistpl_control,
)
from smallsample.compat.logistf_profiles import CLIP_confint, CLIP_profile, PVR_confint
from smallsample.compat.logistf_tests import backward, forward, logistftest
from smallsample.compat.multcomp import (
    adjusted,
    adjusted_calpha,
    glht,
    univariate,
    univariate_calpha,
)
from smallsample.compat.nonlinear import nls, nls_control
from smallsample.compat.results import RList

__all__ = [
    "AIC",
    "CLIP_confint",
    "CLIP_profile",
    "PVR_confint",
    "RList",
    "VarCorr",
    "acX_to_rho",
    "add1",
    "adjusted",
    "adjusted_calpha",
    "anova",
    "backward",
    "bayesglm",
    "binomial",
    "brglm",
    "brglm_control",
    "bs_ciuupi",
    "bsciuupi",
    "bsciuupi2",
    "bsspline",
    "bsspline2",
    "ci_standard",
    "cistandard",
    "cistandard2",
    "ciuupi",
    "ciuupi2",
    "ciuupi_observed_value",
    "coef",
    "confint",
    "confint_default",
    "cpciuupi",
    "cpciuupi2",
    "deviance",
    "drop1",
    "elrm",
    "extractAIC",
    "find_rho",
    "fitted",
    "fixef",
    "flac",
    "flic",
    "forward",
    "gaussian",
    "geeglm",
    "geese_control",
    "glht",
    "glm",
    "glm_control",
    "glmer",
    "glmerControl",
    "logLik",
    "logistf",
    "logistf_control",
    "logistf_mod_control",
    "logistftest",
    "logistpl_control",
    "mcp",
    "na_fail",
    "na_omit",
    "na_pass",
    "nls",
    "nls_control",
    "nobs",
    "plot",
    "plot_b",
    "plot_cp",
    "plot_elrm",
    "plot_s",
    "plot_squared_sel",
    "poisson",
    "predict",
    "profile",
    "ranef",
    "residuals",
    "sel1ciuupi2",
    "sel2ciuupi2",
    "selciuupi",
    "summary",
    "summary_elrm",
    "univariate",
    "univariate_calpha",
    "update",
    "update_elrm",
    "vcov",
]
