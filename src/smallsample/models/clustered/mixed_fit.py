"""The result of fitting nested, crossed or slope random effects."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from smallsample.core.checks import check_alpha, check_choice
from smallsample.core.record import record
from smallsample.core.types import Floats
from smallsample.errors import InputError
from smallsample.models.clustered.base_fit import RatioTest
from smallsample.models.clustered.clusters import Clusters
from smallsample.models.clustered.effects_fit import EffectsFit
from smallsample.models.clustered.mixed_likelihood import JointModes
from smallsample.models.clustered.mixed_limits import ComponentProfile
from smallsample.models.clustered.mixed_solver import (
    MixedMaximum,
    climb,
    holding,
    solve_mixed,
)
from smallsample.models.clustered.random_design import Effects, random_design
from smallsample.models.clustered.rows import ClusteredRows
from smallsample.solvers.limits import critical_root


@record
class MixedFit(EffectsFit):
    """The result of :func:`glmm` for anything but one random intercept, and for ``nodes=0``.

    ``random_covariances``, ``random_effects`` and ``conditional_covariances`` have an entry for
    each random term, under the name of its grouping. ``singular`` says that some combination of a
    term's effects has no variance. ``component_errors`` has the standard errors of the standard
    deviations and correlations. Simultaneous intervals and bands are for effects of 0.
    """

    band_notes = ("The band is for clusters whose random effects are zero.",)
    prediction_notes = ("These are for clusters whose effects are zero.",)

    random_covariances: Mapping[str, pd.DataFrame] = dataclasses.field()
    random_effects: Mapping[str, pd.DataFrame] = dataclasses.field()
    conditional_covariances: Mapping[str, Floats] = dataclasses.field()
    singular: bool = dataclasses.field()
    component_errors: Floats

    @property
    def title(self) -> str:
        return f"{self.response_family.title} regression with random effects, {self.link} link"

    @cached_property
    def random_design(self) -> tuple[Effects, ...]:
        return random_design(self.call.arguments["formula"], self.design)

    @cached_property
    def clusters(self) -> Clusters:
        """The clusters of the grouping that has most."""
        return self.random_design[0].clusters

    @cached_property
    def solved(self) -> MixedMaximum:
        return solve_mixed(self.problem, self.random_design, self.nodes)

    @property
    def parameter_count(self) -> int:
        return int(self.estimated.sum()) + len(self.component_errors)

    @property
    def default_interval(self) -> str:
        return "profile" if self.nodes else "wald"

    def _require_profile(self) -> None:
        if not self.nodes:
            raise InputError(
                "With nodes=0 the coefficients do not maximise the likelihood, so there is no "
                "profile. Use method='wald', or nodes=1."
            )

    def check_profiled(self, name: str) -> None:
        self._require_profile()
        super().check_profiled(name)

    def find_limits(self, alpha: float) -> Floats:
        self._require_profile()
        return super().find_limits(alpha)

    def likelihood_ratios(self, names: Sequence[str], values: Floats) -> Floats:
        if not self._tests_by_refitting:
            return super().likelihood_ratios(names, values)
        if self.infinite or not self.converged:
            return np.full(len(values), np.nan)
        places = self.params.index[self.estimated].get_indexer(pd.Index(names))
        tops = np.array([self._refitted(*holding(self.solved, places, row)) for row in values])
        top = self.llf - self.response_family.constant(self.outcome)
        return np.asarray(np.maximum(2 * (top - tops), 0.0))

    @property
    def _tests_by_refitting(self) -> bool:
        return not self.nodes

    def _refitted(self, rows: ClusteredRows, start: Floats) -> float:
        """The log-likelihood that the same method reaches on these rows, without its constant."""
        joint = JointModes(rows, self.solved.likelihood.structure, start)
        _, top, converged = climb(joint, np.zeros(0))
        return top if converged else np.nan

    def component_limits(self, place: int, alpha: float) -> Floats:
        self._require_profile()
        if (place, alpha) not in self._component_profiles:
            part, limits = self.components[place], np.full(2, np.nan)
            if not self.engine.native:
                limits = self.engine.ask(self.call, "component_profile", place=place, alpha=alpha)
            elif self.converged:
                limits = ComponentProfile(self.solved, part).limits(critical_root(alpha))
            self._component_profiles[place, alpha] = self._further_limits(part.label, limits)
        return self._component_profiles[place, alpha].copy()

    def component_statistics(self, place: int, values: Floats) -> Floats:
        self._require_profile()
        profile = ComponentProfile(self.solved, self.components[place])
        return self._explained(np.array([profile.statistic(value) for value in values]))

    @cached_property
    def _component_profiles(self) -> dict[tuple[int, float], Floats]:
        return {}

    def test_independence(self) -> RatioTest:
        """The likelihood-ratio test that there are no random effects.

        The p-value is that of chi-squared on the number of variances and correlations. It is
        conservative, because zero variances are on the boundary of their range.
        """
        statistic = max(2 * (self.llf - self.llf_independent), 0.0) if self.converged else np.nan
        return RatioTest(statistic, float(special.chdtrc(len(self.component_errors), statistic)))

    def full_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """``to_frame`` with a further row for each standard deviation and correlation."""
        table, parts, values = self.to_frame(alpha, method), self.components, self.component_values
        if check_choice("method", method or self.default_interval, ("profile", "wald")) == "wald":
            reach = critical_root(check_alpha(alpha)) * self.component_errors[:, None] * [-1, 1]
            ranges = np.array([(-1, 1) if part.correlation else (0, np.inf) for part in parts])
            lower, upper = (values[:, None] + reach).clip(ranges[:, :1], ranges[:, 1:]).T
            labels = [part.label for part in parts]
            rows = pd.DataFrame(
                {"term": labels, "estimate": values, "lower": lower, "upper": upper}
            )
        else:
            rows = self.variance_components(alpha)
        return pd.concat([table, rows.assign(std_error=self.component_errors)], ignore_index=True)

    @property
    def grouping(self) -> list[tuple[str, object]]:
        counts = {term.term.group: len(term.clusters.labels) for term in self.random_design}
        listed = ", ".join(f"{count} of {group}" for group, count in counts.items())
        return [("Clusters", listed)]
