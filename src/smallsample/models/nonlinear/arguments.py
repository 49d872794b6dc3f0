"""Check the arguments of ``nls`` and put them in the one form that a result records."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smallsample.core.checks import check_number, did_you_mean, quoted
from smallsample.core.types import Floats
from smallsample.errors import InputError
from smallsample.formula import deparse
from smallsample.formula.syntax import Call, Name

Start = dict[str, float | list[float]]
_SEVERAL = (list, tuple, np.ndarray, pd.Series)


def read_start(start: object) -> Start:
    """Start values by name: a number, or a list for a parameter that is indexed by a factor."""
    if start is None:
        return {}
    if not isinstance(start, Mapping | pd.Series):
        raise InputError(
            f'start must name the parameters, as in {{"Vm": 200, "K": 0.05}}, not {start!r}.'
        )
    values: Start = {}
    for name, value in start.items():
        label = f"The start value of {name!r}"
        if isinstance(value, _SEVERAL) and np.size(value):
            several = [check_number(label, item) for item in np.ravel(value).tolist()]
            values[str(name)] = several if len(several) > 1 else several[0]
        else:
            values[str(name)] = check_number(label, value)
    return values


def element_names(name: str, value: object) -> list[str]:
    """R's labels for a parameter: ``Vm``, or ``Vm1``, ``Vm2``, ... when it is a vector."""
    if not isinstance(value, list):
        return [name]
    return [f"{name}{place + 1}" for place in range(len(value))]


def read_bounds(
    lower: object, upper: object, names: Sequence[str], start: Start
) -> tuple[Floats, Floats]:
    """Lower and upper bounds (p,), infinite where there are none."""
    least = _read_bound("lower", lower, names, start, -math.inf)
    most = _read_bound("upper", upper, names, start, math.inf)
    crossed = [
        name
        for name, low, high in zip(names, least.tolist(), most.tolist(), strict=True)
        if low >= high
    ]
    if crossed:
        raise InputError(
            f"The lower bound must be below the upper bound for {quoted(crossed)}. "
            "To hold a parameter fixed, write its value in the formula."
        )
    return least, most


def _read_bound(
    side: str, bound: object, names: Sequence[str], start: Start, default: float
) -> Floats:
    if bound is None:
        return np.array([default] * len(names))
    if not isinstance(bound, Mapping | pd.Series):
        return _repeat(side, bound, len(names))
    values = np.full(len(names), default)
    for name, value in bound.items():
        labels = element_names(str(name), start.get(str(name)))
        if labels[0] not in names:
            raise InputError(
                f"{side} names {name!r}, and the parameters are {quoted(names)}."
                + did_you_mean(str(name), names)
            )
        values[[names.index(label) for label in labels]] = _repeat(side, value, len(labels))
    return values


def _repeat(side: str, value: Any, count: int) -> Floats:
    items = np.ravel(np.asarray(value, dtype=object))
    if not all(isinstance(item, numbers.Real) and not math.isnan(item) for item in items):
        raise InputError(f"{side} must hold numbers, not {value!r}.")
    if len(items) not in (1, count):
        raise InputError(f"{side} has {len(items)} values for {count} parameters.")
    return np.resize(items.astype(float), count)


def read_functions(functions: object) -> dict[str, Callable[..., Any]]:
    """The user's functions, by the names that the formula calls them by."""
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise InputError('functions must map names to functions, as in {"hill": hill}.')
    return dict(functions)


def formula_for(
    function: Callable[..., Any], response: object, start: Start, columns: Collection[str]
) -> tuple[str, dict[str, Callable[..., Any]]]:
    """The formula that calls a function whose arguments are named after columns and parameters."""
    if not isinstance(response, str):
        raise InputError('A model given as a function needs its response, as in response="rate".')
    if not start:
        raise InputError("A model given as a function needs start values for its parameters.")
    try:
        signature = inspect.signature(function).parameters.values()
    except ValueError as error:
        raise InputError(f"The arguments of the model function are unknown: {error}.") from error
    arguments, keywords = [], []
    for argument in signature:
        variadic = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        if argument.name in start or argument.name in columns:
            arguments.append(Name(argument.name))
            keywords.append(None if argument.kind == argument.POSITIONAL_ONLY else argument.name)
        elif argument.default is argument.empty and not variadic:
            raise InputError(
                f"The model function's argument {argument.name!r} is neither a column of the data "
                f"nor a parameter in start.{did_you_mean(argument.name, [*columns, *start])}"
            )
    left = deparse(Name(response)) if response in columns else response
    right = deparse(Call("model", tuple(arguments), tuple(keywords)))
    return f"{left} ~ {right}", {"model": function}
