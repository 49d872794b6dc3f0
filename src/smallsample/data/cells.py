"""What a single cell holds: a missing value, a number in some notation, or a word."""

import re
import unicodedata

Cell = str | float
"""Text as typed, or a number that a spreadsheet stored as one."""

Row = tuple[int, list[Cell]]
"""A row's number as an editor or a spreadsheet shows it, from 1, and its cells."""

MISSING = frozenset({"", "NA", "."})

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\ufeff"))
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")  # left in text copied from a terminal
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
_SPACERS = " '\u2019\xa0\u202f"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([0-9]+([{mark}][0-9]*)?|[{mark}][0-9]+)(e[+-]?[0-9]+)?|inf|infinity|nan)",
        re.IGNORECASE | re.ASCII,
    )
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other}{_SPACERS}][0-9]{{3}})+([{mark}][0-9]*)?")
    for mark, other in _OTHER_MARK.items()
}


def clean(cell: Cell) -> Cell:
    """Drop stray spaces and invisible characters, and join accents to their letters."""
    if not isinstance(cell, str):
        return cell
    if "\x1b" in cell:
        cell = _COLOUR.sub("", cell)
    if cell.isascii():
        return cell.replace("\0", "").strip()
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def as_text(cell: Cell) -> str:
    """Return a cell as a spreadsheet shows it."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def to_ascii(text: str) -> str:
    """Replace full-width forms and the typographic minus."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def parse_number(cell: Cell, decimal: str, *, grouped: bool = False) -> float | None:
    """Return a clean cell's value under a decimal mark, or None if it is no such number.

    With `grouped`, the other mark, a space or an apostrophe may separate thousands.
    """
    if not isinstance(cell, str):
        return cell
    text = to_ascii(cell)
    if grouped and _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{_OTHER_MARK[decimal]}{_SPACERS}]", "", text)
    return float(text.replace(",", ".")) if _NUMBER[decimal].fullmatch(text) else None


def is_number(cell: Cell) -> bool:
    """Say whether a clean cell is a number in any notation."""
    return any(parse_number(cell, mark, grouped=True) is not None for mark in ".,")


def proven_mark(cell: Cell) -> str | None:
    """Return the decimal mark that a cell proves: "0,5" proves a comma, "1,234" and "7" nothing."""
    marks = [mark for mark in ".," if parse_number(cell, mark, grouped=True) is not None]
    return marks[0] if len(marks) == 1 else None


def quote(cell: Cell) -> str:
    """Return a cell for a message, shortened and with control characters escaped."""
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
