"""Several Markov chains over the reference set, run at a ladder of coefficients (tilts)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smallsample.core.types import Floats, Ints
from smallsample.exact.problem import Problem
from smallsample.exact.units import ProductLaw, make_units

CHAINS = 4
MAX_TILTS_A_SIDE = 45  # about 1e-700 in tail probability, there and back

_BLOCK_SIZES = range(10, 33, 2)  # smaller blocks save little, and miss moves among four groups
_GOOD_EXCHANGE = 0.2  # share of the differing units that a sweep should exchange
_CALL_WORK = 5e7  # the kernel returns this often, so that Ctrl-C is seen
_PILOT_WORK = 2e7
_SPACING = 1.75  # between tilts, in standard deviations of the statistic
_PINNED = 0.995


@dataclass(frozen=True)
class Rung:
    """One tilt, with the proposal law and the current table of each chain."""

    tilt: float
    cumulative: Floats
    states: Ints  # (CHAINS, units)


class Sampler:
    """Runs the kernel. Statistics are returned as distances from the observed value."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.units = units = make_units(problem)
        self.law, self._rng = ProductLaw(units), rng
        by_column, by_stratum = (
            rng.integers(2**64, size=size, dtype=np.uint64)
            for size in (units.fixed.shape[1] - 1, units.stratum.max() + 1)
        )
        fixed = units.fixed.astype(np.uint64)
        self._hashes = (
            fixed[:, 1:] @ by_column + fixed[:, 0] * by_stratum[units.stratum[units.owner]]
        )
        self._block_size = _BLOCK_SIZES[0]
        self.sweep_work = float(len(self._hashes))

    def start(self, tilt: float) -> Rung:
        """Choose the block size, and send each chain away from the observed table."""
        rung = Rung(tilt, self.law.cumulative(tilt), np.tile(self.units.observed, (CHAINS, 1)))
        self._tune(rung)
        # Large blocks reach tables that small ones seldom do. Chains that start apart in that way
        # will disagree, and so be noticed, if the usual blocks cannot bring them together.
        sweeps = max(1, 400 // len(self.units.observed))
        for state in rung.states:
            self._call(rung, state, min(self._block_size + 10, _BLOCK_SIZES[-1]), sweeps)
        return rung

    def next_rung(self, rung: Rung, tilt: float) -> Rung:
        """Chains at a new tilt, starting from the tables that those of ``rung`` have reached."""
        return Rung(tilt, self.law.cumulative(tilt), rung.states.copy())

    def pilot(self, rung: Rung) -> Ints:
        """Burn the chains in, and return a few draws of the first statistic."""
        sweeps = int(np.clip(_PILOT_WORK / (CHAINS * self.sweep_work), 40, 500))
        return self.run(rung, sweeps, lambda _: None)[:, sweeps // 3 :, 0].ravel()

    def run(self, rung: Rung, sweeps: int, advance: Callable[[float], None]) -> Ints:
        """Draws of shape (CHAINS, sweeps, k)."""
        draws = np.empty((CHAINS, sweeps, self.units.target.shape[1]), dtype=np.int64)
        at_a_time = max(1, int(_CALL_WORK / self.sweep_work))
        for chain, state in zip(draws, rung.states, strict=True):
            for start in range(0, sweeps, at_a_time):
                part = chain[start : start + at_a_time]
                part[:] = self._call(rung, state, self._block_size, len(part))[0]
                advance(len(part))
        return draws

    def _tune(self, rung: Rung) -> None:
        """Take the smallest block size at which balanced exchanges are plentiful."""
        sweeps = max(1, 600 // len(self.units.observed))
        tried = []
        for size in _BLOCK_SIZES:
            _, exchanged, differing, work = self._call(rung, rung.states[0], size, sweeps)
            tried.append((exchanged / max(differing, 1), size, work / sweeps))
            if tried[-1][0] >= _GOOD_EXCHANGE or size >= 2 * differing / sweeps:
                break
        enough = min(_GOOD_EXCHANGE, 0.6 * max(tried)[0])
        good = [trial for trial in tried if trial[0] >= enough > 0] or tried[-1:]
        _, self._block_size, self.sweep_work = good[0]

    def _call(self, rung: Rung, state: Ints, size: int, sweeps: int) -> tuple[Ints, int, int, int]:
        from smallsample.exact.sweep import run_sweeps

        units = self.units
        out = np.empty((sweeps, units.target.shape[1]), dtype=np.int64)
        exchanged, differing, work = run_sweeps(
            state,
            units.starts,
            rung.cumulative,
            self._hashes,
            units.fixed,
            units.stratum,
            units.family,
            units.target,
            size,
            self._rng,
            out,
        )
        return out, exchanged, differing, work


class Ladder:
    """Tilts whose draws overlap, from the estimate out to both limits and to the null.

    With ``mirror`` it goes on past the null until the opposite tail is as thin as the observed
    one, which the probability and score tests need.
    """

    def __init__(self, sampler: Sampler, *, alpha: float, mirror: bool) -> None:
        self._sampler, self._tail, self._mirror = sampler, min(0.15, 3 * alpha), mirror
        centre = sampler.start(sampler.law.estimate())
        self._pilots = [(centre, sampler.pilot(centre))]
        for direction in (1, -1):
            self._extend(direction)
            self._pilots.reverse()
        # Tilts at either end that hold the chains on one value have nothing more to tell.
        useful = [i for i, (_, draws) in enumerate(self._pilots) if not _pinned(draws)]
        kept = self._pilots[useful[0] : useful[-1] + 1] if useful else self._pilots
        self.rungs = [rung for rung, _ in kept]

    def _extend(self, direction: int) -> None:
        pinned_run = 0
        for _ in range(MAX_TILTS_A_SIDE):
            rung, draws = self._pilots[-1]
            pinned_run = pinned_run + 1 if _pinned(draws) else 0
            spread = max(float(draws.std()), self._gap(draws) / 2)
            past_limit = np.mean(direction * draws <= 0) <= self._tail
            past_null = direction * rung.tilt * spread >= -0.5
            if pinned_run == 3 or (past_limit and past_null and self._mirrored(direction)):
                return
            following = self._sampler.next_rung(rung, rung.tilt + direction * _SPACING / spread)
            self._pilots.append((following, self._sampler.pilot(following)))

    def _gap(self, draws: Ints) -> float:
        """From the median of these draws to the nearest other value seen at any tilt."""
        seen = np.concatenate([pilot for _, pilot in self._pilots])
        distance = np.abs(seen - np.sort(draws)[len(draws) // 2])
        if not distance.any():
            return float(self._sampler.law.scale[0])
        return float(distance[distance > 0].min())

    def _mirrored(self, direction: int) -> bool:
        """Whether the last tilt is as far from the null as the observed value, on its own side."""
        if not self._mirror or len(self._pilots) < 2:
            return True
        tilts = direction * np.array([rung.tilt for rung, _ in self._pilots])
        means = np.maximum.accumulate([direction * draws.mean() for _, draws in self._pilots])
        null_mean = float(np.interp(0.0, tilts, means))
        # The log probability under the null falls by the integral of the tilt over the mean.
        fall = np.append(0.0, np.cumsum(np.diff(means) * (tilts[1:] + tilts[:-1]) / 2))
        return bool(means[-1] >= 2 * null_mean and fall[-1] >= np.interp(0.0, means, fall))


def _pinned(draws: Ints) -> bool:
    return bool(np.unique(draws, return_counts=True)[1].max() >= math.ceil(_PINNED * len(draws)))
