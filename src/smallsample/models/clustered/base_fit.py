"""What the three fits to clustered data share."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from smallsample.core.checks import check_alpha, check_choice
from smallsample.core.ratios import with_ratios
from smallsample.core.record import record
from smallsample.core.types import Bools, Floats
from smallsample.errors import AccuracyWarning, InputError, SeparationWarning, warn
from smallsample.formula import Design
from smallsample.models.clustered.clusters import ClusteredModel, Clusters, clustered_design
from smallsample.models.clustered.maximum import Maximum
from smallsample.models.fit import Fit
from smallsample.models.problem import Problem
from smallsample.models.separation import describe
from smallsample.solvers.estimate import Estimate
from smallsample.solvers.limits import critical_root
from smallsample.solvers.profile import Profile

_NOT_FOUND = "A profile limit of {} was not found."


class RatioTest(NamedTuple):
    """A likelihood-ratio statistic and its p-value."""

    statistic: float
    p_value: float


@record
class ClusteredFit(Fit):
    """A regression on clustered rows.

    ``infinite`` names the parameters that separation leaves without a finite estimate, each with
    its direction. ``aliased_terms`` names the columns that earlier columns explain.
    """

    _hooks: ClassVar[tuple[str, ...]] = ("clusters", "combine", "indexed", "solution", "solved")

    n_clusters: int
    infinite: Mapping[str, str] = dataclasses.field(default_factory=dict)
    aliased_terms: tuple[str, ...] = ()

    @cached_property
    def design(self) -> Design:
        return clustered_design(self.call.arguments)

    @cached_property
    def problem(self) -> Problem:
        """The design, family and response that were fitted."""
        return Problem.of(self.design, self.response_family)

    @cached_property
    def clusters(self) -> Clusters:
        """The cluster of each fitted row."""
        return Clusters.of(self.design)

    @property
    def aliased(self) -> Bools:
        return np.array([name in self.aliased_terms for name in self.params.index], dtype=bool)

    @property
    def separated(self) -> bool:
        """Whether some estimate is infinite."""
        return bool(self.infinite)

    @property
    @abc.abstractmethod
    def solved(self) -> Estimate:
        """The solver's own account of the fit."""

    def solution(self) -> tuple[Estimate, Floats]:
        """``solved`` and its point, as earlier releases paired them."""
        return self.solved, self.solved.point

    def linear_predictor(self, new_data: Any = None) -> Floats:
        if not self.infinite:
            return super().linear_predictor(new_data)
        design = self.design
        matrix, offset = (
            (design.matrix, design.offset) if new_data is None else design.new_matrix(new_data)
        )
        return self.combine(matrix[:, ~self.aliased]) + offset

    def combine(self, functions: Floats) -> Floats:
        """Linear functions of the leading parameters, which may be finite where those are not."""
        padded = np.pad(functions, [(0, 0), (0, len(self.solved.back) - functions.shape[1])])
        distinct, which = np.unique(padded, axis=0, return_inverse=True)
        return self.solved.values(distinct)[which.ravel()]

    @property
    def grouping(self) -> list[tuple[str, object]]:
        return [("Clusters", self.n_clusters)]

    def indexed(self, values: Floats, new_data: Any) -> pd.Series[float]:
        """Predictions under the labels of the new rows, or of those that were fitted."""
        own_index = new_data.index if isinstance(new_data, pd.DataFrame) else None
        return pd.Series(values, index=self.design.index if new_data is None else own_index)


@record
class MaximisedFit(ClusteredFit):
    """A fit by maximum likelihood, whose parameters are the coefficients and some others.

    ``llf_independent`` is the largest log-likelihood of independent rows.
    """

    _hooks: ClassVar[tuple[str, ...]] = ("maximum", "require_finite")

    llf_independent: float

    @property
    @abc.abstractmethod
    def solved(self) -> Maximum:
        """The likelihood around its maximum."""

    @property
    def maximum(self) -> Maximum:
        """The name that earlier releases gave to ``solved``."""
        return self.solved

    @abc.abstractmethod
    def test_independence(self) -> RatioTest:
        """The likelihood-ratio test that the rows are independent."""

    @abc.abstractmethod
    def full_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """``to_frame`` with a row for each further parameter."""

    @property
    def default_interval(self) -> str:
        return "profile"

    @property
    def objective(self) -> str:
        return "likelihood"

    @property
    def df_resid(self) -> int:
        """The rows that carry weight, less all parameters, as in lme4."""
        return self.nobs - self.parameter_count

    @cached_property
    def profiler(self) -> Profile:
        return self.solved.profile

    def _profiler_for(self, names: Sequence[str]) -> Profile:
        return self.profiler if self.infinite.keys() & names else self.solved.finite

    def find_limits(self, alpha: float) -> Floats:
        limits = self.solved.limits(slice(int(self.estimated.sum())), alpha)
        return self.problem.widen(self._explained(limits))

    def ratio_statistics(self, restricted: Floats) -> Floats:
        return self._explained(super().ratio_statistics(restricted))

    def _explained(self, figures: Floats) -> Floats:
        """Limits or statistics, after a warning of whatever their search ran into."""
        if self.engine.native:
            self.solved.doubts()
        return figures

    def _further_limits(self, name: str, limits: Floats) -> Floats:
        """The limits of a parameter that is no coefficient, with a warning if one was not found."""
        if np.isnan(self._explained(limits)).any():
            warn(_NOT_FOUND.format(name), AccuracyWarning)
        return limits

    def remarks(self) -> Sequence[str]:
        remarks, further = super().remarks(), self.full_frame().iloc[len(self.params) :]
        if self.default_interval != "profile":
            return remarks
        failed = further["term"][further["lower"].isna() | further["upper"].isna()]
        doubts = self.solved.doubts() if self.engine.native else []
        return [*remarks, *map(_NOT_FOUND.format, failed), *doubts]

    def shown_frame(self) -> pd.DataFrame:
        return with_ratios(self.full_frame(), self.ratio_name, self.slopes)

    def details(self) -> Sequence[tuple[str, object]]:
        return [*super().details(), ("Log-likelihood", self.llf)]

    def require_finite(self, purpose: str) -> None:
        """Refuse ``purpose`` unless every parameter has a finite estimate."""
        if self.infinite or not self.converged:
            cause = "an infinite estimate" if self.infinite else "not converged"
            raise InputError(f"{purpose} needs finite estimates, and this fit has {cause}.")


@record
class LikelihoodFit(MaximisedFit):
    """A fit by maximum likelihood with one further parameter, sigma or delta.

    Another engine is also asked ``"cluster_profile"`` (with ``alpha``) for its limits.
    """

    _hooks: ClassVar[tuple[str, ...]] = ("cluster_limits", "cluster_parameter")

    @property
    @abc.abstractmethod
    def cluster_parameter(self) -> tuple[str, float, float, float]:
        """The further parameter's name, estimate, standard error and least possible value."""

    @property
    def independence_statistic(self) -> float:
        """Twice the gain in log-likelihood over independent rows; NaN if the fit failed."""
        if self.converged and self.cluster_parameter[1] == 0:
            return 0.0
        return max(2 * (self.llf - self.llf_independent), 0.0) if self.converged else np.nan

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + 1

    def cluster_limits(self, alpha: float, method: str | None) -> pd.Series[float]:
        """Profile or Wald limits for the further parameter, under ``lower`` and ``upper``."""
        name, estimate, error, floor = self.cluster_parameter
        critical = critical_root(check_alpha(alpha))
        if check_choice("method", method or "profile", ("profile", "wald")) == "wald":
            with np.errstate(invalid="ignore"):
                limits = np.maximum(estimate + critical * error * np.array([-1, 1]), floor)
        else:
            if alpha not in self._cluster_profiles:
                self._cluster_profiles[alpha] = self._profile_cluster_parameter(alpha)
            limits = self._cluster_profiles[alpha]
        return pd.Series(limits, index=["lower", "upper"], name=name, copy=True)

    @cached_property
    def _cluster_profiles(self) -> dict[float, Floats]:
        return {}

    def _profile_cluster_parameter(self, alpha: float) -> Floats:
        if self.engine.native:
            limits = self.solved.last_limits(alpha)
        else:
            limits = np.asarray(self.engine.ask(self.call, "cluster_profile", alpha=alpha), float)
        return self._further_limits(self.cluster_parameter[0], limits)

    def full_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """``to_frame`` with a last row for sigma or delta, whose test is by likelihood ratio."""
        name, estimate, error, _ = self.cluster_parameter
        table = self.to_frame(alpha, method)
        limits = self.cluster_limits(alpha, method)
        row = [name, estimate, error, *limits, self.test_independence().p_value]
        return pd.concat([table, pd.DataFrame([row], columns=table.columns)], ignore_index=True)


def shared_fields(
    model: ClusteredModel, solved: Estimate, *parameter: str, aside: str = ""
) -> dict[str, Any]:
    """The fields that every clustered fit has; this also warns of separation.

    ``parameter`` names what follows the coefficients, and ``aside`` joins the note on separation.
    """
    problem, notes = model.problem, model.notes
    count, (estimates, covariance) = problem.matrix.shape[1], solved.estimates()
    params, labelled = problem.label(estimates[:count], covariance[:count, :count])
    names = problem.design.names
    if infinite := solved.infinite_among([*compress(names, ~problem.aliased), *parameter]):
        remedy = (
            "exact_clustered() gives exact inference for clustered data."
            if problem.family.binary
            else "Merge or drop the levels that have no events."
        )
        notes += (" ".join(filter(None, [describe(infinite), aside, remedy])),)
        warn(notes[-1], SeparationWarning)
    derived = {"design": problem.design, "problem": problem, "clusters": model.clusters}
    return {
        "call": model.call,
        "params": params,
        "covariance": labelled,
        "converged": solved.converged,
        "nobs": problem.nobs,
        "n_dropped": problem.design.n_dropped,
        "n_clusters": model.count,
        "family": problem.family.name,
        "link": problem.family.link.name,
        "aliased_terms": tuple(compress(names, problem.aliased)),
        "infinite": infinite,
        "notes": notes,
        "derived": derived | {"solved": solved},
    }


def whole_numbers(values: Floats) -> bool:
    """Whether weights can be read as numbers of subjects."""
    return bool((np.abs(values - np.round(values)) < 1e-6).all())
