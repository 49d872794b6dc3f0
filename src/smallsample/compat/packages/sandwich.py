"""The R package sandwich, and the ``vcov.`` arguments that take its results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smallsample.compat import generics
from smallsample.compat.arguments import match_arg, unsupported
from smallsample.compat.fits import Model, native_fit
from smallsample.compat.packages.stats.glm_results import Glm
from smallsample.compat.packages.stats.influence import is_lm, working_of
from smallsample.compat.signatures import r_function
from smallsample.core.types import Floats
from smallsample.errors import AccuracyWarning, InputError, SeparationWarning, warn
from smallsample.formula import parse_formula, variables
from smallsample.inference import robust
from smallsample.inference.working import Working

_FULL = "only the whole sandwich is given"


def _working(model: Model, name: str) -> Working:
    """As in R, the scores come from a glm's own residuals: those of pseudo-data, after brglm."""
    if not isinstance(model, Glm):
        return working_of(model, name)
    working = Working.of(model.reported, f"{name}()", priors=True)
    return replace(working, residuals=model.residuals.to_numpy()[model.native.outcome.weights > 0])


def _assembled(
    model: Model, working: Working, meat: Floats, clusters: int | None = None
) -> pd.DataFrame:
    if getattr(model.native, "infinite", None):  # only a verbatim fit gets this far
        warn(
            "The data are separated, so these sandwich errors mean nothing, however small they "
            "look. R's own differ from them by its rounding error.",
            SeparationWarning,
        )
    for doubt in robust.doubts_of(working, meat, clusters):
        warn(doubt, AccuracyWarning)
    names = working.matrix.columns
    return pd.DataFrame(working.back @ meat @ working.back.T, names, names)


@r_function(
    {"omega": "choose a type", "sandwich": _FULL}, usage="x, type, omega=None, sandwich=True"
)
def vcovHC(x: Model, type: str = "HC3") -> pd.DataFrame:
    """The covariance that holds for unequal variances, of a type from HC0 to HC5, or const."""
    working, kind = _working(x, "vcovHC"), match_arg("type", type, (*robust.KINDS, "HC", "const"))
    return _assembled(x, working, robust.row_meat(working, kind))


@r_function(
    dict.fromkeys(("bread_", "meat_"), "use vcovHC or vcovCL"),
    usage="x, bread_=None, meat_, *, adjust",
)
def sandwich(x: Model, adjust: bool = False) -> pd.DataFrame:
    """The plain sandwich, HC0; with ``adjust``, HC1."""
    return vcovHC(x, "HC1" if adjust else "HC0")


@r_function(
    {"sandwich": _FULL, "fix": "negative eigenvalues are reported", "multi0": "use type='HC0'"},
    usage="x, cluster, type, sandwich=True, fix=False, *, cadjust, multi0=False",
)
def vcovCL(x: Model, cluster: Any = None, type: str | None = None, cadjust: bool = True) -> Any:
    """The covariance for clusters, given as labels, a table, or a formula such as ``"~ id"``."""
    working, usual = _working(x, "vcovCL"), "HC1" if is_lm(x) else "HC0"
    kind = match_arg("type", type or usual, (*robust.CLUSTER_KINDS, "HC"))
    if isinstance(cluster, str):
        names = variables(parse_formula(cluster).rhs) if "~" in cluster else [cluster]
        if absent := [name for name in names if name not in x.data]:
            raise InputError(f"cluster names {absent[0]!r}, which is not a column of the data.")
        cluster = x.data[list(names)]
    groups = robust.read_clusters(x.reported, cluster) or [np.arange(len(working.matrix))]
    uneven = any(pd.Series(working.weights).groupby(own).nunique().max() > 1 for own in groups)
    if uneven and kind in ("HC2", "HC3"):
        raise unsupported(
            f"vcovCL's type {kind!r} with weights that vary in a cluster",
            "R's figures are not those of the published correction, which ss.sandwich() gives",
        )
    meat = robust.cluster_meat(working, groups, kind, adjust=cadjust)
    return _assembled(x, working, meat, min(int(own.max()) + 1 for own in groups))


@r_function()
def estfun(x: Model) -> pd.DataFrame:
    """Each row's share of the score."""
    working = _working(x, "estfun")
    return working.scores / _dispersion(x, working)


@r_function()
def bread(x: Model) -> pd.DataFrame:
    """The inverse of the information in one row."""
    working = _working(x, "bread")
    values = working.inverse_information * len(working.matrix) * _dispersion(x, working)
    return pd.DataFrame(values, working.matrix.columns, working.matrix.columns)


def _dispersion(model: Model, working: Working) -> float:
    """The factor by which the package scales its scores. It cancels in a sandwich."""
    fit = model.reported
    if is_lm(model) or not (fit.sum_of_terms and fit.response_family.estimates_dispersion):
        return 1.0
    return float(((working.weights * working.residuals) ** 2).sum() / working.weights.sum())


def estimates_of(model: Any, given: Any = None, **options: Any) -> tuple[Floats, Floats]:
    """A fit's estimates, and their covariance with zeros for those that are aliased.

    ``given`` is a ``vcov.`` argument: a matrix, or a function that takes the fit and ``options``.
    """
    native_fit("The model", model)
    fit, options = model.reported, {key: own for key, own in options.items() if own is not None}
    if options and not callable(given):
        raise InputError(f"{next(iter(options))} is passed to vcov., which must be a function.")
    source = generics.vcov if given is None else given
    matrix = source(model, **options) if callable(source) else source
    names, kept = fit.params.index, ~fit.aliased
    if isinstance(matrix, pd.DataFrame) and set(names[kept]) <= {*matrix.index} & {*matrix.columns}:
        matrix = matrix.loc[names[kept], names[kept]]
    elif isinstance(matrix, pd.DataFrame | Mapping | str) or np.shape(matrix) != (kept.sum(),) * 2:
        raise InputError(
            f"vcov. must be a function, or a matrix for the fit's {kept.sum()} coefficients."
        )
    covariance = np.zeros((len(names), len(names)))
    covariance[np.ix_(kept, kept)] = matrix
    return fit.params.to_numpy(), covariance
