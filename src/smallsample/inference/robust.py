"""Sandwich covariances, for rows of unequal variance or in clusters."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import check_choice, quoted
from smallsample.core.record import Call, record
from smallsample.core.types import Bools, Floats, Ints
from smallsample.errors import AccuracyWarning, DataError, InputError, warn
from smallsample.families import Family, Outcome
from smallsample.formula import Design
from smallsample.formula.row_values import check_same_order
from smallsample.inference.scope import formula_of
from smallsample.inference.working import Working
from smallsample.models.fit import Fit, UndefinedError
from smallsample.models.statsmodels_fits import as_fit

KINDS = ("HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5")
CLUSTER_KINDS = KINDS[:4]
_FEW_CLUSTERS = 30
_NO_SLACK = 1e-10


@record
class SandwichFit(Fit):
    """The result of :func:`sandwich`: a fit's estimates, with Wald inference on a sandwich.

    ``n_clusters`` is None without clusters, and the smallest count if there are several kinds.
    """

    kind: str
    n_clusters: int | None = None

    @property
    def original(self) -> Fit:
        """The fit with the model's own covariance."""
        fit: Fit = self.call.arguments["fit"]
        return fit

    @property
    def title(self) -> str:
        return f"{self.original.title}, with sandwich errors"

    @cached_property
    def design(self) -> Design:
        return self.original.design

    @cached_property
    def response_family(self) -> Family:
        return self.original.response_family

    @cached_property
    def outcome(self) -> Outcome:
        return self.original.outcome

    @cached_property
    def dispersion(self) -> float:
        return self.original.dispersion

    @property
    def sum_of_terms(self) -> bool:  # type: ignore[override]
        return self.original.sum_of_terms

    @property
    def estimated(self) -> Bools:
        return self.original.estimated

    @property
    def term_columns(self) -> dict[str, Bools]:
        return self.original.term_columns

    @property
    def default_interval(self) -> str:
        return "wald" if self.df_reference is None else "t"

    @property
    def ordinary_llf(self) -> float:
        raise UndefinedError("A sandwich does not trust the likelihood: use fit.original.aic.")

    def linearise(self, new_data: Any) -> tuple[Floats, Floats]:
        return self.original.linearise(new_data)

    def linear_predictor(self, new_data: Any = None) -> Floats:
        return self.original.linear_predictor(new_data)

    def residuals(self, kind: str | None = None) -> pd.Series[float]:
        """The residuals of the original fit."""
        return self.original.residuals(kind)

    def details(self) -> Sequence[tuple[str, object]]:
        formula = formula_of(self)
        clusters = "" if self.n_clusters is None else f", for {self.n_clusters} clusters"
        return [
            *([("Formula", formula)] if isinstance(formula, str) else []),
            *super().details(),
            ("Standard errors", f"{self.kind}{clusters}"),
        ]


def sandwich(fit: Any, kind: str | None = None, *, cluster: Any = None) -> SandwichFit:
    """Give a fit standard errors that hold if its variances are wrong or its rows are clustered.

    Parameters
    ----------
    fit : Fit
        A fit of ``lm``, ``glm``, ``firth`` or ``nls``, or one of statsmodels.
    kind : {"HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5"}, optional
        The correction for small samples. As in R, the default is HC3; with clusters it is HC1 for
        least squares and otherwise HC0, and the kinds end at HC3.
    cluster : array, str or table, optional
        One label for each row of the data, or the name of a column that the model uses. A table
        with several columns clusters in each of those ways at once.

    Returns
    -------
    SandwichFit
        A fit, which ``term_tests``, ``marginal_means``, ``simultaneous`` and the like take.

    Notes
    -----
    Follows ``lmtest::coeftest`` with ``sandwich::vcovHC`` or ``sandwich::vcovCL``.

    Examples
    --------
    >>> import smallsample as ss
    >>> litters = ss.datasets.load("teratology")
    >>> fit = ss.glm("cbind(survived, died) ~ treated", litters)
    >>> ss.sandwich(fit, "HC0").bse.round(3).tolist()
    [0.283, 0.475]
    """
    model = as_fit(fit)
    working, groups = Working.of(model, "sandwich()"), read_clusters(model, cluster)
    if kind is None:
        kind = "HC3" if not groups else "HC1" if model.response_family.quadratic else "HC0"
    check_choice("kind", kind, CLUSTER_KINDS if groups else KINDS)
    meat = cluster_meat(working, groups, kind) if groups else row_meat(working, kind)
    covariance, kept = model.covariance.to_numpy().copy(), model.estimated
    covariance[np.ix_(kept, kept)] = working.back @ meat @ working.back.T
    count = min((int(codes.max()) + 1 for codes in groups), default=None)
    doubts = doubts_of(working, meat, count)
    for doubt in doubts:
        warn(doubt, AccuracyWarning)
    if count is not None and count < _FEW_CLUSTERS and kind in CLUSTER_KINDS[:2]:
        doubts += (f"With only {count} clusters these errors tend to be too small; try 'HC3'.",)
    return SandwichFit(
        call=Call.of("sandwich", fit=model, kind=kind, cluster=cluster),
        params=model.params.copy(),
        covariance=pd.DataFrame(covariance, model.params.index, model.params.index),
        llf=np.nan,
        nobs=model.nobs,
        n_dropped=model.n_dropped,
        converged=model.converged,
        family=model.family,
        link=model.link,
        df_reference=model.df_reference,
        kind=kind,
        n_clusters=count,
        notes=model.notes + doubts,
    )


def doubts_of(working: Working, meat: Floats, clusters: int | None) -> tuple[str, ...]:
    """Why a sandwich with this meat cannot be trusted, if it cannot."""
    if len(pinned := working.matrix.index[working.leverage == 1]):
        effect = "are undefined" if np.isnan(meat).any() else "leave out their variance"
        return (f"The rows {quoted(pinned)} have a leverage of 1, so these errors {effect}.",)
    if np.isnan(meat).any():
        return ("A cluster has a coefficient to itself, so these errors are undefined.",)
    sizes = np.linalg.eigvalsh(meat)
    if sizes[0] <= _NO_SLACK * sizes[-1]:
        cause = "the residuals are zero" if clusters is None else "the clusters are too few"
        return (f"The sandwich is not positive definite, as {cause} for some contrast.",)
    return ()


def read_clusters(fit: Fit, cluster: Any) -> list[Ints]:
    """For each way of clustering, the cluster of each row that carries weight, from 0."""
    if cluster is None:
        return []
    design = fit.design
    if isinstance(cluster, str):
        if cluster not in design.source:
            raise InputError(
                f"A fit keeps only the columns that it uses, and {cluster!r} is none of them. Give "
                f"the labels, as in cluster=data[{cluster!r}]."
            )
        cluster = design.source[cluster]
    if not pd.api.types.is_list_like(cluster):
        raise InputError(f"cluster must hold one label for each row, not {cluster!r}.")
    check_same_order("cluster", cluster, design.source.index)
    check_same_order("cluster", cluster, design.index)
    table = pd.DataFrame(dict(cluster) if isinstance(cluster, Mapping) else cluster)
    if len(table) == len(design.source):
        table = table.take(design.rows)
    if len(table) != len(design.rows) or table.empty:
        raise DataError(f"cluster has {len(table)} labels for {len(design.source)} rows of data.")
    groups = [pd.factorize(own)[0] for _, own in table[fit.outcome.weights > 0].items()]
    if any((codes < 0).any() for codes in groups):
        raise DataError("cluster is missing for some fitted rows. Fit the model without them.")
    if any(codes.max() < 1 for codes in groups):
        raise DataError("A sandwich needs at least two clusters.")
    return groups


def row_meat(working: Working, kind: str) -> Floats:
    """The variance of the score, in the coordinates of ``working.basis``.

    The kinds are those of MacKinnon and White (1985), Cribari-Neto (2004), Cribari-Neto and da
    Silva (2011) and Cribari-Neto, Souza and Vasconcellos (2007).
    """
    count, width = working.basis.shape
    relative = working.leverage * count / width
    powers = {
        "HC2": 1.0,
        "HC3": 2.0,
        "HC4": np.minimum(relative, 4),
        "HC4m": np.minimum(relative, 1) + np.minimum(relative, 1.5),
        "HC5": np.minimum(relative, max(4, 0.7 * relative.max())) / 2,
    }
    variances = working.weights * working.residuals**2 / working.slack ** powers.get(kind, 0.0)
    if kind == "const":  # one variance for every row's score
        variances = (working.weights * variances).mean() / working.weights
    if kind in ("HC1", "const"):
        variances = variances * (count / (count - width) if count > width else np.nan)
    return np.asarray(working.basis.T * variances @ working.basis)


def cluster_meat(
    working: Working, groups: Sequence[Ints], kind: str, *, adjust: bool = True
) -> Floats:
    """As `row_meat`, for clusters. Several ways combine as in Cameron, Gelbach and Miller (2011).

    ``adjust`` multiplies by G / (G - 1) for G clusters; under HC2 and HC3 it restores a factor
    that those kinds take out.
    """
    count, width = working.basis.shape
    meat = np.zeros((width, width))
    for size in range(1, len(groups) + 1):
        for chosen in itertools.combinations(groups, size):
            codes = np.unique(np.column_stack(chosen), axis=0, return_inverse=True)[1].ravel()
            totals = _cluster_scores(working, codes, kind)
            power = adjust - (kind in ("HC2", "HC3"))
            factor = (len(totals) / (len(totals) - 1)) ** power
            meat -= (-1) ** size * factor * totals.T @ totals
    if kind == "HC1":
        meat *= (count - 1) / (count - width) if count > width else np.nan
    return meat


def _cluster_scores(working: Working, codes: Ints, kind: str) -> Floats:
    """Each cluster's score (G, p), with the corrections of Bell and McCaffrey (2002)."""
    basis, count = working.basis, int(codes.max()) + 1
    totals = np.zeros((count, basis.shape[1]))
    np.add.at(totals, codes, basis * (np.sqrt(working.weights) * working.residuals)[:, None])
    if kind not in ("HC2", "HC3"):
        return totals
    # With Q a cluster's rows of the basis, Q'(I - QQ')^a is (I - Q'Q)^a Q': a p by p problem.
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for place, rows in enumerate(members):
        sizes, axes = np.linalg.eigh(basis[rows].T @ basis[rows])
        slack = np.where(sizes < 1 - _NO_SLACK, 1 - sizes, np.nan)
        totals[place] = axes @ (totals[place] @ axes / slack ** (0.5 if kind == "HC2" else 1.0))
    return totals


def joint_covariance(workings: Sequence[Working]) -> Floats:
    """The covariance of several fits: each one's own errors, with the sandwich's correlations."""
    moves = pd.concat([own.scores @ own.inverse_information for own in workings], axis=1).fillna(
        0.0
    )
    errors = np.concatenate(
        [own.dispersion * own.inverse_information.diagonal() for own in workings]
    )
    scaled = moves.to_numpy() * np.sqrt(errors) / np.linalg.norm(moves, axis=0)
    return np.asarray(scaled.T @ scaled)
