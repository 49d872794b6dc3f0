"""``geepack::geeglm``."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from smallsample.compat.arguments import match_arg
from smallsample.compat.families import gaussian, read_family
from smallsample.compat.fits import LinearModel, by_row, flag_coefficients
from smallsample.compat.frames import ModelInput, read_input
from smallsample.compat.packages.geepack import layouts
from smallsample.compat.packages.stats.glms import GLM_USAGE
from smallsample.compat.results import Readers, RList
from smallsample.compat.settings import current, quietly
from smallsample.compat.signatures import r_control, r_function
from smallsample.core.checks import check_count, check_number
from smallsample.errors import DataError, InputError, warn
from smallsample.models.clustered import GEEFit, gee
from smallsample.models.clustered.clusters import clustered_design
from smallsample.models.clustered.gee_correlation import STRUCTURES
from smallsample.models.clustered.gee_joint import JACKKNIVES
from smallsample.models.clustered.labels import centre_column, combined, is_scattered
from smallsample.models.stopping.geepack import independent_residuals, stopped

_ERRORS = {"san.se": None} | {theirs: ours for ours, theirs in JACKKNIVES.items()}
_RUNS = (
    "R takes each run of equal ids for a cluster. If ids restart in each centre, the runs are the "
    "subjects and it is R's figure that is right"
)
_UNWEIGHTED = "R ignores the weights of a cbind() response"
_STOPPED = "R stops before the equations are solved"


class _Default(int):
    """A default that can be told from the same number given by the caller."""


_UNSTATED = _Default(1)

geese_control = r_control(
    "geese_control",
    "epsilon=1e-4, maxit=25, trace=False, scale_fix=False, jack=False, j1s=False, fij=False",
    {"scale_fix": "give it to geeglm itself, as R ignores it here"}
    | dict.fromkeys(JACKKNIVES.values(), "ask for the jackknife with std_err"),
)


def _geese(model: RList) -> RList:
    fit, codes = model.reported, model.reported.clusters.codes
    fields = {"beta": fit.params, "alpha": fit.correlations, "gamma": fit.scale}
    fields |= {"vbeta": with_sandwich(fit).covariance, "vbeta.naiv": fit.naive_covariance}
    fields |= {"error": int(not getattr(fit, "settled", fit.converged))}
    fields |= {
        "scale.fix": "scale" in fit.call.arguments,
        "clusz": np.bincount(codes)[pd.unique(codes)],
    }
    if model.std_err != "san.se":
        fields[f"vbeta.{model.std_err.replace('jack', 'ajs')}"] = fit.covariance
    return Geese(fields, fit)


def _working_residuals(model: RList) -> "pd.Series[float]":
    fit = model.reported
    return by_row(
        fit, independent_residuals(model.native) if current().verbatim else fit.residuals("working")
    )


def with_sandwich(fit: GEEFit) -> GEEFit:
    """The same fit, without any jackknife."""
    if "jackknife" not in fit.call.arguments:
        return fit
    with quietly():
        plain = fit.refit({**fit.call.arguments, "jackknife": None})
    assert isinstance(plain, GEEFit)
    return plain


class Geese(RList):
    """The field ``geese`` of a fit."""

    READERS: ClassVar[Readers] = {
        "vgamma": lambda geese: with_sandwich(geese.reported).moment_covariance.iloc[:1, :1],
        "valpha": lambda geese: with_sandwich(geese.reported).moment_covariance.iloc[1:, 1:],
    }

    def _text(self) -> str:
        return repr(dict(self))

    def _notes(self) -> tuple[str, ...]:
        return ()


class Geeglm(LinearModel):
    """The result of :func:`geeglm`."""

    READERS: ClassVar[Readers] = {
        **LinearModel.READERS,
        "df.residual": lambda fit: fit.native.nobs - fit.rank,
        "residuals": _working_residuals,
        "prior.weights": lambda fit: by_row(fit.native, fit.native.outcome.weights),
        "weights": lambda fit: fit.prior_weights,
        "id": lambda fit: by_row(fit.native, fit.native.design.extra["cluster"]),
        "geese": _geese,
        "corstr": lambda fit: fit.native.correlation,
        "cor.link": lambda _: "identity",
        "std.err": lambda fit: JACKKNIVES.get(fit.native.call.arguments.get("jackknife"), "san.se"),
    }
    HAS_LIKELIHOOD = False

    def _text(self) -> str:
        return layouts.fit_text(self)


@r_function(
    {"control": geese_control, "method": "there is one solver"},
    usage=f"{GLM_USAGE}, control, method='glm.fit', contrasts, id, waves, zcor, corstr, "
    "scale_fix, scale_value, std_err",
    keeps_call=True,
)
def geeglm(
    family: Any = gaussian,
    control: Any = None,
    id: Any = None,
    zcor: Any = None,
    corstr: str = "independence",
    scale_fix: bool = False,
    scale_value: float = _UNSTATED,
    std_err: str = "san.se",
    **frame: Any,
) -> Geeglm:
    """A population-averaged model with sandwich errors.

    ``id`` and ``waves`` are names of columns, arrays, or expressions such as
    ``"interaction(site, id)"``. ``scale_fix`` holds the scale at ``scale_value`` if that is given,
    and otherwise where R holds it: at the estimate from the independence fit, and not at 1.
    Only with ``verbatim`` does ``control`` act, and is each run of equal ids a cluster.
    """
    options = read_family(family) | {"correlation": match_arg("corstr", corstr, list(STRUCTURES))}
    options |= {"pairs": zcor, "jackknife": _ERRORS[match_arg("std_err", std_err, list(_ERRORS))]}
    if id is None:
        raise InputError("id is needed: name the column that says which cluster a row is in.")
    if scale_fix:
        options["scale"] = "initial" if scale_value is _UNSTATED else scale_value
    elif scale_value != 1:
        raise InputError("scale_value has no effect without scale_fix=True.")
    given = read_input(cluster=id, **frame)
    if current().verbatim:
        return _verbatim(given, options, control)
    fit = given.fit(gee, options)
    if is_scattered(codes := pd.factorize(fit.clusters.codes)[0]):
        remedy = combined(
            centre_column(codes, given.data, fit.design.rows), fit.design.extra["cluster"].name
        )
        warn(
            "Rows with the same id are not adjacent. They count as one cluster here, where R takes "
            "each run of equal ids for a cluster. If subject numbers restart in each centre, "
            f"different subjects have been merged: write id={remedy!r}. If equal ids are always "
            "one subject, this fit is right and R's is not."
        )
    return Geeglm({"data": given.data}, fit)


def _verbatim(given: ModelInput, options: dict[str, Any], control: RList) -> Geeglm:
    """R takes each run of equal ids for a cluster, and stops short of the root."""
    with quietly():
        design = clustered_design({"formula": given.formula, "data": given.data, **given.columns})
    codes = pd.factorize(design.extra["cluster"])[0]
    columns, causes = dict(given.columns), []
    if is_scattered(codes):
        columns["cluster"] = np.full(len(given.data), np.nan)
        columns["cluster"][design.rows] = np.cumsum(np.diff(codes, prepend=-1) != 0)
        causes.append(_RUNS)
    if design.weights is not None and design.response and design.response.values.ndim == 2:
        columns["weights"] = np.full(len(given.data), np.nan)
        columns["weights"][design.rows] = 1.0
        causes.insert(0, _UNWEIGHTED)
    native = own = replace(given, columns=columns).fit(gee, options)
    if causes:
        with quietly(), suppress(DataError):  # equal ids cannot be one cluster if waves repeat
            native = given.fit(gee, options)
    epsilon = check_number("epsilon", control.get("epsilon", 1e-4))
    reported = stopped(
        own, epsilon, check_count("maxit", control.get("maxit", 25)), native if causes else None
    )
    flag_coefficients(reported, native, "; ".join(causes) or _STOPPED)
    return Geeglm({"data": given.data}, native, reported=reported)
