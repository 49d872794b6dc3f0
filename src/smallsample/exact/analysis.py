"""Enumerate or sample each conditional distribution, and put the result together."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.record import Call
from smallsample.core.types import Floats, Ints
from smallsample.errors import AccuracyWarning, LimitError, warn
from smallsample.exact.cost import AUTO_WORK_LIMIT, Budget, TooLargeError
from smallsample.exact.distribution import ConditionalDistribution
from smallsample.exact.enumeration import enumerate_distribution
from smallsample.exact.logspace import log_sum
from smallsample.exact.model import ExactModel
from smallsample.exact.options import FIGURES, Options
from smallsample.exact.ordering import ORDERINGS, excess, log_share_as_extreme, scores
from smallsample.exact.problem import Problem
from smallsample.exact.result import ExactResult, JointTest
from smallsample.exact.reweighting import Reweighted, jackknife_error, ordered_p_error
from smallsample.exact.sampling import MonteCarlo, sample_distribution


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


def joint_columns(model: ExactModel, arguments: dict[str, Any]) -> list[int]:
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
class _Law:
    """Values of the statistics, measured from the observed ones, and their log weights."""

    distances: Ints  # (values, k)
    log_weight: Floats
    sample: tuple[Reweighted, MonteCarlo] | None = None

    @property
    def stuck(self) -> bool:
        return self.sample is not None and len(self.log_weight) == 1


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
        law, observed = self._law(problem, name), int(problem.observed[0])
        distribution = ConditionalDistribution(
            points=law.distances[:, 0] + observed,
            log_weight=law.log_weight,
            observed_point=observed,
            origin=self.model.statistic(column) - lattice.step * observed,
            step=lattice.step,
        )
        figures = self.options.figures(distribution)
        if law.stuck:
            figures |= dict.fromkeys(FIGURES, math.nan)
        elif distribution.degenerate:
            self._warn(f"{name} carries no information: {self._why_degenerate(column)}")
        elif figures["p_value"] < np.finfo(float).tiny and law.sample is None:
            log_p = distribution.log_p_value(
                self.options.test, alternative=self.options.alternative
            )
            self.notes.append(
                f"The p-value of {name} underflows: it is 10^{log_p / math.log(10):.2f}."
            )
        if law.sample is None:
            return _Term(distribution, figures)
        sample, report = law.sample
        errors = (
            dict.fromkeys(FIGURES, math.nan) if law.stuck else self._errors(sample, distribution)
        )
        report = dataclasses.replace(report, errors=errors)
        self._judge(name, law, report, figures["p_value"])
        return _Term(distribution, figures, report)

    def joint(self, columns: list[int]) -> JointTest:
        """Tests that several coefficients are all zero."""
        name = "the joint test"
        law = self._law(self.model.problem(columns)[0], name)
        values = law.distances.astype(float)
        observed = int(np.argmin(np.abs(values).sum(axis=1)))
        p_values = {
            test: math.nan
            if law.stuck
            else math.exp(
                log_share_as_extreme(excess(values, law.log_weight, observed, test), law.log_weight)
            )
            for test in ORDERINGS
        }
        report = None
        if law.sample is not None:
            sample, report = law.sample
            errors = {test: ordered_p_error(sample, test) for test in ORDERINGS}
            report = dataclasses.replace(report, errors=errors)
            self._judge(
                name,
                law,
                dataclasses.replace(report, errors={"p_value": errors["score"]}),
                p_values["score"],
            )
            self._judge_joint_resolution(law, report, p_values["score"], observed)
        elif len(values) == 1:
            self._warn("The joint test carries no information: its distribution is degenerate.")
        return JointTest(
            terms=tuple(self.model.design.names[column] for column in columns),
            score=float(scores(values, law.log_weight)[observed]),
            probability=math.exp(law.log_weight[observed] - log_sum(law.log_weight)),
            p_values=p_values,
            monte_carlo=report,
        )

    def _law(self, problem: Problem, name: str) -> _Law:
        options = self.options
        if not problem.target.any():
            return _Law(np.zeros((1, problem.target.shape[1]), dtype=np.int64), np.zeros(1))
        if options.method != "mcmc":
            work_limit = AUTO_WORK_LIMIT if options.method == "auto" else math.inf
            try:
                values, log_weight = enumerate_distribution(
                    problem,
                    Budget(options.memory_limit, work_limit),
                    label=f"Enumerating {name}",
                    show=options.progress,
                )
                return _Law(values - problem.observed, log_weight)
            except TooLargeError as error:
                reason = f"Enumeration for {name} {error.reason}."
            if options.method == "enumerate":
                raise LimitError(
                    f'{reason} Use method="mcmc", raise memory_limit (in gigabytes), or round or '
                    "group the covariates."
                )
            self.notes.append(f"{reason} It was sampled instead.")
        sample, report = sample_distribution(
            problem,
            alpha=options.alpha,
            mirror=options.ordered_tail or problem.target.shape[1] > 1,
            draws=options.draws,
            seed=options.seed,
            label=f"Sampling {name}",
            show=options.progress,
        )
        return _Law(sample.values, sample.log_weight, (sample, report))

    def _errors(self, sample: Reweighted, full: ConditionalDistribution) -> dict[str, float]:
        replicates = []
        for log_weight in sample.replicates():
            seen = log_weight > -np.inf
            figures = self.options.figures(
                dataclasses.replace(full, points=full.points[seen], log_weight=log_weight[seen])
            )
            replicates.append([figures[figure] for figure in FIGURES])
        errors = dict(zip(FIGURES, jackknife_error(np.array(replicates)).tolist(), strict=True))
        if self.options.ordered_tail:
            errors["p_value"] = ordered_p_error(sample, self.options.test)
        return errors

    def _judge(self, name: str, law: _Law, report: MonteCarlo, p_value: float) -> None:
        if law.stuck:
            self._warn(
                f"No information was found for {name}: the chains never left the observed value. "
                "Either its distribution is degenerate or the other tables are too hard to reach. "
                "Round or group the other covariates, or use firth."
            )
        elif complaints := report.complaints(p_value):
            self._warn(
                f"The Monte Carlo results for {name} are poor: {'; '.join(complaints)}. Ask for "
                "more draws, or round or group the covariates."
            )

    def _judge_joint_resolution(
        self, law: _Law, report: MonteCarlo, p_value: float, observed: int
    ) -> None:
        """Joint draws come from the null alone, so they cannot see far into a tail."""
        if law.stuck:
            return
        if p_value * report.draws < 10:
            self._warn(
                "Hardly any draw was as extreme as the data in the joint test, so its p-values "
                f"show only that they are below about {10 / report.effective_size:.1g}."
            )
        elif math.exp(law.log_weight[observed] - log_sum(law.log_weight)) * report.draws < 10:
            self._warn(
                "The joint probability test is unreliable, as the observed values were seldom "
                "drawn. Use the joint score test."
            )

    def _why_degenerate(self, column: int) -> str:
        model = self.model
        if model.successes.sum() in (0, model.trials.sum()):
            return "every subject has the same outcome."
        others = np.delete(model.matrix, column, axis=1)
        if np.linalg.matrix_rank(model.matrix) == (
            np.linalg.matrix_rank(others) if others.size else 0
        ):
            return "its column is a combination of the model's other columns."
        given = "the other terms" + (
            " and the quadratic sum"
            if model.clustered
            else ""
            if model.strata is None
            else " and the strata"
        )
        return f"given {given}, its distribution is degenerate at the observed value."

    def _warn(self, message: str) -> None:
        self.notes.append(message)
        warn(message, AccuracyWarning)
