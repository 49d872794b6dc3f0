"""The least deviance of a curve with a kink, such as a plateau or a broken stick.

That deviance is smooth only while no observation changes sides. It often has a local minimum for
each place of the kink, and its least value can lie on a crease, where no gradient is zero.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from smallsample.core.types import Bools, Floats, Ints
from smallsample.models.nonlinear.cuts import cut_down
from smallsample.models.nonlinear.model import Model
from smallsample.models.nonlinear.point import inverse_information, linearise_at
from smallsample.models.nonlinear.region import Region, describe, joint_threshold, landmarks_of
from smallsample.models.nonlinear.solver import Descent, minimise
from smallsample.models.nonlinear.survey import RIDGE, districts
from smallsample.models.nonlinear.walk import at_landmarks, positions, refit_linear, walk

_ROUNDS, _STARTS, _HELD_STARTS = 6, 8, 3
_FEW_LANDMARKS = 30
_SHARES = np.logspace(-5, -10, 6)
#: Deviances that differ by less than this share of the dispersion count as equal.
_TIE = 1e-7


def lowest_minimum(model: Model, first: Descent, start: Floats) -> Descent:
    """Search around the end of a local descent for the least deviance, and say what was found."""
    best, generator = first, np.random.default_rng(0)
    if first.point.exact or np.isinf(first.point.deviance):
        return first
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            region = _surroundings(model, best, start)
            seeds = np.vstack([start, at_landmarks(region, RIDGE)])
            cloud = walk(region, seeds, RIDGE, generator)
            cloud = cloud[np.argsort(region.statistic(cloud))]
            values, points = _descend(region, _leaders(region, cloud, _STARTS))
            lowest = points[values.argmin()]
            if model.deviance.curve.caller.mode != "exact":
                lowest = _without_derivatives(region, lowest)
            found = minimise(model.deviance, lowest, *model.bounds)
            fall = -region.statistic(found.point.estimate[None])[0]
            if fall > _TIE or (fall > 0 and not best.converged):
                best = dataclasses.replace(found, iterations=best.iterations + found.iterations)
            if fall <= _TIE or found.point.exact:
                return _explained(model, region, cloud, best, first)
    return dataclasses.replace(best, converged=False)


def _surroundings(model: Model, solution: Descent, start: Floats) -> Region:
    """A confidence region about a point whose gradient may be singular."""
    point, count = solution.point, len(start)
    dispersion = model.deviance.dispersion(point.mean, count)
    root, sizes = model.deviance.information_root(point.estimate), np.abs([point.estimate, start])
    metric = root.T @ root / dispersion
    if not _regular(model, point.estimate):
        metric += np.diag(np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0) ** -2 * 10)
    region = model.region(point.estimate, metric, dispersion, joint_threshold(0.05, count, None))
    marks = np.sort(landmarks_of(model.deviance.inputs.columns))
    if 0 < len(marks) <= _FEW_LANDMARKS:  # a minimum can lie wholly between two of them
        marks = np.linspace(marks[:-1], marks[1:], 5).ravel()
    return dataclasses.replace(region, landmarks=tuple(np.unique(marks)))


def _leaders(region: Region, cloud: Floats, count: int) -> Floats:
    """The first point of each of the first districts of a sorted cloud."""
    firsts = np.unique(districts(positions(region, cloud), len(cloud)), return_index=True)[1]
    return cloud[np.sort(firsts)[:count]]


def _descend(region: Region, starts: Floats, free: Bools | bool = True) -> tuple[Floats, Floats]:
    """The least statistic that cuts reach from each start, and where."""

    def objective(points: Floats, _: Ints) -> tuple[Floats, Floats]:
        local = region.expand(points)
        return -local.value, -2 * local.slope

    every = np.arange(len(starts))
    values, points = cut_down(
        region, objective, every, starts, np.full(len(every), 1e-13), free, constrained=False
    )
    return -values, points


def _without_derivatives(region: Region, start: Floats) -> Floats:
    """Close in on a crease, which a gradient by differences blurs over the width of its step."""
    point = start
    for share in _SHARES:
        moves = share * np.diag(np.abs(start))[~region.linear]
        trials = np.concatenate([point + way * moves for way in np.linspace(-1, 1, 21)])
        trials = np.vstack([point, refit_linear(region, trials.clip(region.lower, region.upper))])
        point = trials[np.nanargmin(region.statistic(trials))]
    return point


def held_statistics(region: Region, places: Ints, values: Floats) -> Floats:
    """The least statistic with the parameters at ``places`` held at each row of ``values``."""
    free, starts = ~np.isin(np.arange(len(region.centre)), places), []
    held = dataclasses.replace(region, linear=region.linear & free)
    with np.errstate(all="ignore"):
        cloud = walk(region, region.centre[None], RIDGE, np.random.default_rng(0))
        for row in values:
            cloud[:, places] = row
            moved = refit_linear(held, cloud)
            leaders = _leaders(region, moved[np.argsort(region.statistic(moved))], _HELD_STARTS)
            starts.append(np.resize(leaders, (_HELD_STARTS, len(free))))
        least = _descend(region, np.concatenate(starts), free)[0].reshape(len(values), -1).min(1)
    allowed = ((values >= region.lower[places]) & (values <= region.upper[places])).all(axis=1)
    return np.where(allowed & np.isfinite(least), least, np.nan)


def _regular(model: Model, point: Floats) -> bool:
    return inverse_information(model.deviance.information_root(point))[0] is not None


def _explained(
    model: Model, region: Region, cloud: Floats, best: Descent, first: Descent
) -> Descent:
    notes, point = [], best.point.estimate
    proper = first.converged and _regular(model, first.point.estimate)
    if not _regular(model, point):
        edge = _end_of_flat(model, region, cloud, point)
        if edge is None:
            note = (
                "This is a local minimum. The deviance is lower at "
                f"{describe(model.names, point)}, where the data do not fix the parameters."
            )
            return dataclasses.replace(first, notes=(note,)) if proper else best
        best = Descent(linearise_at(model.deviance, edge), best.iterations, False)
        notes.append(
            "The estimate is not unique: too few distinct observations lie beyond the kink, and "
            f"{describe(model.names, point)} fits as well. Standard errors are only a guide."
        )
    elif not best.converged:
        notes.append(
            "The estimate puts a kink of the curve on an observation, so the standard errors and "
            "p-values hold for one side of it only. The profile limits allow for the kink."
        )
    if proper and best.point is not first.point and not model.self_starting:
        notes.append(
            "The start values lead to a local minimum, "
            f"{describe(model.names, first.point.estimate)}, with deviance "
            f"{first.point.deviance:.6g}. This estimate fits better."
        )
    return dataclasses.replace(best, converged=True, notes=tuple(notes))


def _end_of_flat(model: Model, region: Region, cloud: Floats, flat: Floats) -> Floats | None:
    """A point that fits as well as ``flat`` and has standard errors, by bisection; or None."""
    edge = next((point for point in cloud if _regular(model, point)), None)
    if edge is None:
        return None
    for _ in range(40):
        middle = refit_linear(region, (flat + edge)[None] / 2)[0]
        flat, edge = (flat, middle) if _regular(model, middle) else (middle, edge)
    return edge if region.statistic(edge[None])[0] <= _TIE else None
