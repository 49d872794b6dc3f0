"""Results under R's field names, each holding the native result that it reads from."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from smallsample.compat.calls import RCall as RCall
from smallsample.compat.printing import anova_text, format_number, matrix_text
from smallsample.compat.settings import Settings, current, under
from smallsample.core.checks import did_you_mean, quoted
from smallsample.core.result import format_value

Readers = Mapping[str, Callable[[Any], Any]]
_TABLES = (pd.Series, pd.DataFrame)


class Text(list[str]):
    """A character vector. It compares with a string element by element, and takes a mask."""

    def __eq__(self, other: object) -> Any:
        if isinstance(other, str):
            return np.array([item == other for item in self], dtype=bool)
        return super().__eq__(other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other) if isinstance(other, str) else super().__ne__(other)

    __hash__ = None

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return Text(np.array(self, dtype=object)[index])
        return super().__getitem__(index)


class LogLik(float):
    """A log-likelihood, with R's attributes ``df`` and ``nobs``."""

    df: float
    nobs: float

    @classmethod
    def of(cls, value: float, df: float, nobs: float) -> "LogLik":
        """Attach the numbers of parameters and of observations."""
        result = cls(value)
        result.df, result.nobs = df, nobs
        return result

    @property
    def attrs(self) -> dict[str, float]:
        """The attributes by name, as tables have them."""
        return {"df": self.df, "nobs": self.nobs}

    def __repr__(self) -> str:
        return f"'log Lik.' {format_number(self)} (df={format_number(self.df)})"


class RList(Mapping[str, Any]):
    """An R list. ``fit$ci.lower`` is ``fit["ci.lower"]`` or ``fit.ci_lower``.

    A unique start of a name will do, as with ``$``. ``native`` is the library's own result.
    ``reported`` is the one that R's fields are read from: the same, unless it holds verbatim
    figures. ``settings`` are the options that the result was made under.

    A subclass lists in ``READERS`` the fields that are read on demand, and gives R's printout in
    ``_text``.
    """

    READERS: ClassVar[Readers] = {}

    native: Any
    reported: Any
    settings: Settings
    _fields: dict[str, Any]
    _shown: pd.DataFrame | None

    def __init__(
        self,
        fields: Mapping[str, Any],
        native: Any = None,
        *,
        reported: Any = None,
        shown: pd.DataFrame | None = None,
    ) -> None:
        reported, fields = native if reported is None else reported, dict(fields)
        vars(self).update(
            native=native, reported=reported, settings=current(), _fields=fields, _shown=shown
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"reported": state["native"], "settings": Settings()} | state)

    def __iter__(self) -> Iterator[str]:
        return iter({**self.READERS, **self._fields})

    def __len__(self) -> int:
        return len({**self.READERS, **self._fields})

    def __contains__(self, name: object) -> bool:
        return self._spelling(name, partial=name in ("coef", "coeff")) is not None

    def __getitem__(self, name: str) -> Any:
        field = self._spelling(name)
        if field is None:
            raise KeyError(self._absence(name))
        if field in self._fields:
            value = self._fields[field]
        else:
            with under(self.settings):
                value = self.READERS[field](self)
        if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            return Text(value)
        if isinstance(value, Table):
            return type(value).of(value.copy(), value.native, value.heading, plain=value.plain)
        return value.copy() if isinstance(value, _TABLES) else value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if self._spelling(name) is None:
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

    def with_fields(self, fields: Mapping[str, Any]) -> Self:
        """The same result, with some fields added or replaced."""
        result = copy.copy(self)
        vars(result)["_fields"] = {**self._fields, **fields}
        return result

    def padded(self, values: Any) -> Any:
        """Values of the fitted rows, with NaN in the rows that ``na.exclude`` left out."""
        return values

    def __repr__(self) -> str:
        with under(self.settings):
            text = self._text()
        if text is not None:
            return "\n".join([text, *(f"Note: {note}" for note in self._notes())])
        table = self._table()
        if table is not None:
            notes = (f"Note: {note}" for note in self.native.remarks())
            return "\n".join([self._title(), "", table.map(format_value).to_string(), *notes])
        return repr(dict(self) if self.native is None else self.native)

    def _text(self) -> str | None:
        """What R prints."""
        return None

    def _notes(self) -> Sequence[str]:
        """What the reader must be told, and R's printout leaves out."""
        return tuple(getattr(self.native, "notes", ()))

    def _title(self) -> str:
        return str(self.native.title)

    def _table(self) -> pd.DataFrame | None:
        """What to print in place of the native result."""
        return self._shown

    def _spelling(self, name: object, *, partial: bool = True) -> str | None:
        wanted = str(name).replace("_", ".")
        for candidate in (wanted, str(name)):
            if candidate in self.READERS or candidate in self._fields:
                return candidate
        starting = [field for field in self if field.startswith(wanted)] if partial else []
        if wanted in ("coef", "coeff") and "coefficients" in starting:
            return "coefficients"
        return starting[0] if len(starting) == 1 else None

    def _absence(self, name: object) -> str:
        return (
            f"This result has no field {name!r}.{did_you_mean(str(name), self)} "
            f"Its fields are {quoted(self, most=40)}."
        )


class Table(pd.DataFrame):
    """A data frame that keeps, at ``native``, the library's result that it was made from.

    With a ``heading``, even an empty one, it prints as R's tables of class ``anova`` do; or
    as a data frame, if it has text or is ``plain``.
    """

    _metadata: ClassVar[list[str]] = ["native", "heading", "plain"]
    native: Any = None
    heading: str | None = None
    plain: bool = False

    @classmethod
    def of(
        cls, frame: pd.DataFrame, native: Any, heading: str | None = None, *, plain: bool = False
    ) -> "Table":
        """Attach a native result to a table."""
        table = cls(frame)
        table.native, table.heading, table.plain = native, heading, plain
        return table

    def __repr__(self) -> str:
        if self.heading is None or self.empty:
            return super().__repr__()
        if self.plain or any(dtype.kind not in "fiu" for dtype in self.dtypes):
            if not self.heading:
                return matrix_text(self)
            return f"{self.heading}\n{matrix_text(self, missing='')}"
        return anova_text(self, self.heading)


def record_call(result: RList, call: RCall) -> None:
    """Give a new result its ``call`` field."""
    result._fields["call"] = call
