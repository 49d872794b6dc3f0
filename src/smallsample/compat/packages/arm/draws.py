"""``sim`` and ``coefplot`` of the R package arm."""

from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import generics
from smallsample.compat.arguments import unsupported
from smallsample.compat.fits import Model, native_fit
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.packages.stats.lms import Lm
from smallsample.compat.results import RList
from smallsample.compat.settings import next_seed
from smallsample.compat.signatures import r_function, r_method
from smallsample.core.checks import check_count
from smallsample.core.plotting import forest
from smallsample.inference.estimates import draw_coefficients


class Sim(RList):
    """The result of :func:`sim`."""


@r_function()
def sim(object: Model, n_sims: int = 100) -> Sim:
    """Draw ``coef`` and ``sigma`` from the approximate posterior. The numbers are not R's."""
    native_fit("object", object)
    if not isinstance(object, Lm | Glm):
        raise unsupported("sim() of this fit", "draw from a normal with coef and vcov")
    fit, generator = object.reported, np.random.default_rng(next_seed(None))
    df = fit.df_resid if isinstance(object, Lm) else None
    draws, sigma = draw_coefficients(fit, check_count("n_sims", n_sims), df, generator)
    return Sim({"coef": draws, "sigma": sigma})


@r_method(generics.coef, Sim)
def _coef(object: Sim) -> Any:
    return object.coef


@r_function(usage="object, *, intercept, xlim", swallows=("col_pts", "main", "mar", "vertical"))
def coefplot(object: Model, intercept: bool = False, xlim: Any = None) -> Any:
    """Draw each estimate with two standard errors to each side."""
    native_fit("object", object)
    estimates, errors = object.reported.params, object.reported.bse
    table = pd.DataFrame({"term": estimates.index, "estimate": estimates})
    table = table.assign(lower=estimates - 2 * errors, upper=estimates + 2 * errors).dropna()
    table = table[intercept | (table["term"] != "(Intercept)")]
    ax = forest(table, reference=0.0, logarithmic=False, label="Estimate", ax=None)
    ax.set_xlim(xlim)
    return ax
