"""The names of a file's columns, rows and tables. Column names follow R's `read.csv`."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from smallsample.core.checks import did_you_mean
from smallsample.errors import DataError, SmallSampleWarning, warn

_RESERVED = frozenset(
    {"if", "else", "repeat", "while", "function", "for", "next", "break", "in", "TRUE", "FALSE"}
    | {"NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_character_", "NA_complex_"}
)


def make_name(header: str) -> str:
    """Return a name that a formula can use unquoted, as R's `make.names`: "a b" gives "a.b"."""
    if not (header[:1].isalpha() or re.match(r"\.(?!\d)", header)):
        header = "X" + header
    name = "".join(character if _is_allowed(character) else "." for character in header)
    return name + "." if name in _RESERVED else name


def _is_allowed(character: str) -> bool:
    category = unicodedata.category(character)
    return character in "._" or category[0] in "LM" or category == "Nd"


def column_names(headers: Sequence[str], *, check_names: bool) -> list[str]:
    """Return distinct names. Repeats get ".1", ".2", ...; a name that was valid has first claim."""
    names = [make_name(header) if check_names or not header else header for header in headers]
    taken, claimed = set(names), set()
    suffixes: dict[str, int] = {}
    for place in sorted(range(len(names)), key=lambda place: names[place] != headers[place]):
        name = names[place]
        if name in claimed:
            first_repeat = name not in suffixes
            while names[place] in taken:
                suffixes[name] = suffixes.get(name, 0) + 1
                names[place] = f"{name}.{suffixes[name]}"
            taken.add(names[place])
            if headers[place] and first_repeat:
                warn(
                    f"More than one column is named {name!r}; "
                    f"column {place + 1} is called {names[place]!r}.",
                    SmallSampleWarning,
                )
        claimed.add(name)
    return names


def find_columns(wanted: Iterable[str], names: Sequence[str]) -> list[str]:
    """Return the columns meant, each given by its name or by its header in the file."""
    found = []
    for name in wanted:
        if name not in names and make_name(name) not in names:
            raise DataError(f"The file has no column {name!r}.{did_you_mean(name, names)}")
        found.append(name if name in names else make_name(name))
    return found


def choose_table(wanted: str | int, names: list[str], kind: str) -> str:
    """Return the name of one of a file's tables, given that name or its place from 1."""
    if str(wanted) in names and isinstance(wanted, str):
        return wanted
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise DataError(f"The file has no {kind} {wanted!r}. It has: {', '.join(map(repr, names))}.")


def row_index(names: Sequence[str] | None, length: int) -> "pd.Index[Any]":
    """Return row names as an index; names that only count the rows give the default one."""
    if names is None or any(list(names) == [*map(str, range(n, n + length))] for n in (0, 1)):
        return pd.RangeIndex(length)
    if all(re.fullmatch(r"0|[1-9][0-9]{0,17}", name) for name in names):
        return pd.Index([int(name) for name in names])
    return pd.Index(names)
