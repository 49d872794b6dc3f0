"""Apply the reading options to tables from R, SAS, SPSS and Stata, whose columns have types."""

from dataclasses import replace
from typing import Any

import pandas as pd

from smallsample.data.cells import as_text, is_number, parse_number
from smallsample.data.names import find_columns
from smallsample.data.options import Reading, ReadOptions


def blank_missing(column: "pd.Series[Any]", options: ReadOptions) -> "pd.Series[Any]":
    """Return the column with the user's own marks for a missing value made missing."""
    if not options.missing or pd.api.types.is_bool_dtype(column):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(column.cat.categories.intersection([*options.missing]))
    if pd.api.types.is_numeric_dtype(column):
        return column.mask(column.isin([parse_number(word, ".") for word in options.missing]))
    return column.mask(column.isin(options.missing))


def settle_text(reading: Reading, options: ReadOptions) -> Reading:
    """Make text of the columns that are asked for, and warn of numbers stored as text."""
    frame, cautions = reading.frame.copy(deep=False), dict(reading.cautions)
    as_written = find_columns(options.text, list(frame.columns))
    for name in frame.columns:
        column = frame[name] = blank_missing(frame[name], options)
        if name in as_written and pd.api.types.is_numeric_dtype(column):
            frame[name] = column.map(as_text, na_action="ignore")
        elif name not in as_written and _holds_numbers_as_text(column):
            cautions[name] = (
                f"Column {name!r} holds numbers, but the file stores it as text, so a model takes "
                f"it as a factor. {options.spell('text', [name])} confirms that."
            )
    return replace(reading, frame=frame, cautions=cautions)


def _holds_numbers_as_text(column: "pd.Series[Any]") -> bool:
    if pd.api.types.infer_dtype(column, skipna=True) != "string":
        return False
    values = column.dropna().unique()
    return 2 * sum(is_number(value.strip()) for value in values) > len(values)
