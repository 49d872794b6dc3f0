"""The true coverage and length of a design: a rule that is fine enough, and extremes over gamma."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from smallsample.core.types import Floats
from smallsample.errors import ConvergenceError
from smallsample.prior.integrals import Rule, coverage, length_matrix
from smallsample.prior.settings import Settings

COVERAGE_TOLERANCE = 5e-8
LENGTH_TOLERANCE = 2e-7
FIRST_FINE_RULE = Rule(nodes=8, outer=17, trimming=1e-11)
MAX_RULE_POINTS = 1_000_000
PROBES = 14


def coverage_rule(
    settings: Settings,
    bsvec: Floats,
    rule: Rule = FIRST_FINE_RULE,
    tolerance: float = COVERAGE_TOLERANCE,
) -> Rule:
    """A rule, at least as fine as the one given, that gives the coverage within the tolerance."""
    gamma = _probes(scan_grid(settings))
    return _refine(settings, rule, lambda trial: coverage(settings, trial, bsvec, gamma), tolerance)


def length_rule(settings: Settings, bsvec: Floats) -> Rule:
    """A rule that gives the scaled expected length within ``LENGTH_TOLERANCE``."""
    gamma, change = _probes(length_grid(settings)), bsvec - settings.usual_bsvec()

    def lengths(trial: Rule) -> Floats:
        return np.stack([length_matrix(settings, trial, gamma, k) @ change for k in (1, 2)])

    return _refine(settings, FIRST_FINE_RULE, lengths, LENGTH_TOLERANCE)


def _probes(grid: Floats) -> Floats:
    return grid[:: max(1, grid.size // PROBES)]


def _refine(
    settings: Settings, rule: Rule, measure: Callable[[Rule], Floats], tolerance: float
) -> Rule:
    """Refine a rule until refining it in either direction leaves the measure as it is."""
    values = measure(rule)
    settled = 0
    refinements = [_more_pieces] if settings.df is None else [_more_pieces, _more_outer]
    while settled < len(refinements):
        finer = refinements[0](rule)
        if settings.intervals * finer.pieces * finer.nodes * finer.outer > MAX_RULE_POINTS:
            raise ConvergenceError(
                f"The integrals of this design cannot be computed to {tolerance:g} within "
                f"{MAX_RULE_POINTS:,} quadrature points."
            )
        better = measure(finer)
        if np.abs(better - values).max() > tolerance:
            rule, values, settled = finer, better, 0
        else:
            settled += 1
        refinements.reverse()
    return rule


def _more_pieces(rule: Rule) -> Rule:
    return dataclasses.replace(rule, pieces=math.ceil(1.4 * rule.pieces))


def _more_outer(rule: Rule) -> Rule:
    return dataclasses.replace(rule, outer=math.ceil(1.4 * rule.outer))


def scan_grid(settings: Settings) -> Floats:
    """Values of gamma that resolve the coverage, out to where it is nominal.

    The coverage is smooth on the scale ``sqrt(1 - rho**2)``. An estimated variance smooths it
    further, in proportion to gamma, so the spacing grows.
    """
    step = min(0.12, 0.4 * math.sqrt(1 - settings.rho**2))
    largest_w = FIRST_FINE_RULE.over_w(settings, power=1)[0][-1]
    last = settings.d * min(largest_w, 3.0) + 5
    if settings.df is None:
        return np.arange(0, last + step, step)
    growth = 0.06 / math.sqrt(settings.df)
    count = math.ceil(math.asinh(last * growth / step) / growth) + 1
    return np.asarray(step / growth * np.sinh(growth * np.arange(count)))


def coverage_minima(settings: Settings, rule: Rule, bsvec: Floats) -> tuple[Floats, Floats]:
    """Each gamma at which the coverage has a local minimum, and the coverage there."""
    return local_minima(lambda gamma: coverage(settings, rule, bsvec, gamma), scan_grid(settings))


def gain_and_loss(settings: Settings, rule: Rule, bsvec: Floats) -> tuple[float, float]:
    """``1 - SEL(0)**2`` and ``max SEL**2 - 1``, for the scaled expected length SEL."""
    change = bsvec - settings.usual_bsvec()

    def shortness(gamma: Floats) -> Floats:
        return -1 - length_matrix(settings, rule, gamma, settings.objective) @ change

    gamma, values = local_minima(shortness, length_grid(settings))
    return 1 - float(values[gamma == 0][0]) ** 2, max(float(values.min()) ** 2 - 1, 0.0)


def length_grid(settings: Settings) -> Floats:
    """Values of gamma that resolve the scaled expected length, whose smoothness ignores rho."""
    return scan_grid(dataclasses.replace(settings, rho=0.0))


def local_minima(function: Callable[[Floats], Floats], grid: Floats) -> tuple[Floats, Floats]:
    """The ends of a grid and the local minima within it, with a smooth function's values there."""
    values = function(grid)
    places = turning_points(grid, values)
    ends = [0, -1]
    return np.concatenate([grid[ends], places]), np.concatenate([values[ends], function(places)])


def turning_points(grid: Floats, values: Floats) -> Floats:
    """The local minima of the spline through the values of an even function."""
    from scipy.interpolate import CubicSpline

    slope = CubicSpline(grid, values, bc_type=("clamped", "not-a-knot")).derivative()
    roots = slope.roots(extrapolate=False)
    roots = roots[np.isfinite(roots)]
    return np.asarray(roots[(slope(roots, 1) > 0) & (roots > 1e-6)])
