"""Forward-mode differentiation of array code, with respect to a few parameters.

A :class:`Dual` takes part in arithmetic and in NumPy's functions, so a formula or a user's
function gives its exact gradient by being run once. Partial derivatives keep the smallest shape
that broadcasts, and those that are zero are left out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

#: For each argument of a function, its derivative from the result and the arguments.
_RULES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda z, x, y: 1.0, lambda z, x, y: 1.0),
    np.subtract: (lambda z, x, y: 1.0, lambda z, x, y: -1.0),
    np.multiply: (lambda z, x, y: y, lambda z, x, y: x),
    np.divide: (lambda z, x, y: 1 / y, lambda z, x, y: z / -y),
    np.power: (lambda z, x, y: y * x ** (y - 1.0), lambda z, x, y: z * np.log(x)),
    np.maximum: (lambda z, x, y: 1.0 * (x >= y), lambda z, x, y: 1.0 * (x < y)),
    np.minimum: (lambda z, x, y: 1.0 * (x <= y), lambda z, x, y: 1.0 * (x > y)),
    np.negative: (lambda z, x: -1.0,),
    np.positive: (lambda z, x: 1.0,),
    np.absolute: (lambda z, x: np.sign(x),),
    np.square: (lambda z, x: 2 * x,),
    np.sqrt: (lambda z, x: 0.5 / z,),
    np.exp: (lambda z, x: z,),
    np.expm1: (lambda z, x: z + 1,),
    np.log: (lambda z, x: 1 / x,),
    np.log1p: (lambda z, x: 1 / (1 + x),),
    np.log2: (lambda z, x: 1 / (x * math.log(2)),),
    np.log10: (lambda z, x: 1 / (x * math.log(10)),),
    np.sin: (lambda z, x: np.cos(x),),
    np.cos: (lambda z, x: -np.sin(x),),
    np.tan: (lambda z, x: 1 + z * z,),
    np.arctan: (lambda z, x: 1 / (1 + x * x),),
    np.sinh: (lambda z, x: np.cosh(x),),
    np.cosh: (lambda z, x: np.sinh(x),),
    np.tanh: (lambda z, x: 1 - z * z,),
    special.expit: (lambda z, x: z * special.expit(-x),),
    special.ndtr: (lambda z, x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),),
}
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)


class Dual(NDArrayOperatorsMixin):
    """An array with its partial derivatives, keyed by the position of the parameter."""

    def __init__(self, value: Any, partials: dict[int, Any]) -> None:
        self.value = value
        self.partials = partials

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        values = [plain(argument) for argument in arguments]
        if function in _COMPARISONS:
            return function(*values)
        if function not in _RULES:
            return NotImplemented
        result = function(*values)
        factors = [
            rule(result, *values) if isinstance(argument, Dual) else None
            for rule, argument in zip(_RULES[function], arguments, strict=True)
        ]
        return _chain(result, arguments, factors)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where or len(arguments) != 3:
            return NotImplemented
        test, yes, no = arguments
        first, second = (side.partials if isinstance(side, Dual) else {} for side in (yes, no))
        partials = {
            key: np.where(plain(test), first.get(key, 0.0), second.get(key, 0.0))
            for key in {*first, *second}
        }
        return Dual(np.where(plain(test), plain(yes), plain(no)), partials)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        raise TypeError("Converting to an array would lose the derivatives.")

    def __bool__(self) -> bool:
        return bool(self.value)


def plain(argument: Any) -> Any:
    """The value without its derivatives."""
    return argument.value if isinstance(argument, Dual) else argument


def partial_of(argument: Any, key: int) -> Any:
    """The derivative in one parameter."""
    return argument.partials.get(key, 0.0) if isinstance(argument, Dual) else 0.0


def by_differences(
    function: Callable[..., Any], arguments: Sequence[Any], sizes: Sequence[float]
) -> Any:
    """Apply a function that takes plain arrays only, differentiating it by central differences.

    ``sizes`` are the parameters' usual magnitudes, which keep steps useful near zero.
    """
    values = [plain(argument) for argument in arguments]
    result = function(*values)
    if not any(isinstance(argument, Dual) for argument in arguments):
        return result
    factors: list[Any] = [None] * len(arguments)
    for place, argument in enumerate(arguments):
        if isinstance(argument, Dual):
            usual = sum(np.abs(partial) * sizes[key] for key, partial in argument.partials.items())
            step = _RELATIVE_STEP * np.fmax(np.abs(argument.value), 0.01 * usual)
            above, below = (
                function(*values[:place], argument.value + shift, *values[place + 1 :]) - result
                for shift in (step, -step)
            )
            # At the edge of the function's domain, one side has to serve for both.
            above, below = (
                np.where(np.isnan(above), -below, above),
                np.where(np.isnan(below), -above, below),
            )
            factors[place] = (above - below) / (2 * step)
    return _chain(result, arguments, factors)


def _chain(result: Any, arguments: Sequence[Any], factors: Sequence[Any]) -> Dual:
    partials: dict[int, Any] = {}
    for argument, factor in zip(arguments, factors, strict=True):
        if factor is not None:
            for key, partial in argument.partials.items():
                term = _product(factor, partial)
                partials[key] = partials[key] + term if key in partials else term
    return Dual(result, partials)


def _product(first: Any, second: Any) -> Any:
    if isinstance(first, float) and first == 1.0:
        return second
    return first if isinstance(second, float) and second == 1.0 else first * second
