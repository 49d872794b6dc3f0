"""Find the table among a file's rows: its header, its body, and what is neither."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from smallsample.data.cells import (
    MISSING,
    Cell,
    Row,
    as_text,
    clean,
    is_number,
    parse_number,
    quote,
)
from smallsample.data.options import ReadOptions
from smallsample.errors import DataError, LimitError, SmallSampleWarning, warn

MAX_FILE_COLUMNS = 20_000
"""The most columns that a text file or a sheet may have."""

_SAMPLE_ROWS = 100
_ANSWERS = frozenset({"yes", "no", "true", "false"})
_ROW_NAME_HEADERS = frozenset({"", "Unnamed: 0", "...1"})  # from R, pandas and readr
_TOTAL = re.compile(r"((grand |sub)?totals?|totale|sum|summe|gesamt|all|overall):?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """A table's cells, by column, with the number that each row has in the file."""

    headers: list[str]
    columns: list[Sequence[Cell]]
    row_numbers: list[int]
    row_names: list[str] | None


def find_table(rows: list[Row], options: ReadOptions) -> Layout:
    """Separate the header and the data from titles, empty rows, notes, totals and row names."""
    skipped = set(options.skip_rows)
    rows = [row for row in rows if row[0] not in skipped and any(clean(c) != "" for c in row[1])]
    if not rows:
        raise DataError("The file is empty.")
    if max(len(cells) for _, cells in rows) > MAX_FILE_COLUMNS:
        raise LimitError(f"The file has more than the limit of {MAX_FILE_COLUMNS:,} columns.")
    headers, body = _split_header(rows, options)
    body = _without_notes(body, len(headers))
    if not body:
        raise DataError("The file has column names but no rows of data.")
    headers = _line_up(headers, body, options)
    body = _without_totals(body, options)
    columns = zip(*(cells for _, cells in body), strict=False)
    named = [
        (header, column)
        for header, column in zip(headers, columns, strict=False)
        if header or any(clean(cell) != "" for cell in column)
    ]
    row_names = _row_names(*named[0]) if len(named) > 1 else None
    if row_names:
        del named[0]
    numbers = [number for number, _ in body]
    return Layout(
        [header for header, _ in named], [cells for _, cells in named], numbers, row_names
    )


def _split_header(rows: list[Row], options: ReadOptions) -> tuple[list[str], list[Row]]:
    if options.header_row == 0:
        return [f"V{place + 1}" for place in range(len(rows[0][1]))], rows
    numbers = [number for number, _ in rows]
    if options.header_row is None:
        place = _find_header([(n, [*map(clean, row)]) for n, row in rows[:_SAMPLE_ROWS]], options)
    elif options.header_row in numbers:
        place = numbers.index(options.header_row)
    else:
        raise DataError(f"Row {options.header_row} is empty, so it cannot hold the column names.")
    return [as_text(clean(cell)) for cell in rows[place][1]], rows[place + 1 :]


def _kind(cell: Cell) -> str:
    """Return "answer", "number" or "word". A header may well be "inf", so that is a word."""
    text = as_text(cell).lower()
    if text in _ANSWERS:
        return "answer"
    return "number" if is_number(cell) and not text.isalpha() else "word"


def _filled(cells: Sequence[Cell]) -> int:
    return sum(clean(cell) != "" for cell in cells)


def _find_header(sample: list[Row], options: ReadOptions) -> int:
    """Return the place of the row with the most words among those above the first row of values.

    Of two rows with as many words, the upper one wins unless a gap sets it apart. The lower one
    then shows up as words in columns of numbers, so a wrong choice is never silent.
    """
    lower = [cells for _, cells in sample[len(sample) // 2 :]]
    width = max(map(_filled, lower))
    first = _first_row_of_values(sample, _value_columns(lower), width)
    if first is None:
        enough = max(width - 1, min(width, 2))
        return next(place for place, (_, cells) in enumerate(sample) if _filled(cells) >= enough)
    if first == 0:
        number = sample[0][0]
        raise DataError(
            f"Row {number} holds values where the column names should be. If the file has no "
            f"header, give {options.spell('header_row', 0)} to name the columns V1, V2, ...; "
            f"if these are the names, give {options.spell('header_row', number)}."
        )
    words = [
        0
        if _is_comment(cells, width)
        else sum(c not in MISSING and _kind(c) != "number" for c in cells)
        for _, cells in sample[:first]
    ]
    best, last = words.index(max(words)), first - 1
    after_gap = last > 0 and sample[last][0] > sample[last - 1][0] + 1
    return last if best == 0 and words[last] == words[best] and after_gap else best


def _is_comment(cells: list[Cell], width: int) -> bool:
    return as_text(cells[0]).startswith(("# ", "```")) and _filled(cells) != width


def _value_columns(rows: list[list[Cell]]) -> dict[int, str]:
    """Return the columns that hold mostly numbers or mostly answers, and which of the two."""
    kinds: dict[int, Counter[str]] = defaultdict(Counter)
    for cells in rows:
        for column, cell in enumerate(cells):
            if cell not in MISSING:
                kinds[column][_kind(cell)] += 1
    return {
        column: kind
        for column, counts in kinds.items()
        for kind in ("number", "answer")
        if 2 * counts[kind] > counts.total()
    }


def _first_row_of_values(sample: list[Row], kinds: dict[int, str], width: int) -> int | None:
    for place, (_, cells) in enumerate(sample):
        fitting = [
            _kind(cell) == kinds[column]
            for column, cell in enumerate(cells)
            if column in kinds and cell not in MISSING
        ]
        if 2 * sum(fitting) > len(fitting) and 2 * _filled(cells) > width:
            return place
    return None


def _is_lone_text(cells: list[Cell]) -> bool:
    kinds = [_kind(cell) for cell in map(clean, cells) if cell not in MISSING]
    return kinds == ["word"] and _filled(cells) == 1


def _without_notes(body: list[Row], width: int) -> list[Row]:
    """Drop comment lines, and the lone texts that a gap or a short line sets below the table."""
    if width == 1:
        return body
    body = [row for row in body if len(row[1]) >= width or not _is_comment(row[1], width)]
    end = len(body)
    while end > 1 and _is_lone_text(body[end - 1][1]):
        end -= 1
    for place in range(end, len(body)):
        number, cells = body[place]
        if number > body[place - 1][0] + 1 or len(cells) < width:
            text = next(cell for cell in map(clean, cells) if cell != "")
            message = f"The rows from {number} on ({quote(text)}) are notes and were left out."
            warn(message, SmallSampleWarning)
            return body[:place]
    return body


def _line_up(headers: list[str], body: list[Row], options: ReadOptions) -> list[str]:
    """Return one header a column, and refuse a row whose cells do not line up with them."""
    width = len(headers)
    if all(len(cells) == width + 1 for _, cells in body):
        firsts = [cells[0] for _, cells in body]
        if any(clean(cells[-1]) != "" for _, cells in body) and _row_names("", firsts):
            return ["", *headers]  # write.table puts no name above the row names
    shortest = min(len(cells) for _, cells in body)
    while len(headers) > shortest and not headers[-1]:
        headers = headers[:-1]
    if len(body[0][1]) == width + 1 == len(body[-1][1]) and clean(body[0][1][-1]) != "":
        # Probably row names, so a row of another length is the one to blame.
        body = sorted(body, key=lambda row: len(row[1]) == width + 1)
    for number, cells in body:
        if len(cells) < len(headers) or _filled(cells[len(headers) :]):
            raise DataError(
                f"Row {number} has {len(cells)} cells, but the header names {len(headers)} "
                "columns. Look for a missing cell, or a separator or decimal comma outside quotes. "
                f"{options.spell('skip_rows', [number])} leaves the row out; "
                f"{options.name('separator')} and {options.name('header_row')} set the layout."
            )
    return headers


def _without_totals(body: list[Row], options: ReadOptions) -> list[Row]:
    """Drop a last row that is labelled as a total and is one; query one that only seems so."""
    *above, (number, last) = body
    last = [clean(cell) for cell in last]
    label = next((cell for cell in last if cell != ""), "")
    labelled = _TOTAL.fullmatch(as_text(label)) is not None
    if len(above) < 2 or not (labelled or "" in last):
        return body
    if labelled and any(label in map(clean, cells) for _, cells in above):
        return body
    sums = [_is_sum(cell, column, above) for column, cell in enumerate(last) if is_number(cell)]
    if labelled and any(sums):
        warn(f"Row {number} holds the totals and was left out.", SmallSampleWarning)
        return above
    if labelled or (len(sums) > 1 and all(sums)):
        warn(
            f"Row {number} looks like totals but was kept as data. "
            f"{options.spell('skip_rows', [number])} leaves it out.",
            SmallSampleWarning,
        )
    return body


def _is_sum(total: Cell, column: int, rows: list[Row]) -> bool:
    cells = [clean(row[column]) for _, row in rows if column < len(row)]
    for mark in ".,":
        stated = parse_number(total, mark, grouped=True)
        found = sum(parse_number(cell, mark, grouped=True) or 0.0 for cell in cells)
        if stated and math.isclose(stated, found, rel_tol=1e-6):
            return True
    return False


def _row_names(header: str, cells: Sequence[Cell]) -> list[str] | None:
    """Return a first column that has no name and no repeats."""
    if header not in _ROW_NAME_HEADERS:
        return None
    names = [as_text(clean(cell)) for cell in cells]
    return names if len(set(names)) == len(names) and "" not in names else None
