"""Split text into rows of cells, finding the separator where it is not given."""

import csv
import re
from collections import Counter
from collections.abc import Iterable

from smallsample.data.cells import Row, is_number
from smallsample.data.options import ReadOptions
from smallsample.errors import DataError

_SEPARATORS = "\t;,| "  # in order of preference; a space stands for any run of blanks
_SAMPLE_LINES = 200
_END = "end of file"


def split_rows(text: str, options: ReadOptions) -> tuple[list[Row], str]:
    """Return the rows, numbered by the line on which each starts, and the separator."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    for number in options.skip_rows:
        if number <= len(lines):
            lines[number - 1] = ""
    start = min((options.header_row or 1) - 1, len(lines))
    separator = options.separator or (declared[1] if declared else _find_separator(lines[start:]))
    if re.search(rf'\\"(?![{re.escape(separator)}\n]|\Z)', text):  # write.table's escaped quotes
        lines = [line.replace('\\"', '""') for line in lines]
    *rows, (last, cells) = _parse([*lines[start:], _END.replace(separator, "")], separator, start)
    if last != len(lines) + 1 or len(cells) != 1:
        raise DataError(f"Row {last} opens a quotation mark that is never closed.")
    return rows, separator


def _parse(lines: Iterable[str], separator: str, lines_before: int = 0) -> list[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    number = lines_before + 1
    try:
        for cells in reader:
            rows.append((number, [*cells]))
            number = lines_before + reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Row {number} has a cell of over {csv.field_size_limit():,} characters. "
            "Look for a quotation mark that is never closed."
        ) from error
    return rows


def _find_separator(lines: list[str]) -> str:
    sample = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
    sample = [line for line in sample if not line.startswith(("#", "```"))] or sample
    return max(_SEPARATORS, key=lambda separator: _merit(sample, separator))


def _merit(lines: list[str], separator: str) -> float:
    """Score a separator: the right one gives rows of one width, with no other in the cells."""
    try:
        rows = [cells for _, cells in _parse(lines, separator)]
    except DataError:
        return 0.0
    widths = Counter(len(cells) for cells in reversed(rows))
    width, regular = widths.most_common(1)[0] if rows else (1, 0)
    if width == 1:
        return 0.0
    if len(rows[0]) == width - 1:
        if width == 2 and separator == "," and all(is_number(line.strip()) for line in lines[1:]):
            return 0.0  # one column of decimal commas
        regular += 1  # write.table puts no name above the row names
    cells = [str(cell).strip() for row in rows for cell in row]
    tidy = sum(
        not re.search(r'[,;\t|"]', cell) or (is_number(cell) and not cell.endswith(","))
        for cell in cells
    )
    return regular / len(rows) + tidy / len(cells)
