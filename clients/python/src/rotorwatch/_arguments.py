"""Reading the arguments that several methods share."""

from collections.abc import Iterable
from datetime import date

import pandas as pd
from google.protobuf.timestamp_pb2 import Timestamp

from rotorwatch.errors import InvalidArgument
from rotorwatch.v1.rows_pb2 import Period

Names = str | Iterable[str]
Instant = str | date


def read_names(names: Names | None, argument: str) -> list[str]:
    """Reads one name or several. None means all, which a request expresses as an empty list."""
    if names is None:
        return []
    name_list = [names] if isinstance(names, str) else [str(name) for name in names]
    if not name_list:
        # Otherwise a caller's filter that matched nothing would promote or train every turbine.
        raise InvalidArgument(f"`{argument}` is empty; pass None for all")
    return name_list


def _read_instant(instant: Instant, argument: str) -> Timestamp:
    malformed = InvalidArgument(f"`{argument}` must be a datetime or ISO 8601 text, not {instant!r}")
    try:
        time = pd.to_datetime(str(instant), format="ISO8601", utc=True)
    except ValueError:
        raise malformed from None
    if pd.isna(time):
        raise malformed
    message = Timestamp()
    message.FromDatetime(time.to_pydatetime(warn=False))
    return message


def read_period(start: Instant | None, end: Instant | None) -> Period:
    """Builds a period from its optional bounds. A time with no zone is in UTC, as on the command line."""
    period = Period()
    if start is not None:
        # The field's name is a Python keyword, so it needs `getattr`.
        getattr(period, "from").CopyFrom(_read_instant(start, "start"))
    if end is not None:
        period.until.CopyFrom(_read_instant(end, "end"))
    if start is not None and end is not None and getattr(period, "from").seconds >= period.until.seconds:
        raise InvalidArgument(f"`start` must come before `end`, but they are {start} and {end}")
    return period
