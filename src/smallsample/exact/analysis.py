"""Inference on each term and on several together, with its notes, as one result."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.record import Call
from smallsample.errors import AccuracyWarning, warn
from smallsample.exact.distribution import ConditionalDistribution
from smallsample.exact.logspace import log_sum
from smallsample.exact.model import ExactModel
from smallsample.exact.options import FIGURES, Options
from smallsample.exact.ordering import ORDERINGS, excess, log_share_as_extreme, scores
from smallsample.exact.problem import Problem
from smallsample.exact.result import ExactJointTest, ExactResult
from smallsample.exact.reweighting import Reweighted
from smallsample.exact.sampling import MonteCarlo
from smallsample.exact.solving import Law, plainly_degenerate, solve

_JOINT = "the joint test"
_FEW_DRAWS = 10


def analyse(function: str, arguments: dict[str, Any]) -> ExactResult:
    """Run ``exact_logit`` or ``exact_clustered`` on its arguments."""
    options = Options.of(arguments)
    model = ExactModel.of(function, arguments)
    columns = model.columns(arguments["interest"], argument="interest")
    together = joint_columns(model, arguments)
    analysis = _Analysis(model, options, list(model.design.notes))
    terms = {model.design.names[column]: analysis.term(column) for column in columns}
    joint = analysis.joint(together) if together else None
    return ExactResult(
        call=record_call(function, arguments, model),
        table=pd.DataFrame([{"term": name, **term.figures} for name, term in terms.items()]),
        distributions={name: term.distribution for name, term in terms.items()},
        monte_carlo={name: term.monte_carlo for name, term in terms.items() if term.monte_carlo},
        joint=joint,
        nobs=int(model.trials.sum()),
        n_groups=count_groups(model),
        n_dropped=model.design.n_dropped,
        notes=tuple(analysis.notes),
    )


def record_call(function: str, arguments: dict[str, Any], model: ExactModel) -> Call:
    """The call, with a private copy of the columns that it uses."""
    recorded = Call.of(function, **{**arguments, "data": None}).arguments
    return Call(function=function, arguments={**recorded, "data": model.design.source})


def joint_columns(model: ExactModel, arguments: Mapping[str, Any]) -> list[int]:
    """The columns to test together, if any."""
    joint = arguments["joint"]
    if joint is None or isinstance(joint, bool | np.bool_):
        return model.columns(arguments["interest"], argument="interest") if joint else []
    return model.columns(joint, argument="joint")


def count_groups(model: ExactModel) -> int | None:
    """The number of clusters or of strata, if there are any."""
    if model.clustered:
        return len(model.trials)
    return None if model.strata is None else len(np.unique(model.strata))


@dataclass(frozen=True)
class _Term:
    distribution: ConditionalDistribution
    figures: dict[str, Any]
    monte_carlo: MonteCarlo | None = None


@dataclass(frozen=True)
class _Analysis:
    model: ExactModel
    options: Options
    notes: list[str] = field(default_factory=list)

    def term(self, column: int) -> _Term:
        """Inference on one coefficient."""
        name = self.model.design.names[column]
        problem, (lattice,) = self.model.problem([column])
        law, observed = (
            self._solve(problem, name, both_tails=self.options.ordered_tail),
            int(problem.observed[0]),
        )
        distribution = ConditionalDistribution(
            points=law.distances[:, 0] + observed,
            log_weight=law.log_weight,
            observed_point=observed,
            origin=self.model.statistic(column) - lattice.step * observed,
            step=lattice.step,
        )
        if law.sample is None:
            return _Term(distribution, self._figures(name, distribution, sampled=False))
        if law.stuck:
            unknown = dict.fromkeys(FIGURES, math.nan)
            report = dataclasses.replace(law.sample[1], errors=unknown)
            return _Term(distribution, self.options.figures(distribution) | unknown, report)
        return self._sampled_term(name, distribution, *law.sample)

    def _sampled_term(
        self, name: str, law: ConditionalDistribution, sample: Reweighted, report: MonteCarlo
    ) -> _Term:
        errors = self.options.errors(
            dataclasses.replace(
                law, points=law.points[logs > -np.inf], log_weight=logs[logs > -np.inf]
            )
            for logs in sample.replicates()
        )
        if self.options.ordered_tail:
            tails = {test: sample.tail(test) for test in ORDERINGS}
            law = dataclasses.replace(law, ties={test: tail.tie for test, tail in tails.items()})
            errors["p_value"] = tails[self.options.test].error
        figures, report = (
            self._figures(name, law, sampled=True),
            dataclasses.replace(report, errors=errors),
        )
        self._judge(name, report.complaints(figures["p_value"], errors["p_value"]))
        return _Term(law, figures, report)

    def joint(self, columns: list[int]) -> ExactJointTest:
        """Tests that several coefficients are all zero."""
        law = self._solve(self.model.problem(columns)[0], _JOINT, both_tails=True)
        values, log_weight = law.distances.astype(float), law.log_weight
        observed = int(np.argmin(values.any(axis=1)))
        p_values = {
            test: math.exp(
                log_share_as_extreme(excess(values, log_weight, observed, test), log_weight)
            )
            for test in ORDERINGS
        }
        joint = ExactJointTest(
            terms=tuple(self.model.design.names[column] for column in columns),
            score=float(scores(values, log_weight)[observed]),
            probability=math.exp(log_weight[observed] - log_sum(log_weight)),
            p_values=p_values,
        )
        if law.sample is None:
            return joint
        sample, report = law.sample
        if law.stuck:
            p_values = errors = dict.fromkeys(ORDERINGS, math.nan)
        else:
            errors = {test: sample.tail(test).error for test in ORDERINGS}
            self._judge(_JOINT, report.complaints(p_values["score"], errors["score"]))
            self._judge_resolution(joint, report)
        report = dataclasses.replace(report, errors=errors)
        return dataclasses.replace(joint, p_values=p_values, monte_carlo=report)

    def _solve(self, problem: Problem, name: str, *, both_tails: bool) -> Law:
        law = solve(problem, self.options, name, both_tails=both_tails)
        self.notes.extend(law.notes)
        if law.stuck:
            self._warn(
                f"No information was found for {name}: the chains never left the observed value. "
                "Either its distribution is degenerate or the other tables are too hard to reach. "
                "Round or group the other covariates, or use firth."
            )
        elif len(law.log_weight) == 1:
            reason = plainly_degenerate(problem) or "no table with the same sums has another value"
            self._warn(
                f"The distribution for {name} is degenerate and carries no information: {reason}."
            )
        return law

    def _figures(self, name: str, law: ConditionalDistribution, *, sampled: bool) -> dict[str, Any]:
        figures = self.options.figures(law)
        if figures["p_value"] < np.finfo(float).tiny:
            log_p = law.log_p_value(self.options.test, alternative=self.options.alternative)
            size = "below 1e-308" if sampled else f"10^{log_p / math.log(10):.2f}"
            self.notes.append(f"The p-value of {name} is {size}, which is too small to be stored.")
        return figures

    def _judge(self, name: str, complaints: list[str]) -> None:
        if complaints:
            self._warn(
                f"The Monte Carlo results for {name} are poor: {'; '.join(complaints)}. Ask for "
                "more draws, or round or group the covariates."
            )

    def _judge_resolution(self, joint: ExactJointTest, report: MonteCarlo) -> None:
        """Joint draws come from the null alone, so they cannot see far into a tail."""
        if joint.p_values["score"] * report.draws < _FEW_DRAWS:
            self._warn(
                "Hardly any draw was as extreme as the data in the joint test, so its p-values "
                f"show only that they are below about {_FEW_DRAWS / report.effective_size:.1g}."
            )
        elif joint.probability * report.draws < _FEW_DRAWS:
            self._warn(
                "The joint probability test is unreliable, as the observed values were seldom "
                "drawn. Use the joint score test."
            )

    def _warn(self, message: str) -> None:
        self.notes.append(message)
        warn(message, AccuracyWarning)
