"""The quick way through a column of numbers that a program wrote, about which there is no doubt."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smallsample.data.cells import MISSING, Cell, clean, parse_number, proven_mark
from smallsample.data.options import ReadOptions

_PLAIN = re.compile(r"[0-9.eE+ -]*")
_SAMPLE = 100
_LARGEST_EXACT_INTEGER = 2**53


def plain_numbers(cells: Sequence[Cell], options: ReadOptions) -> NDArray[Any] | None:
    """Return a column of whole numbers or proven decimal points; None if it needs a closer look."""
    if any(parse_number(mark, ".") is not None for mark in options.missing):
        return None
    present = [cell for cell in cells if cell not in MISSING]
    text = "".join(map(str, present))
    if not _PLAIN.fullmatch(text):
        return None
    if "." in text:
        proven = any(proven_mark(clean(cell)) for cell in present[:_SAMPLE])
        if options.decimal == "," or not proven:
            return None
    try:
        values = np.array([np.nan if cell in MISSING else float(cell) for cell in cells])
    except ValueError:
        return None
    return narrow(values) if np.isfinite(values).any() and not np.isinf(values).any() else None


def narrow(values: NDArray[Any]) -> NDArray[Any]:
    """Return whole numbers without gaps as integers, and any others as they are."""
    whole = (np.abs(values) < _LARGEST_EXACT_INTEGER).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values
