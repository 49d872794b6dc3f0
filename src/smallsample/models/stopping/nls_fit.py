"""A nonlinear fit with the figures at which R's ``nls`` stops, and R's walk along its profiles."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from smallsample.core.types import Bools, Floats
from smallsample.errors import ConvergenceError
from smallsample.models.nonlinear.estimate import linearised_start
from smallsample.models.nonlinear.fit import NLSFit
from smallsample.models.nonlinear.model import Model
from smallsample.models.nonlinear.point import inverse_information
from smallsample.models.nonlinear.restricted import hold
from smallsample.models.stopping.nls import (
    Control,
    Ended,
    Local,
    Visit,
    differences,
    gauss_newton,
    projected,
)
from smallsample.numerics.splines import inverse_interpolate

Refit = Callable[[Floats, int], tuple[float, Floats]]
"""From a start and the place of the parameter to hold: the least deviance, and where it lies."""


def _local(model: Model, point: Floats, free: Bools, control: Control) -> Local:
    """R differentiates a self-starting curve exactly, and any other numerically."""
    deviance = model.deviance

    def values(parts: Floats) -> Floats:
        points = np.tile(point, (len(parts), 1))
        points[:, free] = parts
        return deviance.curve.values(points, deviance.inputs)

    if model.sole_curve is None:
        means, slopes = differences(values, point[free], control.central)
    else:
        (means,), (slopes,) = deviance.curve.gradients(point[None], deviance.inputs)
        slopes = slopes[free]
    root = np.sqrt(deviance.weights)
    return Local(point, root * (deviance.y - means), (slopes * root).T)


def _descend(model: Model, start: Floats, free: Bools, control: Control) -> Ended:
    def expand(part: Floats) -> Local:
        point = start.copy()
        point[free] = part
        return _local(model, point, free, control)

    return gauss_newton(expand, start[free], control)


def iterate(model: Model, control: Control, linear: int, trace: list[Visit]) -> Ended:
    """R's iteration, with the last ``linear`` parameters projected out. It adds to ``trace``."""
    deviance, count = model.deviance, len(model.names)
    if len(model.start) == count:
        start = np.array([model.start[name] for name in model.names])
    else:
        start = linearised_start(model, control, trace)

    def columns(parts: Floats) -> Floats:
        units = np.tile(np.eye(linear), (len(parts), 1))
        points = np.column_stack([np.repeat(parts, linear, axis=0), units])
        values = deviance.curve.values(points, deviance.inputs) * np.sqrt(deviance.weights)
        return np.asarray(values.reshape(len(parts), linear, -1).transpose(0, 2, 1))

    if linear:
        expand = projected(columns, deviance.y * np.sqrt(deviance.weights), control.central)
        end = gauss_newton(expand, start[:-linear], control)
    else:
        end = _descend(model, start, np.ones(count, dtype=bool), control)
    trace.extend(end.visits)
    return end


def stopped_fit(fit: NLSFit, end: Ended, control: Control) -> NLSFit:
    """The fit with the figures at which an iteration ended."""
    model, (deviance, _, point), names = fit.model, end.visits[-1], fit.params.index
    gradient = _local(model, point, np.ones(len(point), dtype=bool), control).gradient
    if (unscaled := inverse_information(gradient)[0]) is None:
        raise ConvergenceError("singular gradient")
    return dataclasses.replace(
        fit,
        params=pd.Series(point, names),
        covariance=pd.DataFrame(unscaled * deviance / fit.df_resid, names, names),
        llf=model.deviance.family.log_likelihood(model.outcome, deviance),
        deviance=deviance,
        iterations=len(end.visits) - 1,
        converged=not end.code,
        stored_limits=None,
        derived={"model": model},
    )


def refit_by(model: Model, control: Control | None) -> Refit:
    """Restricted fits by R's iteration, or with no ``control`` by the converged one."""

    def refit(start: Floats, place: int) -> tuple[float, Floats]:
        if control is None or len(start) == 1:
            return hold(model, start, np.array([place]), start[[place]])
        last = (
            _descend(model, start, np.arange(len(start)) != place, control).converged().visits[-1]
        )
        return last.deviance, last.parameters

    return refit


def profile_steps(
    fit: NLSFit,
    name: str,
    alpha: float,
    refit: Refit,
    df: float,
    *,
    most_steps: int = 100,
    step: float | None = None,
) -> tuple[Floats, Floats]:
    """The parameters (m, p) along the profile of one, and the profile t statistic.

    As in Bates and Watts (1988, appendix 3.5), each point is extrapolated from the last two so as
    to raise the statistic by ``step``, until it passes its ``1 - alpha`` quantile or levels off.
    """
    estimates, place = fit.params.to_numpy(), list(fit.params.index).index(name)
    reach, error = float(np.sqrt(special.fdtri(1, df, 1 - alpha))), fit.bse[name]
    step, (lower, upper) = step or reach / 5, fit.model.bounds
    points, roots = [estimates], [0.0]
    for sign in (-1, 1):
        last, root, start = estimates, 0.0, estimates.copy()
        start[place] += sign * step * error
        for _ in range(most_steps):
            inside = lower[place] <= start[place] <= upper[place]
            if not (inside and abs(start[place] - estimates[place]) <= 10 * reach * error):
                break
            deviance, point = refit(np.clip(start, lower, upper), place)
            if not fit.deviance <= deviance < np.inf:
                break
            new_root = sign * np.sqrt((deviance - fit.deviance) / fit.scale)
            if abs(new_root - root) < 0.1:
                break
            points.append(point)
            roots.append(new_root)
            start = point + (point - last) * step / abs(new_root - root)
            last, root = point, new_root
            if abs(root) > reach:
                break
    order = np.argsort(roots)
    return np.array(points, dtype=np.float64)[order], np.array(roots)[order]


def interpolated_limits(fit: NLSFit, name: str, alpha: float, refit: Refit, df: float) -> Floats:
    """One parameter's limits as ``confint`` finds them; NaN where its profile falls short."""
    points, roots = profile_steps(fit, name, alpha / 4, refit, df)
    values = points[:, list(fit.params.index).index(name)]
    order, cutoffs = np.argsort(values), special.stdtrit(df, [alpha / 2, 1 - alpha / 2])
    return inverse_interpolate(values[order], roots[order], cutoffs)
