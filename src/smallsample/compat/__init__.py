"""R's function names, arguments, defaults and result fields, on top of the native functions.

A dot in an R name is an underscore here, and formulas are text. A result has R's fields, as
``fit.ci_lower`` or ``fit["ci.lower"]``, and the library's own result at ``fit.native``. An R
argument that is not supported is refused by name. Stopping rules act only under
``options(verbatim=True)``; otherwise every fit is fully converged.
"""

import types
import typing

from smallsample.compat import absent as _absent
from smallsample.compat import methods as _methods  # noqa: F401  # registers the default methods
from smallsample.compat.contrasts import contr_helmert as contr_helmert
from smallsample.compat.contrasts import contr_poly as contr_poly
from smallsample.compat.contrasts import contr_SAS as contr_SAS
from smallsample.compat.contrasts import contr_sum as contr_sum
from smallsample.compat.contrasts import contr_treatment as contr_treatment
from smallsample.compat.families import Gamma as Gamma
from smallsample.compat.families import binomial as binomial
from smallsample.compat.families import gaussian as gaussian
from smallsample.compat.families import inverse_gaussian as inverse_gaussian
from smallsample.compat.families import poisson as poisson
from smallsample.compat.families import quasi as quasi
from smallsample.compat.families import quasibinomial as quasibinomial
from smallsample.compat.families import quasipoisson as quasipoisson
from smallsample.compat.fits import confint_default as confint_default
from smallsample.compat.frames import na_exclude as na_exclude
from smallsample.compat.frames import na_fail as na_fail
from smallsample.compat.frames import na_omit as na_omit
from smallsample.compat.frames import na_pass as na_pass
from smallsample.compat.generics import AIC as AIC
from smallsample.compat.generics import BIC as BIC
from smallsample.compat.generics import add1 as add1
from smallsample.compat.generics import anova as anova
from smallsample.compat.generics import as_data_frame as as_data_frame
from smallsample.compat.generics import coef as coef
from smallsample.compat.generics import coefficients as coefficients
from smallsample.compat.generics import confint as confint
from smallsample.compat.generics import deviance as deviance
from smallsample.compat.generics import df_residual as df_residual
from smallsample.compat.generics import drop1 as drop1
from smallsample.compat.generics import extractAIC as extractAIC
from smallsample.compat.generics import family as family
from smallsample.compat.generics import fitted as fitted
from smallsample.compat.generics import fitted_values as fitted_values
from smallsample.compat.generics import formula as formula
from smallsample.compat.generics import logLik as logLik
from smallsample.compat.generics import model_frame as model_frame
from smallsample.compat.generics import model_matrix as model_matrix
from smallsample.compat.generics import nobs as nobs
from smallsample.compat.generics import plot as plot
from smallsample.compat.generics import predict as predict
from smallsample.compat.generics import profile as profile
from smallsample.compat.generics import refit as refit
from smallsample.compat.generics import resid as resid
from smallsample.compat.generics import residuals as residuals
from smallsample.compat.generics import sigma as sigma
from smallsample.compat.generics import simulate as simulate
from smallsample.compat.generics import summary as summary
from smallsample.compat.generics import terms as terms
from smallsample.compat.generics import update as update
from smallsample.compat.generics import vcov as vcov
from smallsample.compat.generics import weights as weights
from smallsample.compat.packages.arm.draws import coefplot as coefplot
from smallsample.compat.packages.arm.draws import sim as sim
from smallsample.compat.packages.arm.fits import bayesglm as bayesglm
from smallsample.compat.packages.arm.fits import display as display
from smallsample.compat.packages.arm.fits import invlogit as invlogit
from smallsample.compat.packages.arm.fits import logit as logit
from smallsample.compat.packages.arm.fits import se_coef as se_coef
from smallsample.compat.packages.arm.fits import se_fixef as se_fixef
from smallsample.compat.packages.arm.fits import se_ranef as se_ranef
from smallsample.compat.packages.arm.fits import sigma_hat as sigma_hat
from smallsample.compat.packages.brglm import brglm as brglm
from smallsample.compat.packages.brglm import brglm_control as brglm_control
from smallsample.compat.packages.brglm import separation_detection as separation_detection
from smallsample.compat.packages.brglm2 import tables as _tables  # noqa: F401
from smallsample.compat.packages.brglm2.categories import bracl as bracl
from smallsample.compat.packages.brglm2.categories import brmultinom as brmultinom
from smallsample.compat.packages.brglm2.categories import ordinal_superiority as ordinal_superiority
from smallsample.compat.packages.brglm2.control import brglmControl as brglmControl
from smallsample.compat.packages.brglm2.glms import brglm_fit as brglm_fit
from smallsample.compat.packages.brglm2.glms import brglmFit as brglmFit
from smallsample.compat.packages.brglm2.glms import brnb as brnb
from smallsample.compat.packages.brglm2.glms import mis as mis
from smallsample.compat.packages.brglm2.ratios import expo as expo
from smallsample.compat.packages.broom.generics import augment as augment
from smallsample.compat.packages.broom.generics import glance as glance
from smallsample.compat.packages.broom.generics import tidy as tidy
from smallsample.compat.packages.car.anova import Anova as Anova
from smallsample.compat.packages.car.anova import hccm as hccm
from smallsample.compat.packages.car.anova import vif as vif
from smallsample.compat.packages.car.assumptions import leveneTest as leveneTest
from smallsample.compat.packages.car.assumptions import ncvTest as ncvTest
from smallsample.compat.packages.car.assumptions import outlierTest as outlierTest
from smallsample.compat.packages.car.delta import deltaMethod as deltaMethod
from smallsample.compat.packages.car.hypothesis import linearHypothesis as linearHypothesis
from smallsample.compat.packages.car.hypothesis import matchCoefs as matchCoefs
from smallsample.compat.packages.ciuupi import bsspline as bsspline
from smallsample.compat.packages.ciuupi import cpciuupi as cpciuupi
from smallsample.compat.packages.ciuupi import selciuupi as selciuupi
from smallsample.compat.packages.ciuupi.version_1_1 import bsciuupi as bsciuupi
from smallsample.compat.packages.ciuupi.version_1_1 import cistandard as cistandard
from smallsample.compat.packages.ciuupi.version_1_1 import ciuupi as ciuupi
from smallsample.compat.packages.ciuupi.version_1_2 import acX_to_rho as acX_to_rho
from smallsample.compat.packages.ciuupi.version_1_2 import bs_ciuupi as bs_ciuupi
from smallsample.compat.packages.ciuupi.version_1_2 import ci_standard as ci_standard
from smallsample.compat.packages.ciuupi.version_1_2 import (
    ciuupi_observed_value as ciuupi_observed_value,
)
from smallsample.compat.packages.ciuupi.version_1_2 import plot_b as plot_b
from smallsample.compat.packages.ciuupi.version_1_2 import plot_cp as plot_cp
from smallsample.compat.packages.ciuupi.version_1_2 import plot_s as plot_s
from smallsample.compat.packages.ciuupi.version_1_2 import plot_squared_sel as plot_squared_sel
from smallsample.compat.packages.ciuupi2 import bsciuupi2 as bsciuupi2
from smallsample.compat.packages.ciuupi2 import bsspline2 as bsspline2
from smallsample.compat.packages.ciuupi2 import cistandard2 as cistandard2
from smallsample.compat.packages.ciuupi2 import ciuupi2 as ciuupi2
from smallsample.compat.packages.ciuupi2 import cpciuupi2 as cpciuupi2
from smallsample.compat.packages.ciuupi2 import find_rho as find_rho
from smallsample.compat.packages.ciuupi2 import sel1ciuupi2 as sel1ciuupi2
from smallsample.compat.packages.ciuupi2 import sel2ciuupi2 as sel2ciuupi2
from smallsample.compat.packages.elrm import elrm as elrm
from smallsample.compat.packages.elrm import plot_elrm as plot_elrm
from smallsample.compat.packages.elrm import summary_elrm as summary_elrm
from smallsample.compat.packages.elrm import update_elrm as update_elrm
from smallsample.compat.packages.emmeans.contrasts import contrast as contrast
from smallsample.compat.packages.emmeans.contrasts import pairs as pairs
from smallsample.compat.packages.emmeans.means import emmeans as emmeans
from smallsample.compat.packages.emmeans.means import emtrends as emtrends
from smallsample.compat.packages.emmeans.means import joint_tests as joint_tests
from smallsample.compat.packages.emmeans.means import lsmeans as lsmeans
from smallsample.compat.packages.emmeans.means import ref_grid as ref_grid
from smallsample.compat.packages.emmeans.means import regrid as regrid
from smallsample.compat.packages.emmeans.multcomp import emm as emm
from smallsample.compat.packages.emmeans.multcomp import lsm as lsm
from smallsample.compat.packages.emmeans.results import test as test
from smallsample.compat.packages.geepack.designs import fixed2Zcor as fixed2Zcor
from smallsample.compat.packages.geepack.designs import genZcor as genZcor
from smallsample.compat.packages.geepack.fits import geeglm as geeglm
from smallsample.compat.packages.geepack.fits import geese_control as geese_control
from smallsample.compat.packages.geepack.older import geese as geese
from smallsample.compat.packages.geepack.tables import QIC as QIC
from smallsample.compat.packages.lme4.effects import VarCorr as VarCorr
from smallsample.compat.packages.lme4.effects import dotplot as dotplot
from smallsample.compat.packages.lme4.effects import fixef as fixef
from smallsample.compat.packages.lme4.effects import getME as getME
from smallsample.compat.packages.lme4.effects import isSingular as isSingular
from smallsample.compat.packages.lme4.effects import ngrps as ngrps
from smallsample.compat.packages.lme4.effects import ranef as ranef
from smallsample.compat.packages.lme4.effects import rePCA as rePCA
from smallsample.compat.packages.lme4.fits import glmer as glmer
from smallsample.compat.packages.lme4.fits import glmer_nb as glmer_nb
from smallsample.compat.packages.lme4.fits import glmerControl as glmerControl
from smallsample.compat.packages.lme4.fits import lmer as lmer
from smallsample.compat.packages.lme4.prediction import bootMer as bootMer
from smallsample.compat.packages.lmtest import bptest as bptest
from smallsample.compat.packages.lmtest import coefci as coefci
from smallsample.compat.packages.lmtest import coeftest as coeftest
from smallsample.compat.packages.lmtest import dwtest as dwtest
from smallsample.compat.packages.lmtest import lrtest as lrtest
from smallsample.compat.packages.lmtest import waldtest as waldtest
from smallsample.compat.packages.logistf.fits import flac as flac
from smallsample.compat.packages.logistf.fits import flic as flic
from smallsample.compat.packages.logistf.fits import logistf as logistf
from smallsample.compat.packages.logistf.fits import logistf_control as logistf_control
from smallsample.compat.packages.logistf.fits import logistf_mod_control as logistf_mod_control
from smallsample.compat.packages.logistf.fits import logistpl_control as logistpl_control
from smallsample.compat.packages.logistf.profiles import CLIP_confint as CLIP_confint
from smallsample.compat.packages.logistf.profiles import CLIP_profile as CLIP_profile
from smallsample.compat.packages.logistf.profiles import PVR_confint as PVR_confint
from smallsample.compat.packages.logistf.selection import backward as backward
from smallsample.compat.packages.logistf.selection import forward as forward
from smallsample.compat.packages.logistf.tests import logistftest as logistftest
from smallsample.compat.packages.mass import addterm as addterm
from smallsample.compat.packages.mass import boxcox as boxcox
from smallsample.compat.packages.mass import dose_p as dose_p
from smallsample.compat.packages.mass import dropterm as dropterm
from smallsample.compat.packages.mass import glm_nb as glm_nb
from smallsample.compat.packages.mass import negative_binomial as negative_binomial
from smallsample.compat.packages.mass import stepAIC as stepAIC
from smallsample.compat.packages.multcomp.hypotheses import contrMat as contrMat
from smallsample.compat.packages.multcomp.hypotheses import mcp as mcp
from smallsample.compat.packages.multcomp.results import glht as glht
from smallsample.compat.packages.multcomp.results import parm as parm
from smallsample.compat.packages.multcomp.several import mlf as mlf
from smallsample.compat.packages.multcomp.several import mmm as mmm
from smallsample.compat.packages.multcomp.summaries import Chisqtest as Chisqtest
from smallsample.compat.packages.multcomp.summaries import Ftest as Ftest
from smallsample.compat.packages.multcomp.summaries import adjusted as adjusted
from smallsample.compat.packages.multcomp.summaries import adjusted_calpha as adjusted_calpha
from smallsample.compat.packages.multcomp.summaries import cftest as cftest
from smallsample.compat.packages.multcomp.summaries import cld as cld
from smallsample.compat.packages.multcomp.summaries import univariate as univariate
from smallsample.compat.packages.multcomp.summaries import univariate_calpha as univariate_calpha
from smallsample.compat.packages.proc import auc as auc
from smallsample.compat.packages.proc import ci as ci
from smallsample.compat.packages.proc import ci_auc as ci_auc
from smallsample.compat.packages.proc import coords as coords
from smallsample.compat.packages.proc import roc as roc
from smallsample.compat.packages.proc import roc_test as roc_test
from smallsample.compat.packages.resourceselection import hoslem_test as hoslem_test
from smallsample.compat.packages.sandwich import bread as bread
from smallsample.compat.packages.sandwich import estfun as estfun
from smallsample.compat.packages.sandwich import sandwich as sandwich
from smallsample.compat.packages.sandwich import vcovCL as vcovCL
from smallsample.compat.packages.sandwich import vcovHC as vcovHC
from smallsample.compat.packages.stats import simulation as _simulation  # noqa: F401
from smallsample.compat.packages.stats.aov import TukeyHSD as TukeyHSD
from smallsample.compat.packages.stats.aov import aov as aov
from smallsample.compat.packages.stats.coefficients import alias as alias
from smallsample.compat.packages.stats.coefficients import dummy_coef as dummy_coef
from smallsample.compat.packages.stats.coefficients import printCoefmat as printCoefmat
from smallsample.compat.packages.stats.coefficients import variable_names as variable_names
from smallsample.compat.packages.stats.effects import effects as effects
from smallsample.compat.packages.stats.effects import model_tables as model_tables
from smallsample.compat.packages.stats.glms import glm as glm
from smallsample.compat.packages.stats.glms import glm_control as glm_control
from smallsample.compat.packages.stats.influence import cooks_distance as cooks_distance
from smallsample.compat.packages.stats.influence import covratio as covratio
from smallsample.compat.packages.stats.influence import dfbeta as dfbeta
from smallsample.compat.packages.stats.influence import dfbetas as dfbetas
from smallsample.compat.packages.stats.influence import dffits as dffits
from smallsample.compat.packages.stats.influence import hatvalues as hatvalues
from smallsample.compat.packages.stats.influence import influence as influence
from smallsample.compat.packages.stats.influence import influence_measures as influence_measures
from smallsample.compat.packages.stats.influence import rstandard as rstandard
from smallsample.compat.packages.stats.influence import rstudent as rstudent
from smallsample.compat.packages.stats.lms import lm as lm
from smallsample.compat.packages.stats.lms import summary_lm as summary_lm
from smallsample.compat.packages.stats.nls import SSasymp as SSasymp
from smallsample.compat.packages.stats.nls import SSasympOff as SSasympOff
from smallsample.compat.packages.stats.nls import SSasympOrig as SSasympOrig
from smallsample.compat.packages.stats.nls import SSbiexp as SSbiexp
from smallsample.compat.packages.stats.nls import SSfol as SSfol
from smallsample.compat.packages.stats.nls import SSfpl as SSfpl
from smallsample.compat.packages.stats.nls import SSgompertz as SSgompertz
from smallsample.compat.packages.stats.nls import SSlogis as SSlogis
from smallsample.compat.packages.stats.nls import SSmicmen as SSmicmen
from smallsample.compat.packages.stats.nls import SSweibull as SSweibull
from smallsample.compat.packages.stats.nls import getInitial as getInitial
from smallsample.compat.packages.stats.nls import nls as nls
from smallsample.compat.packages.stats.nls import nls_control as nls_control
from smallsample.compat.packages.stats.pairwise_tests import pairwise_t_test as pairwise_t_test
from smallsample.compat.packages.stats.pairwise_tests import (
    pairwise_wilcox_test as pairwise_wilcox_test,
)
from smallsample.compat.packages.stats.plots import qqline as qqline
from smallsample.compat.packages.stats.plots import qqnorm as qqnorm
from smallsample.compat.packages.stats.sample_tests import bartlett_test as bartlett_test
from smallsample.compat.packages.stats.sample_tests import cor_test as cor_test
from smallsample.compat.packages.stats.sample_tests import fligner_test as fligner_test
from smallsample.compat.packages.stats.sample_tests import kruskal_test as kruskal_test
from smallsample.compat.packages.stats.sample_tests import oneway_test as oneway_test
from smallsample.compat.packages.stats.sample_tests import p_adjust as p_adjust
from smallsample.compat.packages.stats.sample_tests import p_adjust_methods as p_adjust_methods
from smallsample.compat.packages.stats.sample_tests import shapiro_test as shapiro_test
from smallsample.compat.packages.stats.sample_tests import t_test as t_test
from smallsample.compat.packages.stats.sample_tests import var_test as var_test
from smallsample.compat.packages.stats.sample_tests import wilcox_test as wilcox_test
from smallsample.compat.packages.stats.step import step as step
from smallsample.compat.packages.stats.table_tests import binom_test as binom_test
from smallsample.compat.packages.stats.table_tests import chisq_test as chisq_test
from smallsample.compat.packages.stats.table_tests import fisher_test as fisher_test
from smallsample.compat.packages.stats.table_tests import mantelhaen_test as mantelhaen_test
from smallsample.compat.packages.stats.table_tests import mcnemar_test as mcnemar_test
from smallsample.compat.packages.stats.table_tests import prop_test as prop_test
from smallsample.compat.packages.stats.table_tests import prop_trend_test as prop_trend_test
from smallsample.compat.packages.survival import clogit as clogit
from smallsample.compat.results import RList as RList
from smallsample.compat.settings import getOption as getOption
from smallsample.compat.settings import options as options
from smallsample.compat.settings import set_seed as set_seed

if not typing.TYPE_CHECKING:  # a type checker reads the imports themselves

    def __getattr__(name):
        remedy = f": {_absent.ABSENT[name]}" if name in _absent.ABSENT else ""
        raise AttributeError(f"smallsample.compat has no {name!r}{remedy}.")

    __all__ = sorted(
        name
        for name, value in globals().items()
        if not (name.startswith("_") or isinstance(value, types.ModuleType))
    )
