"""Results under R's field names, each holding the native result that it reads from."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from smallsample.core.checks import did_you_mean, quoted
from smallsample.core.result import format_value

Readers = Mapping[str, Callable[[Any], Any]]


class RCall(NamedTuple):
    """The function that made a result, and the arguments that it was given."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]

    def __repr__(self) -> str:
        shown = (
            f"{name}={value!r}" if isinstance(value, str | int | float) else f"{name}=..."
            for name, value in self.arguments.items()
        )
        return f"{self.function.__name__}({', '.join(shown)})"


class RList(Mapping[str, Any]):
    """An R list. ``fit$ci.lower`` is ``fit["ci.lower"]`` or ``fit.ci_lower``.

    ``native`` is the library's own result. A subclass lists in ``READERS`` the fields that are read
    from it on demand.
    """

    READERS: ClassVar[Readers] = {}

    native: Any
    _fields: dict[str, Any]
    _shown: pd.DataFrame | None

    def __init__(
        self, fields: Mapping[str, Any], native: Any = None, *, shown: pd.DataFrame | None = None
    ) -> None:
        vars(self).update(native=native, _fields=dict(fields), _shown=shown)

    def __iter__(self) -> Iterator[str]:
        return iter({**self.READERS, **self._fields})

    def __len__(self) -> int:
        return len({**self.READERS, **self._fields})

    def __contains__(self, name: object) -> bool:
        return self._spelling(name) is not None

    def __getitem__(self, name: str) -> Any:
        field = self._spelling(name)
        if field is None:
            raise KeyError(self._absence(name))
        value = self._fields[field] if field in self._fields else self.READERS[field](self)
        return value.copy() if isinstance(value, pd.Series | pd.DataFrame) else value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self:
            raise AttributeError(self._absence(name))
        return self[name]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A result cannot be changed, so {name!r} cannot be set.")

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __dir__(self) -> list[str]:
        return ["native", *(name.replace(".", "_") for name in self)]

    def __repr__(self) -> str:
        table = self._table()
        if table is not None:
            notes = (f"Note: {note}" for note in self.native.remarks())
            return "\n".join([self._title(), "", table.map(format_value).to_string(), *notes])
        return repr(dict(self) if self.native is None else self.native)

    def _title(self) -> str:
        return str(self.native.title)

    def _table(self) -> pd.DataFrame | None:
        """What to print in place of the native result."""
        return self._shown

    def _spelling(self, name: object) -> str | None:
        wanted = str(name).replace("_", ".")
        # R completes a partial name, and scripts rely on that for the coefficients.
        for candidate in (wanted, "coefficients" if wanted in ("coef", "coeff") else None):
            if candidate in self.READERS or candidate in self._fields:
                return candidate
        return None

    def _absence(self, name: object) -> str:
        return (
            f"This result has no field {name!r}.{did_you_mean(str(name), self)} "
            f"Its fields are {quoted(self, most=40)}."
        )


class Table(pd.DataFrame):
    """A data frame that keeps, at ``native``, the library's result that it was made from."""

    _metadata: ClassVar[list[str]] = ["native"]
    native: Any = None

    @classmethod
    def of(cls, frame: pd.DataFrame, native: Any) -> "Table":
        """Attach a native result to a table."""
        table = cls(frame)
        table.native = native
        return table


def record_call(result: RList, call: RCall) -> None:
    """Give a new result its ``call`` field."""
    result._fields["call"] = call
