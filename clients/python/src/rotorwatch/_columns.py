"""Reading a DataFrame's columns as turbines, times and values. Errors name the row by its position."""

import re
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._notes import Notes, counted
from rotorwatch.errors import FrameError, InvalidArgument

Zone = str | tzinfo

_ROW_SECONDS = 600
# NumPy's `dtype.kind` codes for datetimes, timedeltas and complex numbers.
_UNUSABLE_KINDS = "Mmc"
# NumPy's `dtype.kind` codes for booleans, signed and unsigned integers, and floats.
_NUMERIC_KINDS = "biuf"
# A UTC offset can only follow a time of day, which distinguishes its minus sign from a date's hyphens.
_HAS_OFFSET = re.compile(r"\d[T ]\d.*[Z+-]")


def _refuse(column: "pd.Series[Any]", is_wrong: NDArray[np.bool_], problem: str) -> None:
    """Raises a `FrameError` that names the first wrong row. Does nothing if no row is wrong."""
    rows = np.flatnonzero(is_wrong)
    if len(rows) == 0:
        return
    value = column.iloc[int(rows[0])]
    shown = repr(value[:60]) if isinstance(value, str) else str(value)[:60]
    more_rows = f" (and {counted(len(rows) - 1, 'more row')})" if len(rows) > 1 else ""
    raise FrameError(f"column {column.name!r}, row {rows[0]}{more_rows}: {shown} {problem}")


def _distinct_values(column: "pd.Series[Any]") -> tuple[NDArray[np.intp], list[Any]]:
    """Returns each row's index into the column's distinct values, and the list of those values."""
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise FrameError(f"column {column.name!r} must hold single values: {error}") from None
    return codes, list(values)


def _turbine_name(value: object) -> str:
    # pandas turns integers into floats once their column has had a missing value, so 7.0 means "7".
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def read_turbines(column: "pd.Series[Any]") -> tuple[NDArray[np.intp], list[str]]:
    """Returns each row's index into the sorted turbine names, and the list of those names."""
    problem = "is not a turbine's name; fill it in, or drop the row"
    _refuse(column, column.isna().to_numpy(), problem)
    codes, values = _distinct_values(column)
    spellings = [_turbine_name(value) for value in values]
    is_unusable = [
        not spelling.strip() or isinstance(value, bytes) for value, spelling in zip(values, spellings)
    ]
    _refuse(column, np.array(is_unusable, dtype=bool)[codes], problem)
    # The number 7 and the text "7" are one turbine.
    names, positions = np.unique(np.array(spellings, dtype=object), return_inverse=True)
    return positions[codes], list(names)


def _parse_times(column: "pd.Series[Any]") -> pd.DatetimeIndex:
    """Parses ISO 8601 text, or objects that print as such. In other formats, day and month are ambiguous."""
    codes, values = _distinct_values(column)
    texts = [str(value).strip() for value in values]
    times = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")[codes]
    _refuse(
        column,
        np.asarray(times.isna()),
        "is not an ISO 8601 time; convert the column with pandas.to_datetime",
    )
    has_offset = np.array([_HAS_OFFSET.search(text) is not None for text in texts], dtype=bool)[codes]
    if not has_offset.any():
        return times.tz_localize(None)
    _refuse(column, ~has_offset, "has no offset from UTC, though other rows have one")
    return times


def _localise(column: "pd.Series[Any]", times: pd.DatetimeIndex, timezone: Zone) -> pd.DatetimeIndex:
    try:
        zoned_times = times.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    except (KeyError, TypeError, ValueError):
        raise InvalidArgument(f"{timezone!r} is not a time zone, such as 'Europe/Paris'") from None
    problem = f"is skipped or repeated by daylight saving in {timezone}; settle it with Series.dt.tz_localize"
    _refuse(column, np.asarray(zoned_times.isna()), problem)
    return zoned_times


def read_times(column: "pd.Series[Any]", timezone: Zone | None, notes: Notes) -> NDArray[np.int64]:
    """Returns the column's times in Unix seconds. They must lie on the ten-minute grid."""
    _refuse(column, column.isna().to_numpy(), "is not a time; fill it in, or drop the row")
    if pd.api.types.is_numeric_dtype(column.dtype):
        raise FrameError(
            f"column {column.name!r} holds numbers, whose unit is not known; "
            "convert it with pandas.to_datetime(..., unit='s', utc=True)"
        )
    is_native = isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind == "M"
    times = pd.DatetimeIndex(column) if is_native else _parse_times(column)
    if times.tz is None and timezone is None:
        notes.add("The times have no zone, and are taken as UTC. Pass `timezone` to say what they are.")
    elif times.tz is None and timezone is not None:
        times = _localise(column, times, timezone)
    if times.tz is not None:
        times = times.tz_convert(None)

    instants = times.to_numpy()
    whole_seconds = instants.astype("datetime64[s]")
    seconds = whole_seconds.astype(np.int64)
    is_off_grid = (whole_seconds != instants) | (seconds % _ROW_SECONDS != 0)
    _refuse(column, is_off_grid, "is not on the ten-minute grid of UTC; resample the rows to '10min' first")
    return seconds


def read_values(column: "pd.Series[Any]") -> NDArray[np.float32]:
    """Returns a signal's values, with NaN for those that are missing."""
    numbers = column
    if column.dtype.kind in _UNUSABLE_KINDS:
        raise FrameError(f"column {column.name!r} holds {column.dtype}, not a signal's numbers; drop it")
    if column.dtype.kind not in _NUMERIC_KINDS:
        cells = column.astype(object)
        numbers = pd.to_numeric(cells.where(column.notna(), np.nan), errors="coerce")
        is_text = (numbers.isna() & column.notna()).to_numpy()
        _refuse(column, is_text, "is not a number; drop the column, or convert it with pandas.to_numeric")
        if numbers.dtype.kind == "c":
            raise FrameError(f"column {column.name!r} holds complex numbers; drop it")
    with np.errstate(over="ignore"):
        if isinstance(numbers.dtype, np.dtype):
            values = numbers.to_numpy(dtype=np.float32)
        else:
            values = numbers.to_numpy(dtype=np.float32, na_value=np.nan)
    _refuse(column, np.isinf(values), "is infinite, or too large for a 32-bit float; replace it with NaN")
    return values
