"""Logit models for several categories, by bias reduction or maximum likelihood."""

from typing import Any

import numpy as np

from smallsample.core.checks import check_choice
from smallsample.errors import InputError
from smallsample.families import get_family
from smallsample.models.estimators import METHODS, get_estimator
from smallsample.models.inputs import recorded_call
from smallsample.models.multinomial.categories import Categories
from smallsample.models.multinomial.fit import MultinomialFit
from smallsample.models.multinomial.solver import solve_multinomial
from smallsample.models.separable import solved_fields

_METHODS = [name for name, kind in METHODS.items() if not kind.has_prior]


def brmultinom(
    formula: str,
    data: Any,
    *,
    reference: object = None,
    method: str = "firth",
    weights: Any = None,
    power: float | None = None,
) -> MultinomialFit:
    """Fit a multinomial logistic regression, whose estimates are finite under separation.

    Parameters
    ----------
    formula : str
        An R formula. The response is a category, or counts as in ``cbind(none, mild, severe)``.
    data : table
        The data.
    reference : optional
        The category against which the log odds of the others are modelled; by default the first.
    method : {"firth", "median", "mixed", "jeffreys", "correction", "ml"}
        As in :func:`glm`. By default the mean bias is reduced.
    weights : str or array, optional
        How many subjects each row stands for: a column name, or one number a row.
    power : float, optional
        For ``"jeffreys"``, the power of the determinant of the information; by default 1/2.

    Returns
    -------
    MultinomialFit
        Its limits are Wald's, as in R; ``conf_int(method="profile")`` gives profile limits.

    Notes
    -----
    It follows ``brglm2::brmultinom`` (Kosmidis and Firth 2011).

    Examples
    --------
    >>> import smallsample as ss
    >>> table = {"dose": [0, 1, 2], "none": [8, 4, 1], "mild": [2, 4, 4], "severe": [0, 2, 5]}
    >>> ss.brmultinom("cbind(none, mild, severe) ~ dose", table).params.round(2).tolist()
    [-1.26, 1.25, -3.04, 2.26]
    """
    return _fit("brmultinom", formula, data, method, power, reference=reference, weights=weights)


def bracl(
    formula: str,
    data: Any,
    *,
    parallel: bool = False,
    method: str = "firth",
    weights: Any = None,
    power: float | None = None,
) -> MultinomialFit:
    """Fit an adjacent-category logit model to an ordered response.

    The model is for the log odds of each category against the next, so a positive coefficient
    favours the earlier categories.

    Parameters
    ----------
    formula : str
        An R formula. The response is a categorical column whose levels are in order, a number, or
        counts as in ``cbind(none, mild, severe)``. As in R, text is sorted by the alphabet.
    data : table
        The data.
    parallel : bool
        Whether all pairs of categories share their slopes.
    method, weights, power
        As in :func:`brmultinom`.

    Returns
    -------
    MultinomialFit
        Its limits are Wald's, as in R; ``conf_int(method="profile")`` gives profile limits.

    Notes
    -----
    It follows ``brglm2::bracl``.

    Examples
    --------
    >>> import smallsample as ss
    >>> table = {"dose": [0, 1, 2], "none": [8, 4, 1], "mild": [2, 4, 4], "severe": [0, 2, 5]}
    >>> ss.bracl("cbind(none, mild, severe) ~ dose", table, parallel=True).params.round(2).to_dict()
    {'none:(Intercept)': 1.24, 'mild:(Intercept)': 2.08, 'dose': -1.2}
    """
    if parallel not in (True, False):
        raise InputError(f"parallel must be True or False, not {parallel!r}.")
    return _fit("bracl", formula, data, method, power, parallel=bool(parallel), weights=weights)


def _fit(
    function: str, formula: str, data: Any, method: str, power: float | None, **options: Any
) -> MultinomialFit:
    tuning = {} if power is None else {"power": power}
    estimator = get_estimator(check_choice("method", method, _METHODS), **tuning)
    model = Categories.of({"formula": formula, "data": data, **options})
    with np.errstate(all="ignore"):
        solved = solve_multinomial(model, method, estimator.penalty(get_family("binomial")))
    design = model.design
    return MultinomialFit(
        call=recorded_call(
            function, design, formula=formula, data=None, method=method, **options, **tuning
        ),
        **solved_fields(solved, model.names, model.aliased, design.notes),
        llf=solved.llf,
        nobs=int(model.counts.any(axis=1).sum()),
        n_dropped=design.n_dropped,
        method=method,
        derived={"categories": model, "solved": solved},
    )
