"""Turn the syntax tree of a curve into a function of parameters and prepared columns."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from smallsample.errors import FormulaError, InputError
from smallsample.formula import check_calls, deparse, evaluate
from smallsample.formula.syntax import Call, Name, Node, Number, variables, walk
from smallsample.models.nonlinear.dual import Dual, by_differences, partial_of, plain
from smallsample.models.nonlinear.tape import Replay, Tape


def _indicator(comparison: Callable[..., Any]) -> Callable[..., Any]:
    return lambda first, second: 1.0 * comparison(first, second)


#: R's functions that have an exact derivative here, by name and number of arguments. Any other
#: function of the formula language is differentiated numerically.
_EXACT: dict[tuple[str, int], Callable[..., Any]] = {
    **{(name, 1): lambda value: value for name in ("(", "+", "I")},
    **{
        (name, 1): getattr(np, name)
        for name in "abs sqrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh".split()  # noqa: SIM905
    },
    ("-", 1): np.negative,
    ("atan", 1): np.arctan,
    ("plogis", 1): special.expit,
    ("pnorm", 1): special.ndtr,
    ("+", 2): np.add,
    ("-", 2): np.subtract,
    ("*", 2): np.multiply,
    ("/", 2): np.divide,
    ("^", 2): np.power,
    ("pmax", 2): np.maximum,
    ("pmin", 2): np.minimum,
    ("<", 2): _indicator(np.less),
    ("<=", 2): _indicator(np.less_equal),
    (">", 2): _indicator(np.greater),
    (">=", 2): _indicator(np.greater_equal),
    ("ifelse", 3): np.where,
}
_KINKED = frozenset(("abs", "pmax", "pmin", "<", "<=", ">", ">="))
_ARITHMETIC = frozenset("(+-*/^")


class Program:
    """A curve compiled in the named parameters. It knows nothing of the data.

    A replay takes a :class:`Caller`, the parameters, and the values of the ``parts``.
    """

    def __init__(self, node: Node, names: Sequence[str], own: Collection[str] = ()) -> None:
        self.node, self.names, self.own = node, names, own
        #: The largest parts that hold no parameter, and whether arithmetic is done on each.
        self.parts: dict[Node, bool] = {}
        self.applied: set[str] = set()  # the functions of parameters
        #: Whether any of them has no exact derivative here, and so needs the caller.
        self.opaque = False
        self._survey(node, numeric=True)
        self.calls_user = not self.applied.isdisjoint(own)
        known = not self.calls_user and self.applied <= {name for name, _ in _EXACT}
        #: Whether the gradient can jump; None if a function's smoothness is not known.
        self.kinked = True if self.applied & _KINKED else False if known else None
        self.keys = tuple(range(len(names)))
        self._replays: dict[tuple[int, ...], Replay] = {}

    def _survey(self, node: Node, *, numeric: bool) -> None:
        if set(self.names).isdisjoint(variables(node)):
            if not all(map(self._is_arithmetic, walk(node))):
                self.parts[node] = numeric or self.parts.get(node, False)
        elif isinstance(node, Call):
            check_calls(dataclasses.replace(node, arguments=()), functions=self.own)
            self.applied.add(node.function)
            self.opaque |= self._exact(node) is None
            for part in node.arguments:
                self._survey(part, numeric=node.function not in self.own)

    def _exact(self, node: Call) -> Callable[..., Any] | None:
        if node.function in self.own or any(node.keywords):
            return None
        return _EXACT.get((node.function, len(node.arguments)))

    def _is_arithmetic(self, node: Node) -> bool:
        if isinstance(node, Call):
            return node.function in _ARITHMETIC and self._exact(node) is not None
        return isinstance(node, Number)

    def replay(self, keys: tuple[int, ...]) -> Replay:
        """The function that gives the derivatives in these parameters, and then the curve."""
        if keys not in self._replays:
            self._replays[keys] = self._record(keys)
        return self._replays[keys]

    def _record(self, keys: tuple[int, ...]) -> Replay:
        leaves = [*map(Name, self.names), *self.parts]
        tape = Tape(1 + len(leaves))
        known: dict[Node, Any] = dict(zip(leaves, tape.inputs[1:], strict=True))
        known |= {leaves[key]: Dual(known[leaves[key]], {key: 1.0}) for key in keys}

        def value(node: Node) -> Any:
            if node in known:
                return known[node]
            if not isinstance(node, Call):
                assert isinstance(node, Number)
                return np.float64(node.value)
            arguments, exact = [*map(value, node.arguments)], self._exact(node)
            return _opaque_call(tape, node, arguments) if exact is None else exact(*arguments)

        with np.errstate(all="ignore"):
            result = value(self.node)
        return tape.replay(*[partial_of(result, key) for key in keys], plain(result))


def _opaque_call(tape: Tape, node: Call, arguments: Sequence[Any]) -> Any:
    """Record a call that is made afresh each time, on arguments that carry their derivatives."""

    def packed(dual: Dual) -> Any:
        return tape.apply(
            lambda value, *partials: Dual(value, dict(zip(dual.partials, partials, strict=True))),
            dual.value,
            *dual.partials.values(),
        )

    given = [packed(item) if isinstance(item, Dual) else item for item in arguments]
    result = tape.apply(lambda caller, *values: caller(node, values), tape.inputs[0], *given)
    keys = {key for item in arguments if isinstance(item, Dual) for key in item.partials}
    partials = {key: tape.apply(functools.partial(partial_of, key=key), result) for key in keys}
    return Dual(tape.apply(plain, result), partials) if keys else result


@dataclasses.dataclass(frozen=True)
class Caller:
    """Calls the functions that have no exact derivative. ``sizes`` are the parameters' usual ones.

    ``mode`` says how a user's function is called: "exact", "batch", "loop", or "strict" (a loop in
    which its errors are not taken for a point outside its domain).
    """

    functions: Mapping[str, Callable[..., Any]]
    sizes: Sequence[float]
    mode: str = "exact"

    def __call__(self, node: Call, arguments: Sequence[Any]) -> Any:
        if node.function not in self.functions:
            return by_differences(_builtin(node), arguments, self.sizes)
        function = functools.partial(_call, self.functions[node.function], node.keywords)
        if self.mode == "exact":
            return function(*arguments)
        if self.mode == "loop":
            function = functools.partial(_nan_outside_domain, function)
        if self.mode != "batch":
            function = functools.partial(_call_in_turn, function)
        return by_differences(function, arguments, self.sizes)


def _builtin(node: Call) -> Callable[..., Any]:
    labels = [f"argument{place}" for place in range(len(node.arguments))]
    call = Call(node.function, tuple(map(Name, labels)), node.keywords, node.package)

    def function(*values: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, values))
        result = np.asarray(evaluate(call, dict(zip(labels, values, strict=True))), dtype=float)
        if result.shape != shape:
            raise FormulaError(
                f"{node.function}() does not work row by row, so it cannot be applied to a "
                f"parameter, as in {deparse(node)}. For max and min, use pmax and pmin."
            )
        return result

    return function


def _call(function: Callable[..., Any], keywords: Sequence[str | None], *values: Any) -> Any:
    pairs = list(zip(keywords or [None] * len(values), values, strict=True))
    named = {keyword: value for keyword, value in pairs if keyword is not None}
    return function(*[value for keyword, value in pairs if keyword is None], **named)


def _nan_outside_domain(function: Callable[..., Any], *values: Any) -> Any:
    try:
        return function(*values)
    except (ArithmeticError, ValueError):  # as the math module raises
        return np.nan


def _call_in_turn(function: Callable[..., Any], *values: Any) -> Any:
    """Call a function once for each parameter vector, with numbers and one-dimensional arrays."""
    count, rows = np.broadcast_shapes(*map(np.shape, values), (1, 1))
    results = np.empty((count, rows))
    for place in range(count):
        result = function(*[_share(value, place) for value in values])
        if np.ndim(result) > 1 or np.size(result) not in (1, rows):
            raise InputError(
                f"The model function must return one value for each of the {rows} rows, "
                f"not an array of shape {np.shape(result)}."
            )
        results[place] = result
    return results


def _share(value: Any, place: int) -> Any:
    if np.ndim(value) == 2:
        return value[place, 0] if value.shape[1] == 1 else value[place].copy()
    return value.copy() if np.ndim(value) == 1 else value
