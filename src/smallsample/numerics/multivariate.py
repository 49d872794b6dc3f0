"""The distribution of the maximum of a multivariate normal or t vector, singular or not.

The law of the angle in :mod:`smallsample.numerics.angles` is exact up to rank 2. Beyond that it
comes from randomised quasi-Monte Carlo, by whichever of two estimators a pilot run favours.

*Cells.* The sphere splits into the cells of directions nearest to each statistic. From a cell's
centre, along a sampled bearing, the distance to its wall has a closed form, and the probability
up to the wall is integrated rather than sampled. The relative error stays small far into the
tail and at high rank.

*Directions.* The angle itself is sampled. This wins when the cells are thin, as they are for
many nearly equal statistics.

One run gives the whole distribution, so a quantile and all p-values share it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from smallsample.core.types import Floats
from smallsample.numerics.angles import (
    AngleLaw,
    angle_density,
    radius_quantile,
    rule_up_to,
    solve_tail,
)
from smallsample.numerics.quantiles import upper_quantile
from smallsample.numerics.sphere import Directions, distinct_rows, random_rotations

TOLERANCE = 5e-4
MAX_WORK = 6e11  # multiplications, after which the error reached so far is reported

_REPLICATES = 16
_STANDARD_ERRORS = 3.5  # of 16 replicates: exceeded 3 times in 1,000
_BINS = 1024  # in a right angle
_WIDTH = np.pi / 2 / _BINS
_BINNING_ERROR = 2e-5  # allowed for in a quantile; up to 5e-6 is seen against known laws
_PILOT_POINTS = 1024  # in each replicate
_BLOCK = 2**17  # inner products held at once, to stay in the processor's cache
_POINT_COST = 1500  # making and binning one point, in multiplications


@dataclass(frozen=True)
class Maximum:
    """The law of a maximum, its upper quantile, and a bound on that quantile's sampling error."""

    law: AngleLaw
    quantile: float
    error: float


def maximum_distribution(
    units: Floats,
    *,
    alpha: float,
    df: float | None = None,
    sides: int = 2,
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> Maximum:
    """The law of max(T), or with two sides of max(|T|), where cor(T) is ``units @ units.T``.

    ``units`` is (m, rank), as :func:`~smallsample.numerics.sphere.unit_rows` gives it.
    """
    units = distinct_rows(units, sides=sides)
    if units.shape[1] <= 2:
        law = _planar_law(units, sides, df)
        return Maximum(law, _quantile(law, alpha, sides), 0.0)
    generator = np.random.default_rng(seed)
    cells = _Estimator(_cell_masses, units, sides, alpha, df, generator, groups=len(units))
    cells.extend(_power_of_two(max(2, _PILOT_POINTS / len(units))))
    if cells.maximum.error < 2 * tolerance:
        return cells.refine(tolerance)
    directions = _Estimator(_direction_masses, units, sides, alpha, df, generator, groups=1)
    directions.extend(_PILOT_POINTS)
    return min(cells, directions, key=_Estimator.inefficiency).refine(tolerance)


def sampled_maximum(
    units: Floats, *, alpha: float, df: float | None, points: int, seed: int
) -> Maximum:
    """The law of max(|T|) from ``points`` directions a replicate, a power of two.

    The directions depend only on the seed and the rank, so two families can share them.
    """
    generator = np.random.default_rng(seed)
    estimator = _Estimator(_direction_masses, units, 2, alpha, df, generator, groups=1)
    estimator.extend(points)
    return estimator.maximum


_Sampler = Callable[[Floats, int, int, np.random.Generator], Floats]


@dataclass
class _Estimator:
    """Running totals of one sampler, which draws the same number of points in each group."""

    sampler: _Sampler
    units: Floats
    sides: int
    alpha: float
    df: float | None
    generator: np.random.Generator
    groups: int

    def __post_init__(self) -> None:
        self.points = 0
        self.totals = np.zeros((_REPLICATES, 2 * _BINS // self.sides))

    def extend(self, points: int) -> None:
        self.totals += points * self.sampler(self.units, self.sides, points, self.generator)
        self.points += points
        rank, masses = self.units.shape[1], self.totals / self.points
        used = masses.any(axis=0)
        angles, masses = _midpoints(self.sides)[used], masses[:, used]
        law = AngleLaw(rank, angles, masses.mean(axis=0), self.df)
        quantile = _quantile(law, self.alpha, self.sides)
        spread = AngleLaw(rank, angles, masses, self.df).tail(quantile).std(ddof=1)
        density = float(law.tail(quantile - 1e-4) - law.tail(quantile + 1e-4)) / 2e-4
        error = _STANDARD_ERRORS * spread / np.sqrt(_REPLICATES) / density
        self.maximum = Maximum(law, quantile, float(error) + _BINNING_ERROR)

    def inefficiency(self) -> float:
        return self.maximum.error**2 * self.points * self.groups

    def refine(self, tolerance: float) -> Maximum:
        count, rank = self.units.shape
        cost = _REPLICATES * self.groups * (self.sides * count * (rank + 16) + _POINT_COST)
        while self.maximum.error >= tolerance:
            affordable = MAX_WORK / cost - self.points
            if affordable < self.points / 2:
                break
            # The error falls a little faster than the square root of the number of points.
            wanted = self.points * max((self.maximum.error / tolerance) ** 1.5 - 1, 0.5)
            self.extend(_power_of_two(min(wanted, 16 * self.points, affordable / 2)))
        return self.maximum


def _power_of_two(least: float) -> int:
    return int(2 ** max(0, np.ceil(np.log2(least))))


def _midpoints(sides: int) -> Floats:
    return (np.arange(2 * _BINS // sides) + 0.5) * _WIDTH


def _quantile(law: AngleLaw, alpha: float, sides: int) -> float:
    low = upper_quantile(alpha / sides, law.df)
    return float(solve_tail(law.tail, alpha, low, radius_quantile(alpha, law.rank, law.df)))


def _with_negatives(units: Floats, sides: int) -> Floats:
    return np.vstack([units, -units]) if sides == 2 else units


def _planar_law(units: Floats, sides: int, df: float | None) -> AngleLaw:
    """On a circle, the angle is uniform on half of each gap between neighbours."""
    members = _with_negatives(units, sides)
    if units.shape[1] == 1:
        opposite = 0.0 if len(members) == 2 else np.pi
        return AngleLaw(1, np.array([0.0, opposite]), np.array([0.5, 0.5]), df)
    places = np.sort(np.arctan2(members[:, 1], members[:, 0]))
    halves = np.diff(places, append=places[0] + 2 * np.pi) / 2
    # Split at a right angle, where the integrand is not smooth. Only one gap can pass it.
    near, near_weights = rule_up_to(np.minimum(halves, np.pi / 2), 48 if len(halves) < 64 else 24)
    far, far_weights = rule_up_to(max(halves.max() - np.pi / 2, 0.0))
    return AngleLaw(
        2, np.append(near, far + np.pi / 2), np.append(near_weights, far_weights) / np.pi, df
    )


def _support(
    normals: Floats, stream: Directions, rotations: Floats, points: int
) -> Iterator[Floats]:
    """Blocks (2, replicates, n) of the largest inner product at each direction and its negative."""
    single, turns = normals.astype(np.float32), rotations.astype(np.float32)
    step = min(points, _power_of_two(max(4, _BLOCK / _REPLICATES / len(normals))))
    batch = min(points, max(step, 2048))
    for _ in range(points // batch):
        drawn = stream.draw(batch).astype(np.float32)
        largest = np.empty((2, _REPLICATES, batch))
        for start in range(0, batch, step):
            block = (drawn[start : start + step] @ turns).reshape(_REPLICATES * step, -1)
            products = single @ block.T
            largest[0, :, start : start + step] = products.max(axis=0).reshape(-1, step)
            largest[1, :, start : start + step] = -products.min(axis=0).reshape(-1, step)
        yield largest


def _tally(places: Floats, size: int) -> Floats:
    """Counts (replicates, size) of the whole parts of ``places``, which is (k, replicates, n)."""
    bins = np.minimum(places.astype(np.intp), size - 1) + size * np.arange(_REPLICATES)[:, None]
    counts = np.bincount(bins.ravel(), minlength=size * _REPLICATES)
    return counts.reshape(_REPLICATES, size).astype(float)


def _direction_masses(
    units: Floats, sides: int, points: int, generator: np.random.Generator
) -> Floats:
    rank, size = units.shape[1], 2 * _BINS // sides
    stream, rotations = Directions(rank, generator), random_rotations(_REPLICATES, rank, generator)
    counts = np.zeros((_REPLICATES, size))
    for largest in _support(units, stream, rotations, points):
        cosines = largest.max(axis=0, keepdims=True) if sides == 2 else largest
        counts += _tally(np.arccos(np.clip(cosines, -1, 1)) / _WIDTH, size)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _cell_masses(units: Floats, sides: int, points: int, generator: np.random.Generator) -> Floats:
    rank, angles = units.shape[1], _midpoints(sides)
    members = _with_negatives(units, sides)
    stream = Directions(rank - 1, generator)
    rotations = random_rotations(_REPLICATES, rank - 1, generator)
    counts = np.zeros((_REPLICATES, len(angles) + 1))
    for index in range(len(units)):
        for cotangents in _support(_walls(members, index), stream, rotations, points):
            # Rounding to the nearest bin edge cancels the midpoint rule's leading error.
            counts += _tally((np.pi / 2 - np.arctan(cotangents)) / _WIDTH + 0.5, len(angles) + 1)
    radii = counts / (2 * points * len(units))
    rings = len(members) * _WIDTH * angle_density(angles, 1, rank - 1) / 2
    masses = rings * _beyond(radii)
    return np.asarray(masses + np.outer(1 - masses.sum(axis=1), _mass_regression(radii, rings)))


def _walls(members: Floats, index: int) -> Floats:
    """Vectors whose largest inner product with a bearing is cot(distance to the cell's wall)."""
    centre = members[index]
    steps = np.delete(members, index, axis=0) - centre
    mirror = centre.copy()  # reflects the centre onto the first axis
    mirror[0] += np.copysign(1.0, centre[0])
    across = steps[:, 1:] - np.outer(steps @ mirror, 2 * mirror[1:] / (mirror @ mirror))
    return np.asarray(2 * across / np.sum(steps**2, axis=1, keepdims=True))


def _beyond(shares: Floats) -> Floats:
    """For each bin, the total of the shares at the edges beyond it."""
    return np.cumsum(shares[..., :0:-1], axis=-1)[..., ::-1]


def _mass_regression(radii: Floats, rings: Floats) -> Floats:
    """Slopes of each bin's mass on the total mass, a control variate since the cells fill 1."""
    shares, volumes = radii.mean(axis=0), np.append(0.0, np.cumsum(rings))
    covariances = rings * np.maximum(_beyond(shares * (volumes - shares @ volumes)), 0.0)
    slopes = covariances if covariances.sum() > 0 else rings * _beyond(shares)
    return np.asarray(slopes / slopes.sum())
