"""``smallsample.r.exact_logit`` and ``exact_clustered``: the choice of R tool for a call."""

import functools
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any, ParamSpec

import pandas as pd

from smallsample.core.record import Call
from smallsample.errors import InputError
from smallsample.exact import ExactResult, exact_clustered, exact_logit
from smallsample.exact.analysis import count_groups, record_call
from smallsample.exact.model import ExactModel
from smallsample.r.engine import REngine
from smallsample.r.exact_calls import ExactCall
from smallsample.r.tools import elrm, exact_enumeration, logistix

_Arguments = ParamSpec("_Arguments")


def _choose_tool(read: ExactCall) -> ModuleType:
    independent = not read.model.clustered
    if read.options.method == "mcmc":
        if independent and elrm.applies(read.call):
            return elrm
        raise InputError(
            "R's only sampler, elrm, takes no clusters, strata or offset, and needs an intercept. "
            'Use method="enumerate".'
        )
    if independent and not read.joint and logistix.applies(read.call):
        return logistix
    return exact_enumeration


def _run(function: str, arguments: dict[str, Any]) -> ExactResult:
    call = record_call(function, arguments, ExactModel.of(function, arguments))
    read = ExactCall.of(call)
    tool, model = _choose_tool(read), read.model
    engine = REngine.of("exact", tool.PACKAGES)
    fields = tool.result_fields(read, tool.ask(call))
    fields["notes"] = (*model.design.notes, *fields.get("notes", ()))
    return ExactResult(
        call=call,
        engine=engine,
        nobs=int(model.trials.sum()),
        n_groups=count_groups(model),
        n_dropped=model.design.n_dropped,
        **fields,
    )


def _in_r(native: Callable[_Arguments, ExactResult], doc: str) -> Callable[_Arguments, ExactResult]:
    """A function with the signature of the native one."""

    @functools.wraps(native)
    def run(*positional: _Arguments.args, **named: _Arguments.kwargs) -> ExactResult:
        bound = inspect.signature(native).bind(*positional, **named)
        bound.apply_defaults()
        return _run(native.__name__, dict(bound.arguments))

    run.__doc__, run.__module__ = doc, __name__
    return run


def _table(call: Call, **changes: Any) -> pd.DataFrame:
    return _run(call.function, {**call.arguments, **changes}).table


EXPORTS = {
    "exact_logit": _in_r(
        exact_logit,
        """Have R compute :func:`smallsample.exact_logit`.

        ``method="mcmc"`` runs elrm. Otherwise logistiX runs if the problem is small and its
        covariates are 0 or 1, and a plain enumeration in base R if not.
        """,
    ),
    "exact_clustered": _in_r(
        exact_clustered,
        "Have a plain enumeration in base R compute :func:`smallsample.exact_clustered`.",
    ),
}
QUESTIONS = {"table": _table}
