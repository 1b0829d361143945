"""Checking a DataFrame, and sorting it into each turbine's rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._columns import Zone, read_times, read_turbines, read_values
from rotorwatch._notes import Notes, counted, listed
from rotorwatch.errors import FrameError, InvalidArgument

Repeats = Literal["refuse", "keep_last"]

_KEYS = ("turbine", "time")


@dataclass(frozen=True)
class TurbineTable:
    """One turbine's rows, in the order of time."""

    turbine: str
    times: NDArray[np.int64]
    """The start of each row's interval, in Unix seconds."""
    signals: Sequence[str]
    values: NDArray[np.float32]
    """The values, indexed by signal and then by time."""

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: slice | NDArray[np.intp]) -> "TurbineTable":
        return TurbineTable(self.turbine, self.times[rows], self.signals, self.values[:, rows])

    def split(self, max_rows: int) -> list["TurbineTable"]:
        return [self.take(slice(first, first + max_rows)) for first in range(0, len(self), max_rows)]


def _with_keys_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Moves the turbine and the time out of the index, if they are there and not among the columns."""
    levels = [key for key in _KEYS if key in frame.index.names and key not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    if "time" not in frame.columns and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time").reset_index()
    return frame


def _check_names(columns: "pd.Index[str]") -> None:
    for position, name in enumerate(columns):
        if not isinstance(name, str) or not name.strip():
            raise FrameError(f"column {position} is named {name!r}, but a name must be text; rename it")
    if columns.has_duplicates:
        repeated_names = columns[columns.duplicated()].unique()
        raise FrameError(f"several columns are named {listed(repeated_names)}; rename or drop one")


class InputFrame:
    """A DataFrame with the columns `turbine` and `time`, and one for each signal. It is never changed."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise FrameError(f"the rows must be a pandas DataFrame, not a {type(frame).__name__}")
        _check_names(frame.columns)
        self._frame = _with_keys_as_columns(frame)
        for key in _KEYS:
            if key not in self._frame.columns:
                raise FrameError(
                    f"the frame has no column {key!r}; add it, or rename one of [{listed(frame.columns)}]"
                )
        self.signals = [name for name in self._frame.columns if name not in _KEYS]
        self._turbine_codes, self.turbines = read_turbines(self._frame["turbine"])

    def by_turbine(
        self, signals: Sequence[str], timezone: Zone | None, repeats: Repeats, notes: Notes
    ) -> list[TurbineTable]:
        """Checks the times and the values of `signals`, and returns each turbine's rows."""
        if repeats not in ("refuse", "keep_last"):
            raise InvalidArgument(f"`repeats` must be 'refuse' or 'keep_last', not {repeats!r}")
        if not self.turbines:
            return []
        times = read_times(self._frame["time"], timezone, notes)
        # The sort is stable, so rows of one turbine and time stay in the frame's order.
        order = np.lexsort((times, self._turbine_codes))
        is_repeated = (np.diff(times[order]) == 0) & (np.diff(self._turbine_codes[order]) == 0)
        earlier_rows = order[:-1][is_repeated]
        later_rows = order[1:][is_repeated]
        kept_rows = order[np.append(~is_repeated, True)]

        values = np.empty((len(signals), len(kept_rows)), dtype=np.float32)
        for position, signal in enumerate(signals):
            column = read_values(self._frame[signal])
            if repeats == "refuse":
                self._refuse_conflicts(signal, column, earlier_rows, later_rows)
            values[position] = column[kept_rows]
        if len(earlier_rows) > 0:
            notes.add(
                f"Left out {counted(len(earlier_rows), 'row')} whose turbine and time come again later "
                f"in the frame, first row {earlier_rows.min()}."
            )

        kept_times = times[kept_rows]
        bounds = np.searchsorted(self._turbine_codes[kept_rows], np.arange(len(self.turbines) + 1))
        return [
            TurbineTable(turbine, kept_times[start:end], signals, values[:, start:end])
            for turbine, start, end in zip(self.turbines, bounds, bounds[1:])
        ]

    def _refuse_conflicts(
        self,
        signal: str,
        column: NDArray[np.float32],
        earlier_rows: NDArray[np.intp],
        later_rows: NDArray[np.intp],
    ) -> None:
        is_same = np.isclose(column[earlier_rows], column[later_rows], rtol=0, atol=0, equal_nan=True)
        if is_same.all():
            return
        conflict = np.flatnonzero(~is_same)[0]
        row = int(earlier_rows[conflict])
        turbine = self.turbines[self._turbine_codes[row]]
        raise FrameError(
            f"column {signal!r}, rows {row} and {later_rows[conflict]}: turbine {turbine} has two values at "
            f"{self._frame['time'].iloc[row]}; check the time zone, or pass repeats='keep_last'"
        )
