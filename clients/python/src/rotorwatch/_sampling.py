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
    """Samples whole days across the frame, from the turbines with the most values, to fit one message."""
    fullest_first = sorted(tables, key=lambda table: -np.count_nonzero(~np.isnan(table.values)))
    # The names of the turbines and signals may take at most half of the message.
    max_turbines = max(_SAMPLE_BYTES // 2 // name_bytes(fullest_first[0]), 1)
    chosen_tables = fullest_first[: min(_SAMPLE_TURBINES, max_turbines)]
    return [_sample_days(table, _SAMPLE_BYTES // len(chosen_tables)) for table in chosen_tables]


def _sample_days(table: TurbineTable, max_bytes: int) -> TurbineTable:
    max_rows = max((max_bytes - name_bytes(table)) // row_bytes(table), 1)
    row_days = table.times // _DAY_SECONDS
    days = np.unique(row_days)
    day_count = min(_SAMPLE_DAYS, len(days), max(max_rows // _DAY_ROWS, 1))
    chosen_days = days[np.linspace(0, len(days) - 1, day_count).round().astype(int)]
    return table.take(np.flatnonzero(np.isin(row_days, chosen_days))[:max_rows])
