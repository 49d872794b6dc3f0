"""A problem as independent units for the Markov chain, and the product law that proposes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.errors import LimitError
from smallsample.exact.logspace import label, label_columns
from smallsample.exact.problem import (
    ListedStratum,
    Problem,
    group_rows,
    log_choose,
    pool,
    ranges,
    split_strata,
)

MAX_CHAIN_TRIALS = 1_000_000
_PIECE = 8  # trials in a unit: larger units move further, but balance one another less often
_PRIOR_PRECISION = 0.2  # keeps the first tilt finite under separation; it affects speed alone


@dataclass(frozen=True)
class Units:
    """The options of unit ``u`` are the rows ``starts[u]:starts[u + 1]`` of the other arrays.

    ``fixed`` and ``target`` are measured from the observed option, so the reference set is where
    ``fixed`` sums to zero: its first column within each stratum, the others over all units.
    Units of one ``family`` are likely to balance one another.
    """

    starts: Ints  # (units + 1,)
    observed: Ints  # (units,)
    stratum: Ints  # (units,)
    family: Ints  # (units,)
    log_weight: Floats  # (options,)
    fixed: Ints  # (options, 1 + d)
    target: Ints  # (options, k)

    @property
    def owner(self) -> Ints:
        """The unit of each option."""
        return np.repeat(np.arange(len(self.observed)), np.diff(self.starts))


def make_units(problem: Problem) -> Units:
    """Clusters, small strata and pieces of binomial rows, each as one unit."""
    if problem.trials.sum() > MAX_CHAIN_TRIALS:
        raise LimitError(
            f"The Markov chain takes at most {MAX_CHAIN_TRIALS:,} trials, and these data have "
            f"{problem.trials.sum():,}. At that size glm or firth is the tool to use."
        )
    listed: list[ListedStratum] = []
    rows = problem
    if not problem.clustered:
        listed, rest = split_strata(pool(problem, group_rows(problem)))
        rows = _pieces(rest)
    row = np.repeat(np.arange(len(rows.trials)), rows.trials + 1)
    count = ranges(np.zeros_like(rows.trials), rows.trials + 1)
    columns = [count * (rows.strata is not None), rows.nuisance[row] * count[:, None]]
    if rows.clustered:
        columns.append(count * (rows.trials[row] - count))
    fixed = [np.column_stack(columns), *(np.insert(s.nuisance, 0, 0, axis=1) for s in listed)]
    target = [rows.target[row] * count[:, None], *(s.target for s in listed)]
    log_weight = log_choose(rows.trials[row], count) + rows.offset[row] * count
    lengths = np.array([*(rows.trials + 1), *(len(s.log_weight) for s in listed)])
    starts = np.append(0, np.cumsum(lengths))
    observed = starts[:-1] + np.array([*rows.successes, *(s.observed for s in listed)])
    stratum, family = (np.pad(labels, (0, len(listed))) for labels in _strata_and_families(rows))
    all_fixed, all_target, origin = np.vstack(fixed), np.vstack(target), observed.repeat(lengths)
    return Units(
        starts,
        observed,
        stratum,
        family,
        np.concatenate([log_weight, *(s.log_weight for s in listed)]),
        np.ascontiguousarray(all_fixed - all_fixed[origin]),
        np.ascontiguousarray(all_target - all_target[origin]),
    )


def _pieces(rows: Problem) -> Problem:
    """Rows cut into pieces of a few trials, with the successes spread evenly over them."""
    number = -(-rows.trials // _PIECE)
    whole = rows.take(np.repeat(np.arange(len(number)), number))
    place, number = ranges(np.zeros_like(number), number), np.repeat(number, number)
    trials, successes = (
        total // number + (place < total % number) for total in (whole.trials, whole.successes)
    )
    return Problem(successes, trials, whole.nuisance, whole.target, whole.offset, whole.strata)


def _strata_and_families(rows: Problem) -> tuple[Ints, Ints]:
    """A family is a stratum, or else a pattern of the two-valued nuisance columns."""
    none = np.zeros(len(rows.trials), dtype=np.int64)
    if not len(none):
        return none, none
    stratum = none if rows.strata is None else label(rows.strata)[1]
    if stratum.any():
        return stratum, stratum
    binary = [len(np.unique(column)) <= 2 for column in rows.nuisance.T]
    return stratum, label_columns(rows.nuisance.T[np.array(binary, dtype=bool)])[1]


class ProductLaw:
    """Independent units, with nuisance parameters at which the fixed sums are right on average.

    Any parameters give the chain the same law. These make its proposals balance most often, so
    they are solved for only roughly, each time from the last solution.
    """

    def __init__(self, units: Units) -> None:
        self._units, self._owner = units, units.owner
        self._stratum = units.stratum[self._owner]
        self._count = units.fixed[:, 0].astype(float)
        self._features = np.column_stack([units.target[:, 0], units.fixed[:, 1:]]).astype(float)
        self.scale = np.maximum(np.sqrt(np.mean(self._features**2, axis=0)), 1e-3)
        self._features /= self.scale
        self._slopes = np.zeros(len(self.scale))
        self._intercepts = np.zeros(units.stratum.max() + 1)

    def estimate(self) -> float:
        """A rough estimate of the coefficient of the statistic."""
        self._solve(free=0)
        return float(self._slopes[0] / self.scale[0])

    def cumulative(self, tilt: float) -> Floats:
        """Cumulative probabilities within each unit, when the statistic has this coefficient."""
        self._slopes[0] = tilt * self.scale[0]
        running = np.append(0.0, np.cumsum(self._solve(free=1)))
        result: Floats = running[1:] - running[self._units.starts[self._owner]]
        return result

    def _evaluate(self, slopes: Floats, intercepts: Floats) -> tuple[float, Floats]:
        """The objective, and the probability of each option."""
        firsts = self._units.starts[:-1]
        log_weight = self._units.log_weight + self._features @ slopes
        log_weight += intercepts[self._stratum] * self._count
        peak = np.maximum.reduceat(log_weight, firsts)
        weight = np.exp(log_weight - peak[self._owner])
        total = np.add.reduceat(weight, firsts)
        objective = np.sum(peak + np.log(total)) + _PRIOR_PRECISION * slopes[0] ** 2 / 2
        return float(objective), weight / total[self._owner]

    def _solve(self, *, free: int) -> Floats:
        """Newton's method over the intercepts and the slopes from ``free`` on."""
        objective, probability = self._evaluate(self._slopes, self._intercepts)
        for _ in range(100):
            slope_step, intercept_step, decrement = self._newton_step(probability, free)
            if decrement < 0.01:
                break
            for length in 0.5 ** np.arange(30):
                slopes = self._slopes - length * slope_step
                intercepts = self._intercepts - length * intercept_step
                value, candidate = self._evaluate(slopes, intercepts)
                if value < objective:
                    break
            self._slopes, self._intercepts = slopes, intercepts
            objective, probability = value, candidate
        return probability

    def _newton_step(self, probability: Floats, free: int) -> tuple[Floats, Floats, float]:
        """The intercepts' block of the Hessian is diagonal, so they are eliminated first."""
        columns = np.column_stack([self._count, self._features[:, free:]])
        means = np.add.reduceat(columns * probability[:, None], self._units.starts[:-1])
        centred = columns - means[self._owner]
        weighted = centred * probability[:, None]
        by_stratum = np.zeros((len(self._intercepts), columns.shape[1]))
        np.add.at(by_stratum, self._stratum, weighted * centred[:, :1])
        variance, cross = by_stratum[:, 0] + 1e-3, by_stratum[:, 1:]
        surplus, gradient = np.bincount(self._units.stratum, means[:, 0]), means[:, 1:].sum(axis=0)
        hessian = weighted[:, 1:].T @ centred[:, 1:] + 1e-3 * np.eye(len(gradient))
        if free == 0:
            gradient[0] += _PRIOR_PRECISION * self._slopes[0]
            hessian[0, 0] += _PRIOR_PRECISION
        reduced = hessian - cross.T @ (cross / variance[:, None])
        step = np.linalg.solve(reduced, gradient - cross.T @ (surplus / variance))
        intercept_step = (surplus - cross @ step) / variance
        decrement = float(step @ gradient + intercept_step @ surplus)
        return np.append(np.zeros(free), step), intercept_step, decrement
