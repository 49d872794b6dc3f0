"""The choice between enumeration and sampling for one conditional distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.errors import LimitError
from smallsample.exact.cost import AUTO_WORK_LIMIT, Budget, TooLargeError
from smallsample.exact.enumeration import enumerate_distribution
from smallsample.exact.options import Options
from smallsample.exact.problem import Problem
from smallsample.exact.reweighting import Reweighted
from smallsample.exact.sampling import MonteCarlo, sample_distribution


@dataclass(frozen=True)
class Law:
    """Values of the statistics, measured from the observed ones, and their log weights."""

    distances: Ints  # (values, k)
    log_weight: Floats
    sample: tuple[Reweighted, MonteCarlo] | None = None
    notes: tuple[str, ...] = ()

    @property
    def stuck(self) -> bool:
        """Whether chains ran and found only the observed value."""
        return self.sample is not None and len(self.log_weight) == 1


def solve(problem: Problem, options: Options, name: str, *, both_tails: bool) -> Law:
    """The null law of the problem's statistic. ``name`` stands for it in messages.

    ``both_tails`` asks a sampler to cover the tail opposite the observed value too.
    """
    notes: tuple[str, ...] = ()
    if plainly_degenerate(problem):
        return Law(np.zeros((1, problem.target.shape[1]), dtype=np.int64), np.zeros(1))
    if options.method != "mcmc":
        work_limit = AUTO_WORK_LIMIT if options.method == "auto" else math.inf
        try:
            values, log_weight = enumerate_distribution(
                problem,
                Budget(options.memory_limit, work_limit),
                label=f"Enumerating {name}",
                show=options.progress,
            )
            return Law(values - problem.observed, log_weight)
        except TooLargeError as error:
            reason = f"Enumeration for {name} {error}."
        if options.method == "enumerate":
            raise LimitError(
                f'{reason} Use method="mcmc", raise memory_limit (in gigabytes), or round or '
                "group the covariates."
            )
        notes = (f"{reason} It was sampled instead.",)
    sample, report = sample_distribution(
        problem,
        alpha=options.alpha,
        mirror=both_tails,
        draws=options.draws,
        seed=options.seed,
        label=f"Sampling {name}",
        show=options.progress,
    )
    return Law(sample.values, sample.log_weight, (sample, report), notes)


def plainly_degenerate(problem: Problem) -> str | None:
    """Why the statistic has one value, where that can be seen without counting."""
    if problem.strata is not None and problem.successes.sum() in (0, problem.trials.sum()):
        return "every subject has the same outcome"
    if not problem.fixes(problem.target):
        return None
    if problem.strata is not None and np.ptp(problem.strata):
        return "within the strata it is constant, or a combination of the other terms"
    return "it is constant, or a combination of the other terms"
