"""A conditional distribution estimated by Markov chains, with its Monte Carlo error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from smallsample.core.progress import progress
from smallsample.core.record import Record, record
from smallsample.core.types import Ints
from smallsample.exact.chains import CHAINS, Ladder, Rung, Sampler
from smallsample.exact.diagnostics import mixing
from smallsample.exact.problem import Problem
from smallsample.exact.reweighting import BATCHES, Reweighted

MIN_DRAWS = 1_000
MAX_DRAWS = 20_000_000
POOR_R_HAT = 1.05
POOR_EFFECTIVE_SIZE = 400
POOR_RELATIVE_ERROR = 0.25  # of the p-value

_USUAL_WORK, _MOST_WORK = 4e8, 1e10
_USUAL_DRAWS = (2_000, 400_000)
_WANTED_EFFECTIVE_SIZE = 2_000


@record
class MonteCarlo(Record):
    """How well a distribution was sampled.

    ``draws`` and ``effective_size`` are totals over the chains and tilts, ``r_hat`` is the worst
    over the tilts, and ``errors`` holds the Monte Carlo standard error of each reported figure.
    """

    draws: int
    effective_size: float
    r_hat: float
    errors: dict[str, float]

    def complaints(self, p_value: float, error: float) -> list[str]:
        """What is poor about the run."""
        found = []
        if self.r_hat > POOR_R_HAT:
            found.append(f"the chains disagree (R-hat {self.r_hat:.3g})")
        if self.effective_size < POOR_EFFECTIVE_SIZE:
            found.append(f"the effective sample size is only {self.effective_size:.0f}")
        if error > POOR_RELATIVE_ERROR * p_value:
            found.append(f"the p-value has a Monte Carlo error of {error:.2g}")
        if any(map(math.isinf, self.errors.values())):
            found.append("too few draws lie beyond the observed value to tell if a limit is finite")
        return found


def sample_distribution(
    problem: Problem,
    *,
    alpha: float,
    mirror: bool,
    draws: int | None,
    seed: int,
    label: str,
    show: bool | None,
) -> tuple[Reweighted, MonteCarlo]:
    """Sample one statistic along a ladder of tilts, or several jointly under the null.

    With ``draws=None`` the run is doubled until it has a good effective size or has done a fixed
    amount of work. The errors of the returned record are left for the caller to fill.
    """
    sampler = Sampler(problem, np.random.default_rng(seed))
    if problem.target.shape[1] == 1:
        rungs = Ladder(sampler, alpha=alpha, mirror=mirror).rungs
    else:
        rungs = [sampler.start(0.0)]
        sampler.pilot(rungs[0])
    wanted = draws or int(np.clip(_USUAL_WORK / sampler.sweep_work, *_USUAL_DRAWS))
    stretches = BATCHES // CHAINS
    sweeps = stretches * max(4, math.ceil(wanted / (BATCHES * len(rungs))))
    drawn = np.empty((len(rungs), CHAINS, 0, problem.target.shape[1]), dtype=np.int64)
    while True:
        with progress(label, len(rungs) * CHAINS * sweeps, show=show) as advance:
            drawn = np.concatenate([drawn, _run(sampler, rungs, sweeps, advance)], axis=2)
        report, sweeps = _diagnose(drawn), drawn.shape[2]
        good = report.effective_size >= _WANTED_EFFECTIVE_SIZE and report.r_hat <= POOR_R_HAT
        spent = 2 * report.draws * max(sampler.sweep_work / _MOST_WORK, 4 / MAX_DRAWS)
        if draws is not None or good or spent > 1 or report.effective_size == 0:
            return Reweighted(np.array([rung.tilt for rung in rungs]), drawn), report


def _run(
    sampler: Sampler, rungs: Sequence[Rung], sweeps: int, advance: Callable[[float], None]
) -> Ints:
    return np.array([sampler.run(rung, sweeps, advance) for rung in rungs])


def _diagnose(drawn: Ints) -> MonteCarlo:
    """Add up effective sizes over the tilts; with several statistics, take the worst of them."""
    found = np.array(
        [[mixing(chains.astype(float)) for chains in series] for series in np.moveaxis(drawn, 3, 0)]
    )
    sizes, r_hats = found[..., 0].sum(axis=1), found[..., 1]
    return MonteCarlo(
        draws=drawn[..., 0].size,
        effective_size=float(sizes[sizes > 0].min()) if sizes.any() else 0.0,
        r_hat=float(np.nanmax(r_hats)) if sizes.any() else math.nan,
        errors={},
    )
