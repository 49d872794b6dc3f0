"""How to read a file, and what reading it gave."""

import shlex
from collections.abc import Collection
from dataclasses import dataclass, field

import pandas as pd

from smallsample.errors import DataError, InputError, SmallSampleWarning, warn

MAX_MEGABYTES = 256.0
"""The default limit on the size of a file, after unpacking."""

_DOUBTS_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_table`. With `as_flags`, messages spell them for the command line."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    skip_rows: tuple[int, ...] = ()
    sheet: str | int | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    similar_levels: str = "refuse"
    check_names: bool = True
    value_labels: bool = True
    max_megabytes: float = MAX_MEGABYTES
    as_flags: bool = False

    def __post_init__(self) -> None:
        rules = {
            "separator": (
                self.separator is None
                or (len(self.separator) == 1 and self.separator not in '"\r\n'),
                "one character",
            ),
            "decimal": (self.decimal in (None, ".", ","), "'.' or ','"),
            "header_row": (_is_count(self.header_row or 0, 0), "a row number, or 0 for no header"),
            "skip_rows": (all(_is_count(row, 1) for row in self.skip_rows), "row numbers from 1"),
            "similar_levels": (
                self.similar_levels in ("refuse", "merge", "keep"),
                "'refuse', 'merge' or 'keep'",
            ),
            "max_megabytes": (0 < self.max_megabytes < float("inf"), "a positive number"),
        }
        for option, (holds, wanted) in rules.items():
            if not holds:
                given = getattr(self, option)
                raise InputError(f"{self.name(option)} must be {wanted}, not {given!r}.")

    def name(self, option: str) -> str:
        """Return the name of an option as the user types it."""
        return "--" + option.replace("_", "-") if self.as_flags else option

    def spell(self, option: str, value: str | float | list[str] | list[int]) -> str:
        """Return an option with a value, as the user would type it."""
        if not self.as_flags:
            return f"{option}={value!r}"
        if value is False:
            return self.name(f"no_{option}")
        values = value if isinstance(value, list) else [value]
        return " ".join(f"{self.name(option)} {shlex.quote(str(each))}" for each in values)


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value >= least


@dataclass(frozen=True)
class Reading:
    """A table with what is uncertain in it, by column, so that unused columns do no harm.

    Attributes:
        frame: The table. A column in doubt is held as text.
        doubts: For each column that can be read in more than one way, the cause and the remedy.
        cautions: For each column whose reading may surprise, a warning.
    """

    frame: pd.DataFrame
    doubts: dict[str, str] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)

    def vouch_for(self, columns: Collection[str]) -> None:
        """Raise the doubts about these columns, or else give their warnings."""
        doubts = [doubt for name, doubt in self.doubts.items() if name in columns]
        if len(doubts) > _DOUBTS_SHOWN:
            doubts[_DOUBTS_SHOWN:] = [
                f"Columns in doubt besides these: {len(doubts) - _DOUBTS_SHOWN}."
            ]
        if doubts:
            raise DataError("\n".join(doubts))
        for name, caution in self.cautions.items():
            if name in columns:
                warn(caution, SmallSampleWarning)
