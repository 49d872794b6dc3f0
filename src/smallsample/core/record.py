"""Frozen plain-data objects, and the record of the call that made a result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import numpy as np
import pandas as pd

from smallsample.errors import InputError

_Class = TypeVar("_Class")


@dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
def record(cls: type[_Class]) -> type[_Class]:
    """Make a subclass of :class:`Record` a frozen dataclass with keyword-only fields."""
    return dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


@record
class Record:
    """Plain data that can be stored as JSON and pickled.

    Fields hold numbers, text, None, tuples, lists, dicts, arrays, Series, DataFrames and other
    records. The class name and the field names are the stored format: a new field needs a
    default, and any other change needs a migration in ``core.storage``.

    ``derived`` hands over cached properties that the maker has already computed. It is not
    stored, and ``dataclasses.replace`` does not pass it on.
    """

    derived: dataclasses.InitVar[Mapping[str, Any] | None] = None

    def __post_init__(self, derived: Mapping[str, Any] | None) -> None:
        for name, value in (derived or {}).items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        # Cached properties are left out: they are derived again on demand.
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __repr__(self) -> str:
        shown = (
            f"{name}={value!r}"
            if isinstance(value, str | int | float | tuple | None)
            else f"{name}=<{type(value).__name__}>"
            for name, value in self.__getstate__().items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class UserFunction:
    """A caller's function kept in a result. Pickling keeps it; JSON keeps only its name."""

    def __init__(self, name: str, function: Callable[..., Any] | None = None) -> None:
        self.name = name
        self.function = function

    @classmethod
    def of(cls, function: Callable[..., Any]) -> UserFunction:
        """Wrap a function, unless it is wrapped already."""
        if isinstance(function, cls):
            return function
        return cls(getattr(function, "__name__", type(function).__name__), function)

    @property
    def __wrapped__(self) -> Callable[..., Any] | None:
        return self.function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self.function is None:
            raise InputError(
                f"This result was read from JSON, which does not hold the code of the function "
                f"{self.name!r}. Its stored figures are whole; to compute new ones, run the "
                f"analysis again or keep the result with pickle."
            )
        return self.function(*arguments, **named)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # unlike pickle, it also takes lambdas and local functions

        return cloudpickle.loads, (cloudpickle.dumps(_Rebuild(self.name, self.function)),)

    def __repr__(self) -> str:
        return f"<function {self.name}>"


class _Rebuild:
    """Pickles as a :class:`UserFunction` without passing through its ``__reduce__`` again."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, self.arguments


@record
class Call(Record):
    """A public function's name and arguments: ``getattr(ss, function)(**arguments)`` redoes it."""

    function: str
    arguments: Mapping[str, Any]

    @classmethod
    def of(cls, function: str, /, **arguments: Any) -> Call:
        """Record a call. Arrays and tables are copied, so later changes do not reach it."""
        return cls(
            function=function,
            arguments={name: _snapshot(value) for name, value in arguments.items()},
        )

    @classmethod
    def with_table(
        cls, function: str, table: Callable[[], pd.DataFrame], arguments: Mapping[str, Any]
    ) -> Call:
        """Record a call whose ``data`` is a private table, made when the arguments are read."""
        call = object.__new__(cls)
        copied = {name: _snapshot(value) for name, value in {**arguments, "data": None}.items()}
        vars(call).update(function=function, _make=lambda: copied | {"data": table()})
        return call

    if not TYPE_CHECKING:  # which would otherwise allow any attribute

        def __getattr__(self, name):
            if name == "arguments" and "_make" in vars(self):
                return vars(self).setdefault(name, self._make())
            return object.__getattribute__(self, name)


def _snapshot(value: Any) -> Any:
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, (np.ndarray, pd.Series, pd.DataFrame)):
        return value.copy()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {key: _snapshot(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_snapshot(item) for item in value)
    if isinstance(value, list | range | pd.Index):
        return [_snapshot(item) for item in value]
    if callable(value) and not isinstance(value, Record):
        return UserFunction.of(value)
    return value


@record
class Engine(Record):
    """What computed a result. This class is the library itself.

    A result computed elsewhere carries a subclass. Before a result computes anything new (limits
    at another level, a test, a prediction) it checks ``native`` and otherwise calls ``ask``.
    """

    name: str = "smallsample"
    versions: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def native(self) -> bool:
        """Whether the library's own code answers further questions."""
        return type(self) is Engine

    @property
    def makes_refits(self) -> bool:
        """Whether it also makes the further fits that tests of terms need."""
        return self.native

    def adopt(self, result: Any) -> Any:
        """A native result, with this engine's figures if it makes the further fits."""
        return result

    def ask(self, call: Call, question: str, /, **arguments: Any) -> Any:
        """Answer a further question about the result of ``call``."""
        raise InputError(f"{self.name} cannot answer {question!r} for {call.function}.")
