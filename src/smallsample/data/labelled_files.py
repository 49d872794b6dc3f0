"""Read SAS, SPSS and Stata files, whose categories are codes with value labels."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from smallsample.core.checks import require
from smallsample.data.cells import as_text
from smallsample.data.options import Reading, ReadOptions
from smallsample.data.typed import blank_missing
from smallsample.errors import DataError

PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}


def read_labelled_file(content: bytes, kind: str, options: ReadOptions) -> Reading:
    """Return the table. A column with a label for every value is a factor, in order of code."""
    frame, labels = _parse(content, kind, options)
    cautions = {}
    for name in frame.columns:
        column = frame[name]
        if pd.api.types.infer_dtype(column, skipna=True) == "string":
            column = column.str.strip()
            column = column.mask(column == "")
        elif column.dtype == object:  # Stata's integers with gaps
            column = column.infer_objects()
        column = blank_missing(column, options)
        if options.value_labels and labels.get(name):
            column, caution = _apply_labels(column, labels[name], options)
            if caution:
                cautions[name] = caution
        frame[name] = column
    return Reading(frame, cautions=cautions)


def _parse(content: bytes, kind: str, options: ReadOptions) -> tuple[pd.DataFrame, dict[str, Any]]:
    pyreadstat = require("pyreadstat", extra="io", purpose=f"Reading {PROGRAMS[kind]} files")
    reader = getattr(pyreadstat, f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"table.{kind}"
        path.write_bytes(content)
        try:
            frame, metadata = (
                reader(path) if kind == "por" else reader(path, encoding=options.encoding)
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise DataError(
                f"The {PROGRAMS[kind]} file cannot be read: {error}. It is damaged, or its text "
                f"needs {options.name('encoding')}."
            ) from error
    return frame, metadata.variable_value_labels


def _apply_labels(
    column: "pd.Series[Any]", labels: dict[Any, str], options: ReadOptions
) -> tuple["pd.Series[Any]", str | None]:
    present = set(column.dropna())
    codes = sorted(code for code in labels if code in present)
    if not codes:
        return column, None
    if len(codes) < len(present):
        return column, (
            f"Column {column.name!r} keeps its codes, as only some have labels, such as "
            f"{as_text(codes[0])} for {labels[codes[0]]!r}. If that marks a missing value, give "
            f"{options.spell('missing', [as_text(codes[0])])}."
        )
    levels = pd.Index(dict.fromkeys(labels[code] for code in codes))
    return column.map(labels).astype(pd.CategoricalDtype(levels)), None
