"""Fit a nonlinear regression, as R's ``nls`` does."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import quoted
from smallsample.core.labels import labels
from smallsample.core.record import Call
from smallsample.core.types import Floats
from smallsample.data import as_frame
from smallsample.errors import AccuracyWarning, ConvergenceError, DataError, InputError, warn
from smallsample.families.event import event_notes, with_event
from smallsample.formula import deparse, quote_name
from smallsample.models.inputs import recorded_call
from smallsample.models.nonlinear import selfstart
from smallsample.models.nonlinear.arguments import formula_for, read_functions, read_start
from smallsample.models.nonlinear.diagnosis import check_start, covariance_or_refuse
from smallsample.models.nonlinear.fit import NLSFit
from smallsample.models.nonlinear.kinks import lowest_minimum
from smallsample.models.nonlinear.linearised import RULES, Points, initial_values
from smallsample.models.nonlinear.linearity import linear_by_form
from smallsample.models.nonlinear.model import Model, read_model
from smallsample.models.nonlinear.partially_linear import with_linear_parameters
from smallsample.models.nonlinear.point import Point, linearise_at, partial_step
from smallsample.models.nonlinear.solver import Descent, minimise
from smallsample.models.stopping.nls import Control, Visit

#: The curves whose grid of start values is too coarse to be relied on alone.
_LINEARISED = ("SSbiexp", "SSfol", "SSgompertz", "SSweibull")

Bound = Mapping[str, float | Sequence[float]] | Sequence[float] | float | None


def nls(
    formula: str | Callable[..., Any],
    data: Any,
    start: Mapping[str, float | Sequence[float]] | None = None,
    *,
    weights: Any = None,
    lower: Bound = None,
    upper: Bound = None,
    family: str = "gaussian",
    event: object = None,
    response: str | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    partially_linear: bool = False,
) -> NLSFit:
    """Fit a nonlinear curve by least squares, or by maximum likelihood for another family.

    Parameters
    ----------
    formula : str or callable
        As in R, such as ``"rate ~ Vm * conc / (K + conc)"``; or a Python function whose arguments
        are named after columns and parameters.
    data : DataFrame or mapping
        The table.
    start : mapping, optional
        A value for each parameter, or a list for one that is indexed, as in ``Vm[state]``. The
        self-starting models, R's ten from ``SSasymp`` to ``SSweibull`` and ``SSexp``, need none.
    weights : str or array, optional
        A column name, or one weight a row.
    lower, upper : mapping, sequence or float, optional
        Bounds on the parameters: by name, in the order of ``start``, or one number for all.
    family : str
        Any family of :func:`glm` but the negative binomial. The curve is the mean, with no link.
    event : optional
        For a binary response, the value whose probability is modelled.
    response : str, optional
        The response, if ``formula`` is a function.
    functions : mapping, optional
        Python functions that the formula calls, by name.
    partially_linear : bool
        Whether the right side is a column, or a ``cbind`` of columns, that further parameters
        multiply, as with R's ``algorithm="plinear"``. They need no start, and are named ``.lin``.

    Returns
    -------
    NLSFit

    Raises
    ------
    ConvergenceError
        If no proper minimum is found. The message names the cause.

    Notes
    -----
    This follows R's ``nls(formula, data, start, weights=, lower=, upper=)``, which has least
    squares only. For a curve with a kink, the estimate is the lowest minimum that a search finds.

    Examples
    --------
    >>> import smallsample as ss
    >>> assay = {"conc": [0.5, 1, 2, 4, 8], "rate": [2.1, 3.2, 5.1, 6.6, 8.0]}
    >>> ss.nls("rate ~ SSmicmen(conc, Vm, K)", assay).params.round(2).to_dict()
    {'Vm': 9.96, 'K': 1.98}
    """
    frame, values, own = as_frame(data), read_start(start), read_functions(functions)
    if callable(formula):
        formula, own = formula_for(formula, response, values, frame.columns)
    elif not isinstance(formula, str):
        raise InputError(f"The model must be a formula or a function, not {formula!r}.")
    elif response is not None:
        raise InputError("response is for a model given as a function; a formula names its own.")
    arguments: dict[str, Any] = {
        "formula": with_event(formula, frame, event, family),
        "data": frame,
        "start": values or None,
        "weights": weights,
        "lower": lower,
        "upper": upper,
        "family": family,
        "functions": own or None,
    }
    arguments = with_linear_parameters(arguments) if partially_linear else arguments
    model = read_model(arguments)
    spare = model.deviance.family.estimates_dispersion
    rows, needed = len(model.deviance.y), len(model.names) + spare
    if rows < needed:
        raise DataError(
            f"Too few rows: {len(model.names)} parameters {'and the residual variance ' * spare}"
            f"need at least {needed} complete rows of positive weight, and there are {rows}."
        )
    fit = _assemble(recorded_call("nls", model.design, **arguments), model)
    return dataclasses.replace(fit, stored_limits=fit.find_limits(0.05)) if own else fit


def starting_points(model: Model) -> list[Point]:
    """The start that was given, and perhaps a rescaled one; or the best few that are found."""
    if len(model.start) == len(model.names):
        start = np.array([model.start[name] for name in model.names])
        return _with_rescaled(model, check_start(model, start))
    candidates: dict[str, Floats] = {}
    falling = []
    for call in model.self_starting:
        curve = selfstart.MODELS[call.function]
        inputs = model.deviance.curve.reader.read(selfstart.match_arguments(call)[curve.inputs[-1]])
        candidates |= selfstart.candidate_values(call, np.atleast_1d(inputs))
        pair = [deparse(node) for node in selfstart.arguments_of(call, curve.falling)]
        if pair and set(pair) <= set(model.names):
            falling.append([model.names.index(name) for name in pair])
    candidates |= {name: np.array([value]) for name, value in model.start.items()}
    choices = [candidates.get(name) for name in model.names]
    starts = selfstart.find_starts(model.deviance, choices, model.bounds, falling)
    if model.sole_curve and model.sole_curve.function in _LINEARISED and not model.start:
        with contextlib.suppress(ConvergenceError):
            first = np.clip(linearised_start(model, Control(), []), *model.bounds)[None]
            starts = np.concatenate([first[np.isfinite(model.deviance(first))], starts])
    if not len(starts):
        raise DataError(
            "No start values were found at which the curve is finite and in the range of the "
            "response. Check the inputs, or give start."
        )
    return [linearise_at(model.deviance, start) for start in starts]


def linearised_start(model: Model, control: Control, trace: list[Visit]) -> Floats:
    """The start that R finds for one of its self-starting curves. As in R, weights do not count."""
    call = model.sole_curve
    if call is None or call.function not in RULES:
        raise ConvergenceError("the curve is not one of R's self-starting models")
    curve, read = selfstart.MODELS[call.function], model.deviance.curve.reader.read
    inputs = [read(node) for node in selfstart.arguments_of(call, curve.inputs)]
    x, y = np.broadcast_arrays(inputs[-1], model.outcome.y)
    values = initial_values(call.function, Points(x, y, inputs[0], control, trace))
    names = [deparse(node) for node in selfstart.arguments_of(call, curve.parameters)]
    return values[[names.index(quote_name(name)) for name in model.names]]


def _with_rescaled(model: Model, start: Point) -> list[Point]:
    """Add a start whose linear parameters suit the data, if the given ones are far out."""
    deviance, half = model.deviance, start.deviance / 2
    if (linear := linear_by_form(deviance.curve.program)) is None:
        linear = deviance.linear_parameters(start.estimate)
    if deviance.least_squares and half < np.inf:
        step, fall = partial_step(start, linear)
        if fall <= half:
            return [start]
        rescaled = start.estimate + step
    else:
        rescaled = deviance.complete_linear(start.estimate[None], linear)[0]
    other = linearise_at(deviance, rescaled.clip(*model.bounds) if model.bounded else rescaled)
    return [start, other] if other.deviance < half else [start]


def _solve(model: Model) -> Descent:
    """The best minimum from the starts; a later one must be clearly lower to be preferred."""
    deviance, starts = model.deviance, starting_points(model)
    best = minimise(deviance, starts[0], *model.bounds)
    smooth = deviance.curve.program.kinked is False
    for start in starts[1:]:
        best = _better(
            best, minimise(deviance, start, *model.bounds, known=best if smooth else None)
        )
    if not best.converged and (linear := deviance.linear_parameters(starts[0].estimate)).any():
        projected = minimise(deviance, best.point.estimate, *model.bounds, linear)
        last = minimise(deviance, projected.point.estimate, *model.bounds)
        steps = best.iterations + projected.iterations + last.iterations
        best = _better(best, dataclasses.replace(last, iterations=steps))
    if deviance.curve.kinked(best.point.estimate, deviance.inputs):
        return lowest_minimum(model, best, starts[0].estimate)
    return best


def _better(best: Descent, other: Descent) -> Descent:
    margin = 1e-9 * best.point.deviance * (-1 if other.converged > best.converged else 1)
    return other if other.point.deviance < best.point.deviance - margin else best


def _assemble(call: Call, model: Model) -> NLSFit:
    family, count, rows = model.deviance.family, len(model.names), len(model.deviance.y)
    notes = model.design.notes + model.outcome.announce_fractional()
    notes += event_notes(model.design) if family.binary else ()
    solution, names = _solve(model), labels(model.names)
    point, unscaled = solution.point, covariance_or_refuse(model, solution)
    exact = family.estimates_dispersion and point.exact
    cautions = (*solution.notes, *_notes(model, point, exact=exact))
    for caution in cautions:
        warn(caution, AccuracyWarning)
    covariance = unscaled * model.deviance.dispersion(point.mean, count)
    return NLSFit(
        call=call,
        notes=notes + cautions,
        params=pd.Series(point.estimate, names, copy=False),
        covariance=pd.DataFrame(covariance, names, names, copy=False),
        llf=family.log_likelihood(model.outcome, point.deviance),
        nobs=rows,
        n_dropped=model.design.n_dropped,
        family=family.name,
        link="identity",
        df_reference=float(rows - count) if family.estimates_dispersion else None,
        deviance=point.deviance,
        iterations=solution.iterations,
        exact=exact,
        # A user's function is compiled again, for values near the estimate.
        derived={"response_family": family}
        | ({} if model.deviance.curve.caller.functions else {"model": model}),
    )


def _notes(model: Model, point: Point, *, exact: bool) -> tuple[str, ...]:
    notes = []
    lower, upper = model.bounds
    held = model.bounded and (on := (point.estimate <= lower) | (point.estimate >= upper)).any()
    if held:
        notes.append(
            f"The estimate lies on a bound for {quoted(np.array(model.names)[on])}, so the "
            "standard errors and p-values do not have their usual meaning."
        )
    deviance = model.deviance
    if deviance.presses(point.mean):
        notes.append(
            "The estimate puts a fitted mean on the edge of its range, so the standard errors and "
            "p-values are only a guide. The profile limits allow for the edge."
        )
    if point.deviance > 1.5 * deviance.of_constant() > 0 and not held:
        notes.append(
            "The curve fits much worse than a constant does. Poor start values may have led to a "
            "local minimum: try others."
        )
    if exact:
        notes.append(
            "The curve passes through the data to within rounding, so the standard errors, "
            "limits and bands reflect rounding alone."
        )
    return tuple(notes)
