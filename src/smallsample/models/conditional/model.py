"""Conditional logistic regression, by maximum likelihood or with Firth's penalty."""

from typing import Any

import numpy as np

from smallsample.core.checks import check_choice, quoted
from smallsample.errors import DataError, warn
from smallsample.families.event import event_notes, with_event
from smallsample.models.conditional.fit import PENALTIES, ClogitFit
from smallsample.models.conditional.solver import solve_conditional
from smallsample.models.conditional.strata import StratifiedDesign, read_strata
from smallsample.models.inputs import recorded_call
from smallsample.models.separable import solved_fields


def clogit(
    formula: str,
    data: Any,
    *,
    strata: Any = None,
    method: str = "ml",
    offset: Any = None,
    event: object = None,
) -> ClogitFit:
    """Fit a conditional logistic regression to matched sets or other strata.

    Parameters
    ----------
    formula : str
        An R formula, which may name the strata as ``strata(set)``. The response is yes or no, or
        counts as in ``cbind(cases, controls)``. A stratum may have any number of cases.
    data : table
        The data.
    strata : str, list of str or array, optional
        A column, several columns whose combinations are the strata, or one label a row.
    method : {"ml", "firth"}
        Maximum likelihood, or Firth's penalty, whose estimates are finite even if the data are
        separated.
    offset : str or array, optional
        A term whose coefficient is 1.
    event : optional
        The value of the response that marks a case. By default the second level, as in R.

    Returns
    -------
    ClogitFit
        The fit. Firth's has profile limits and penalised likelihood-ratio tests.

    Notes
    -----
    Follows ``survival::clogit(method = "exact")``. The penalised version follows Heinze and Puhr
    (2010); survival has none.

    Examples
    --------
    >>> import smallsample as ss
    >>> table = ss.datasets.load("depression")
    >>> fit = ss.clogit("cbind(high, low) ~ group", table, strata="age")
    >>> fit.params.round(3).tolist()
    [0.114]
    """
    tau = PENALTIES[check_choice("method", method, PENALTIES)]
    formula, strata = read_strata(formula, data, strata)
    formula, options = with_event(formula, data, event), {"strata": strata, "offset": offset}
    design = StratifiedDesign.of({"formula": formula, "data": data, **options})
    notes = design.notes + event_notes(design) + _strata_notes(design)
    with np.errstate(all="ignore"):
        solved = solve_conditional(design, tau)
    return ClogitFit(
        call=recorded_call("clogit", design, formula=formula, data=None, method=method, **options),
        **solved_fields(solved, design.names, design.aliased, notes),
        llf=solved.llf,
        nobs=int(design.counts.any(axis=0).sum()),
        n_dropped=design.n_dropped,
        method=method,
        n_strata=len(design.informative),
        n_informative=int(design.informative.sum()),
        derived={"design": design, "solved": solved},
    )


def _strata_notes(design: StratifiedDesign) -> tuple[str, ...]:
    """Name the strata and the columns that conditioning leaves without any information."""
    if not design.informative.any():
        raise DataError(
            "No stratum has both a case and a control, so there is nothing to compare. "
            "Check the strata and the response."
        )
    notes = []
    if idle := [":".join(map(str, label)) for label in design.strata[1][~design.informative]]:
        notes.append(f"Strata with only cases or only controls add nothing: {quoted(idle)}.")
    if constant := list(np.array(design.names)[~design.within.any(axis=0)]):
        notes.append(
            f"Constant within each informative stratum, so not estimable: {', '.join(constant)}. "
            "An interaction with a covariate that varies can still be estimated."
        )
        warn(notes[-1])
    return tuple(notes)
