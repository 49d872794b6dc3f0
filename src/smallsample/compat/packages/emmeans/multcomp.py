"""Marginal means in multcomp's functions: ``cld``, and ``emm`` for ``glht``."""

import itertools
import string
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat.arguments import listed, unsupported
from smallsample.compat.packages.emmeans.contrasts import contrasted
from smallsample.compat.packages.emmeans.means import emmeans
from smallsample.compat.packages.emmeans.printing import EmmSummary
from smallsample.compat.packages.emmeans.results import EmmGrid, EmmList, summarise
from smallsample.compat.packages.multcomp.hypotheses import Deferred, read_hypotheses
from smallsample.compat.packages.multcomp.summaries import cld
from smallsample.compat.signatures import r_method
from smallsample.core.checks import check_alpha
from smallsample.errors import InputError
from smallsample.inference.marginal.means import linear_estimates
from smallsample.simultaneous.letters import letter_matrix

_CAVEAT = (
    "NOTE: If two or more means share the same grouping symbol,",
    "      then we cannot show them to be different.",
    "      But we also did not show them to be the same.",
)


@r_method(
    cld,
    EmmGrid,
    EmmList,
    usage="object, details=False, sort, by='', alpha, Letters, reversed, decreasing, "
    "*, adjust, type, level",
    rules={"details": "use pairs()"},
)
def _cld(
    object: Any,
    sort: bool = True,
    alpha: float = 0.05,
    Letters: Any = "1234567890" + string.ascii_uppercase + string.ascii_lowercase,
    reversed: bool = False,
    decreasing: bool = False,
    **options: Any,
) -> EmmSummary:
    state = (object[0] if isinstance(object, EmmList) else object).state.changed(**options)
    eta = linear_estimates(state.fit, state.grid, state.covariance)[0]
    if np.isnan(eta).any():
        raise InputError("cld needs every mean, and some cannot be estimated.")
    alphabet, alpha = "".join(listed(Letters)), check_alpha(alpha)
    step = -1 if reversed or decreasing else 1
    shown, order, marks = summarise(state), list[int](), list[str]()
    for group in state.grid.groups(state.by):
        ranks = np.argsort(eta[group], kind="stable") if sort else np.arange(len(group))
        own = replace(state, grid=state.grid.take(group[ranks]))
        tests = summarise(
            contrasted(own, own.primary, "pairwise", "contrast").changed(adjust=options["adjust"])
        )
        pairs = itertools.combinations(range(len(group)), 2)
        matrix = letter_matrix(len(group), itertools.compress(pairs, tests["p.value"] < alpha))
        if matrix.shape[1] > len(alphabet):
            raise InputError(f"Letters has too few: {matrix.shape[1]} are needed.")
        letters = np.where(
            matrix[:: step if sort else 1, ::step], list(alphabet[: matrix.shape[1]]), " "
        )
        marks += [" " + "".join(row) for row in letters]
        order += list(len(order) + ranks[:: step if sort else 1])
    lines = dict.fromkeys([*shown.attrs["mesg"], *tests.attrs["mesg"]])
    table = shown.take(order).reset_index(drop=True).assign(**{".group": marks})
    facts = {str(key): value for key, value in shown.attrs.items() if key != "mesg"}
    notes = [*lines, f"significance level used: alpha = {alpha:g}", *_CAVEAT]
    return EmmSummary.with_notes(table, state.fit, notes, **facts)


def _hypotheses(means: Any) -> pd.DataFrame:
    state = (list(means.values())[-1] if isinstance(means, EmmList) else means).state
    if state.by or state.grid.constants.any():
        raise unsupported("glht of means with by or an offset", "use by=None, or offset=0")
    return pd.DataFrame(state.grid.rows, state.grid.labels(state.primary), state.fit.params.index)


def emm(specs: Any, **options: Any) -> Deferred:
    """Marginal means, or their contrasts, as the hypotheses of :func:`glht`."""
    return Deferred(
        lambda model: read_hypotheses(_hypotheses(emmeans(model, specs, **options)), model.native)
    )


lsm = emm
