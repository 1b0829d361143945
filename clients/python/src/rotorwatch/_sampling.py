"""Choosing the rows from which the server recognises what columns mean."""

from collections.abc import Sequence

import numpy as np

from rotorwatch._frames import TurbineTable
from rotorwatch._packing import name_bytes, row_bytes

# The server reads up to 32 whole days of three turbines to recognise signals.
_SAMPLE_TURBINES = 3
_SAMPLE_DAYS = 32
_SAMPLE_BYTES = 12 << 20
_DAY_SECONDS = 86_400
_DAY_ROWS = 144


def sample(tables: Sequence[TurbineTable]) -> list[TurbineTable]:
    """Whole days from all over the frame, of the turbines with the most values. They fit in one message."""
    fullest_first = sorted(tables, key=lambda table: -np.count_nonzero(~np.isnan(table.values)))
    # Names may take half of the message.
    affordable_turbines = max(_SAMPLE_BYTES // 2 // name_bytes(fullest_first[0]), 1)
    chosen = fullest_first[: min(_SAMPLE_TURBINES, affordable_turbines)]
    return [_sample_days(table, _SAMPLE_BYTES // len(chosen)) for table in chosen]


def _sample_days(table: TurbineTable, most_bytes: int) -> TurbineTable:
    most_rows = max((most_bytes - name_bytes(table)) // row_bytes(table), 1)
    row_days = table.times // _DAY_SECONDS
    days = np.unique(row_days)
    day_count = min(_SAMPLE_DAYS, len(days), max(most_rows // _DAY_ROWS, 1))
    chosen_days = days[np.linspace(0, len(days) - 1, day_count).round().astype(int)]
    return table.take(np.flatnonzero(np.isin(row_days, chosen_days))[:most_rows])
