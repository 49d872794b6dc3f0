"""Read columns and text as R's Date, POSIXct and difftime, and put them on one scale."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smallsample.data.times import (
    DAY,
    SECONDS,
    is_zone,
    moments,
    parse_moment,
    seconds_of,
    stated_unit,
)
from smallsample.errors import DataError, FormulaError
from smallsample.formula.values import Array, Factor, Time, Value, as_numbers

_KINDS = ("date", "datetime", "datetime64", "timedelta", "timedelta64", "time")


def read_times(column: "pd.Series[Any]", unit: str | None = None) -> Time | None:
    """Return a column of dates, date-times or time differences; None for any other."""
    dtype, unit = column.dtype, unit or stated_unit(column)
    if dtype.kind in "fiu":
        return Time(column.to_numpy(np.float64, na_value=np.nan), unit) if unit else None
    if dtype.kind in "mM" and not isinstance(dtype, pd.ArrowDtype):
        is_point, zone = dtype.kind == "M", getattr(dtype, "tz", None)
        seconds = count_seconds((column if zone is None else column.dt.tz_convert(None)).to_numpy())
    elif dtype.kind in "mMO" and _holds_time_objects(column):
        codes, distinct = pd.factorize(column.astype(object))
        cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in distinct]
        if not cells or any(isinstance(cell, int) for cell in cells):  # NumPy's nanoseconds
            return read_times(column.astype(object).infer_objects(), unit) if cells else None
        is_point, zone = isinstance(cells[0], datetime.date), getattr(cells[0], "tzinfo", None)
        unit = "secs" if isinstance(cells[0], datetime.time) else unit
        seconds = Factor(codes, ()).spread([seconds_of(cell) for cell in cells])
    else:
        return None
    if zone is not None and is_point:
        return Time(seconds, "secs", str(zone) if is_zone(str(zone)) else "UTC")
    if unit is None and not np.nansum(seconds % DAY):
        unit = "days"
    if is_point:
        return Time(seconds, "secs", "").to("days" if unit == "days" else "secs")
    return Time(seconds, "secs").to(unit or fitting_unit(seconds))


def _holds_time_objects(column: "pd.Series[Any]") -> bool:
    if not (column.dtype == object or isinstance(column.dtype, pd.ArrowDtype)):
        return False
    if len(column) and isinstance(column.array[0], str):  # the usual case, without a pass
        return False
    return pd.api.types.infer_dtype(column.dropna().to_numpy(dtype=object)) in _KINDS


def count_seconds(times: Any) -> Array:
    """Take whole seconds and the rest apart, as a count of nanoseconds does not fit a double."""
    spans = times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
    whole = spans.astype("timedelta64[s]")
    return np.asarray(whole / np.timedelta64(1, "s") + (spans - whole) / np.timedelta64(1, "s"))


def fitting_unit(seconds: Array) -> str:
    """Choose as ``difftime`` does: the largest unit, up to days, that the shortest one fills."""
    known = np.abs(seconds[~np.isnan(seconds)])
    shortest = known.min() if known.size else 0.0
    return next((unit for unit in ("days", "hours", "mins") if shortest >= SECONDS[unit]), "secs")


def from_clock(seconds: Array, zone: str | None) -> Array:
    """Turn the readings of a zone's clocks into seconds since 1970 in UTC."""
    if not zone or zone == "UTC":
        return seconds
    local = moments(np.ravel(seconds)).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return count_seconds(local.tz_convert(None).to_numpy()).reshape(np.shape(seconds))


def read_moments(text: Factor, zone: str | None = None) -> Array:
    """Read dates that are written year first, as seconds since 1970."""
    read = {level: parse_moment(level) for level in text.used_levels()}
    for level, moment in read.items():
        if moment is None:
            raise DataError(
                f'{level!r} is not a date such as "2024-01-31"; as.Date(x, format = ) reads others'
            )
    found = [read.get(level) for level in text.levels]
    seconds = text.spread([seconds_of(one) if one else np.nan for one in found])
    has_offset = text.spread([bool(one and one.tzinfo) for one in found]) == 1
    return np.where(has_offset, seconds, from_clock(seconds, zone))


def on_scale_of(time: Time, value: Value) -> Array:
    """Return a value as numbers that can be compared with those of a time."""
    if isinstance(value, Factor) and time.zone is not None:
        seconds = read_moments(value)
        return np.floor(seconds / DAY) if time.unit == "days" else seconds
    if not isinstance(value, Time):
        return as_numbers(value)
    if value.kind != time.kind:
        raise FormulaError(
            f"it mixes {time.kind}s with {value.kind}s; "
            "convert one with as.Date, as.POSIXct or as.numeric"
        )
    return value.to(time.unit).values


def on_one_scale(values: Sequence[Value]) -> list[Array]:
    """Return the numbers of several values, in the unit of the first if that is a time."""
    first = values[0]
    return [on_scale_of(first, v) if isinstance(first, Time) else as_numbers(v) for v in values]


def like(value: Value, numbers: Array) -> Value:
    """Give a result the class of the time that it comes from, as ``min`` and ``round`` do."""
    return replace(value, values=numbers) if isinstance(value, Time) else numbers


def conform_times(value: Value, fitted: Time) -> Time:
    """Express new data in the fitted unit. A time without a zone is in the fitted zone."""
    if isinstance(value, Factor) and fitted.zone is not None:
        value = Time(read_moments(value, fitted.zone), "secs", "UTC")
    if not isinstance(value, Time) or np.isnan(value.values).all():
        return replace(fitted, values=as_numbers(value))
    if (value.zone is None) != (fitted.zone is None):
        raise DataError(f"it held {fitted.kind}s in the fitted data and now holds {value.kind}s")
    if value.zone == "" and fitted.zone:
        return replace(fitted, values=from_clock(value.to("secs").values, fitted.zone))
    return replace(fitted, values=value.to(fitted.unit).values)
