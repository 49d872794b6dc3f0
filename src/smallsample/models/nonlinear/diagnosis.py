"""Say why a nonlinear fit cannot start, or why its end is not an estimate."""

from __future__ import annotations

import numpy as np

from smallsample.core.checks import quoted
from smallsample.core.types import Bools, Floats
from smallsample.errors import ConvergenceError, InputError
from smallsample.models.nonlinear.model import Model
from smallsample.models.nonlinear.point import LONGEST, Point, inverse_information, linearise_at
from smallsample.models.nonlinear.region import describe
from smallsample.models.nonlinear.selfstart import MODELS
from smallsample.models.nonlinear.solver import Descent


def check_start(model: Model, start: Floats) -> Point:
    """The problem at start values, unless the deviance or its gradient cannot be computed there."""
    if model.bounded and (outside := (start < model.bounds[0]) | (start > model.bounds[1])).any():
        raise InputError(f"The start value is outside the bounds for {_names(model, outside)}.")
    point = linearise_at(model.deviance, start)
    if point.deviance == np.inf or not model.deviance.least_squares:
        _check_curve(model, start)
    return point


def _check_curve(model: Model, start: Floats) -> None:
    deviance, shown = model.deviance, describe(model.names, start)
    (mean,), (jacobian,) = deviance.curve.gradients(start[None], deviance.inputs)
    if not np.isfinite(mean).all():
        raise InputError(
            f"The curve is not finite at the start values ({shown}): it is "
            f"{_first(model, ~np.isfinite(mean), mean)}. Look for a division by zero, an overflow, "
            "or the log or root of a negative number."
        )
    least, most = deviance.family.mean_range
    impossible = (mean < least) | (mean > most)
    impossible |= ((mean == least) | (mean == most)) & (mean != deviance.y)
    if impossible.any():
        raise InputError(
            f"A {deviance.family.name} mean must lie between {least:g} and {most:g}, and at the "
            f"start values ({shown}) the curve is {_first(model, impossible, mean)}."
        )
    steep = ~(np.abs(jacobian) < LONGEST).all(axis=1)
    if steep.any() or not np.isfinite(deviance.of_means(mean[None])[0]):
        which = f"The gradient in {_names(model, steep)}" if steep.any() else "The deviance"
        raise InputError(f"{which} is not finite at the start values ({shown}). Try others.")


def covariance_or_refuse(model: Model, solution: Descent) -> Floats:
    """The inverse information at a proper minimum. Anything else raises ``ConvergenceError``."""
    point, deviance = solution.point, model.deviance
    root = point.triangle
    if not deviance.least_squares:
        _refuse_separation(model, point)
        root = deviance.information_root(point.estimate)
    covariance, involved = inverse_information(root)
    if covariance is not None and solution.converged and np.isfinite(covariance).all():
        return covariance
    where = f"The solver stopped at {describe(model.names, point.estimate)}."
    if model.self_starting and len(model.start) < len(model.names):
        remedy = "The data may not follow this curve far enough to fix its parameters."
    else:
        remedy = (
            "The start values may be too far from the solution, or the data may not fix the "
            f"parameters. Try other start values, bounds, or one of {', '.join(MODELS)}."
        )
    if covariance is not None:
        raise ConvergenceError(
            f"The fit did not converge in {solution.iterations} iterations. {where} {remedy}"
        )
    names = _names(model, involved)
    cause = (
        f"the curve does not change with {names}"
        if not point.gradient[:, involved].any()
        else f"the effects of {names} on the curve cannot be told apart"
    )
    raise ConvergenceError(
        f"The fit has a singular gradient: {cause}. {where} A parameter may be redundant. {remedy}"
    )


def _refuse_separation(model: Model, point: Point) -> None:
    """Refuse a fit in which a direction is fixed only by means that tend to the edge."""
    deviance = model.deviance
    tending = deviance.at_edge(point.mean) & ~deviance.beyond_edge(point.mean)
    free = (point.estimate > model.bounds[0]) & (point.estimate < model.bounds[1])
    if not (free.any() and (point.gradient[tending].any() or tending.all())):
        return
    others = point.gradient[~tending][:, free]
    if len(others) < free.sum() or inverse_information(others)[0] is None:
        where = describe(model.names, point.estimate)
        raise ConvergenceError(
            "The likelihood has no finite maximum: fitted means run to the edge of their range, "
            f"as with separated data. The solver stopped at {where}. "
            "Bound the parameters, or use a Firth fit if the curve is a generalised linear model."
        )


def _names(model: Model, chosen: Bools) -> str:
    return quoted(np.array(model.names)[chosen])


def _first(model: Model, wrong: Bools, mean: Floats) -> str:
    first = int(np.argmax(wrong))
    return f"{mean[first]:.6g} in row {model.design.rows[model.outcome.weights > 0][first] + 1}"
