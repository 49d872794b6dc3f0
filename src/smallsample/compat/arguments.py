"""R's ways with arguments: dotted names, partial matching, positions from 1, and refusals."""

import functools
import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from smallsample.compat.results import RCall, RList, record_call
from smallsample.core.checks import check_choice, check_count, check_number, did_you_mean
from smallsample.errors import InputError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

OWN_START = "the solver finds its own start, so leave it out"
NO_TRACE = "iterations are not printed"
NO_CONTRASTS = "write C(x, contr.sum) or relevel(x, ref) in the formula"
STARTS = dict.fromkeys(("start", "etastart", "mustart"), OWN_START)


def unsupported(what: str, reason: str) -> InputError:
    """The error for something that R takes and this library does not."""
    return InputError(f"{what} is not supported: {reason}.")


def r_function(
    refused: Mapping[str, str] | None = None, *, name: str | None = None, keeps_call: bool = False
) -> Callable[[Callable[Parameters, Returned]], Callable[Parameters, Returned]]:
    """Make a function with R's signature take dotted keywords, and refuse by name.

    Args:
        refused: Arguments that may only have their default value, each with the reason.
        name: The name in messages, if the function is a method of a generic.
        keeps_call: Whether the result gets a ``call`` field.
    """
    reasons = dict(refused or {})

    def decorate(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
        signature, label = inspect.signature(function), name or function.__name__

        @functools.wraps(function)
        def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
            bound = _bind(signature, label, args, kwargs)
            for argument, value in bound.arguments.items():
                default = signature.parameters[argument].default
                if argument in reasons and not is_default(value, default):
                    raise unsupported(f"{label}'s argument {argument!r}", reasons[argument])
            result = function(*bound.args, **bound.kwargs)
            if keeps_call and isinstance(result, RList):
                record_call(result, RCall(checked, dict(bound.arguments)))
            return result

        vars(checked)["refused"] = reasons
        return checked

    return decorate


def _bind(
    signature: inspect.Signature, label: str, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> inspect.BoundArguments:
    known, keywords = signature.parameters, {}
    for given, value in kwargs.items():
        keyword = "from_" if given == "from" else given.replace(".", "_")
        if keyword not in known:
            hint = did_you_mean(keyword, known)
            raise InputError(f"{label}'s argument {given!r} is not supported.{hint}")
        if keyword in keywords:
            raise InputError(f"{label}'s argument {keyword!r} is given twice.")
        keywords[keyword] = value
    try:
        return signature.bind(*args, **keywords)
    except TypeError as error:
        raise InputError(f"In the call of {label}: {error}.") from None


def is_default(value: Any, default: Any) -> bool:
    """Whether a value is an argument's default; an array never is."""
    return value is default or (isinstance(value, str | numbers.Real) and bool(value == default))


def match_arg(name: str, value: Any, choices: Sequence[str]) -> str:
    """One of ``choices``, from its whole name or a start that only it has."""
    starting = [item for item in choices if isinstance(value, str) and item.startswith(value)]
    return starting[0] if len(starting) == 1 else check_choice(name, value, choices)


def alpha_of(level: Any) -> float:
    """The error rate of a confidence level, without the rounding error of ``1 - level``."""
    if not 0 < check_number("level", level) < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return round(1 - float(level), 15)


def listed(given: Any) -> list[Any]:
    """One value or several, as a list."""
    return [given] if np.ndim(given) == 0 else list(given)


def pick(name: str, given: Any, names: Sequence[str]) -> list[str]:
    """The names that ``given`` selects, by name or by position from 1; all if it is None."""
    if given is None:
        return list(names)
    chosen = []
    for item in listed(given):
        if isinstance(item, str):
            chosen.append(check_choice(name, item, names))
        elif check_count(f"A position in {name}, counted from 1 as in R,", item) <= len(names):
            chosen.append(names[int(item) - 1])
        else:
            raise InputError(f"{name} has the position {item}, but there are only {len(names)}.")
    return chosen


def read_control(name: str, given: Any, maker: Callable[..., RList]) -> RList:
    """Check a list of controls, which may be a plain dict, with the function that makes one."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict or come from {maker.__name__}(), not {given!r}.")
    return maker(**(given or {}))


def control_list(values: Mapping[str, Any]) -> RList:
    """A control function's arguments, as the list that it returns."""
    return RList({name.replace("_", "."): value for name, value in values.items()})
