"""Inference on each term and on several together, with its notes, as one result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.types import Floats, Ints
from smallsample.errors import AccuracyWarning, LimitError, warn
from smallsample.exact.cost import AUTO_WORK_LIMIT, Budget, TooLargeError
from smallsample.exact.distribution import ConditionalDistribution
from smallsample.exact.enumeration import enumerate_distribution
from smallsample.exact.model import ExactModel
from smallsample.exact.monte_carlo import MonteCarlo, read_joint, read_term, settle
from smallsample.exact.options import Options
from smallsample.exact.ordering import joint_tests
from smallsample.exact.problem import Problem
from smallsample.exact.result import ExactJointTest, ExactResult
from smallsample.exact.sampling import NEVER_MOVED, sample_distribution
from smallsample.families.event import event_notes, with_event
from smallsample.models.inputs import recorded_call

_JOINT = "the joint test"
_LABELS = {
    "estimate": "estimate",
    "lower": "lower limit",
    "upper": "upper limit",
    "p_value": "p-value",
    "probability": "probability p-value",
    "score": "score p-value",
}


def analyse(function: str, arguments: dict[str, Any]) -> ExactResult:
    """Run ``exact_logit`` or ``exact_clustered`` on its arguments."""
    options, event = Options.of(arguments), arguments.pop("event")
    arguments["formula"] = with_event(arguments["formula"], arguments["data"], event)
    model = ExactModel.of(function, arguments)
    columns = model.columns(arguments["interest"], argument="interest")
    together = joint_columns(model, arguments)
    analysis = _Analysis(
        model, options, [*model.design.notes, *event_notes(model.design), *model.notes]
    )
    terms = {model.design.names[column]: analysis.term(column) for column in columns}
    joint = analysis.joint(together) if together else None
    return ExactResult(
        call=recorded_call(function, model.design, **arguments),
        table=pd.DataFrame([{"term": name, **term.figures} for name, term in terms.items()]),
        distributions={name: term.distribution for name, term in terms.items()},
        monte_carlo={name: term.monte_carlo for name, term in terms.items() if term.monte_carlo},
        joint=joint,
        nobs=int(model.trials.sum()),
        n_groups=model.n_groups,
        event=model.event,
        n_dropped=model.design.n_dropped,
        notes=tuple(analysis.notes),
    )


def joint_columns(model: ExactModel, arguments: Mapping[str, Any]) -> list[int]:
    """The columns to test together, if any."""
    joint = arguments["joint"]
    if joint is None or isinstance(joint, bool | np.bool_):
        return model.columns(arguments["interest"], argument="interest") if joint else []
    return model.columns(joint, argument="joint")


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
        name, options = self.model.design.names[column], self.options
        problem, (lattice,) = self.model.problem([column])
        observed, report = int(problem.observed[0]), None

        def distribution(distances: Ints, log_weight: Floats) -> ConditionalDistribution:
            return ConditionalDistribution(
                points=distances[:, 0] + observed,
                log_weight=log_weight,
                observed_point=observed,
                origin=self.model.statistic(column) - lattice.step * observed,
                step=lattice.step,
            )

        if counted := self._enumerate(problem, name):
            law = distribution(*counted)
        else:
            law, report = settle(
                sample_distribution(problem, options, name, mirror=options.ordered_tail),
                lambda run: read_term(
                    run, distribution(run.sample.values, run.sample.log_weight), options
                ),
            )
            self._warn_of_failures(name, report)
        figures = options.figures(law)
        if figures["p_value"] < np.finfo(float).tiny:
            log_p = law.log_p_value(options.test, alternative=options.alternative)
            size = "below 1e-308" if report else f"10^{log_p / math.log(10):.2f}"
            self.notes.append(f"The p-value of {name} is {size}, which is too small to be stored.")
        return _Term(law, figures, report)

    def joint(self, columns: list[int]) -> ExactJointTest:
        """Tests that several coefficients are all zero."""
        problem, report = self.model.problem(columns)[0], None
        if counted := self._enumerate(problem, _JOINT):
            tests = joint_tests(*counted)
        else:
            runs = sample_distribution(problem, self.options, _JOINT, mirror=True)
            tests, report = settle(runs, lambda run: read_joint(run, problem))
            self._warn_of_failures(_JOINT, report)
        return ExactJointTest(
            terms=tuple(self.model.design.names[column] for column in columns),
            score=tests["score"][0],
            probability=tests["probability"][0],
            p_values={test: p_value for test, (_, p_value) in tests.items()},
            monte_carlo=report,
        )

    def _enumerate(self, problem: Problem, name: str) -> tuple[Ints, Floats] | None:
        """The statistic's distances from the observed value, with log weights; None to sample."""
        options, reason = self.options, _plainly_degenerate(problem)
        if reason:
            values, log_weight = problem.observed[None], np.zeros(1)
        elif options.method == "mcmc":
            return None
        else:
            budget = Budget(
                options.memory_limit, AUTO_WORK_LIMIT if options.method == "auto" else math.inf
            )
            try:
                values, log_weight = enumerate_distribution(
                    problem, budget, label=f"Enumerating {name}", show=options.progress
                )
            except TooLargeError as error:
                if options.method == "enumerate":
                    raise LimitError(
                        f'Enumeration for {name} {error}. Use method="mcmc", raise memory_limit '
                        "(in gigabytes), or round or group the covariates."
                    ) from None
                self.notes.append(f"Enumeration for {name} {error}. It was sampled instead.")
                return None
        if len(values) == 1:
            self._warn(
                f"The distribution for {name} is degenerate and carries no information: "
                f"{reason or 'no table with the same sums has another value'}."
            )
        return values - problem.observed, log_weight

    def _warn_of_failures(self, name: str, report: MonteCarlo) -> None:
        """One warning for each reason, which names the figures that are NaN because of it."""
        for reason in dict.fromkeys(report.failures.values()):
            figures = [figure for figure, cause in report.failures.items() if cause == reason]
            bounds = "".join(
                f" The {_LABELS[figure]} is below {report.bounds[figure]:g}."
                for figure in figures
                if figure in report.bounds
            )
            remedy = "Ask for more draws, or round or group the covariates."
            if reason == NEVER_MOVED:
                remedy = (
                    "Either its distribution is degenerate or the other tables are too hard to "
                    "reach. Round or group the other covariates, or use firth."
                )
            missing = " or ".join(_LABELS[figure] for figure in figures)
            if len(figures) == len(report.errors):
                missing = "figure"
            self._warn(f"Sampling gives no {missing} for {name}: {reason}.{bounds} {remedy}")

    def _warn(self, message: str) -> None:
        self.notes.append(message)
        warn(message, AccuracyWarning)


def _plainly_degenerate(problem: Problem) -> str | None:
    """Why the statistic has one value, where that can be seen without counting."""
    if problem.strata is not None and problem.successes.sum() in (0, problem.trials.sum()):
        return "every subject has the same outcome"
    if not problem.fixes(problem.target):
        return None
    if problem.strata is not None and np.ptp(problem.strata):
        return "within the strata it is constant, or a combination of the other terms"
    return "it is constant, or a combination of the other terms"
