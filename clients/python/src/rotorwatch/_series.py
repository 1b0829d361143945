"""Turning time series into DataFrames: rows, forecasts and control charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from rotorwatch._records import enum_word
from rotorwatch.v1.detector_pb2 import ReadScoresResponse
from rotorwatch.v1.forecast_pb2 import Condition, Forecast
from rotorwatch.v1.rows_pb2 import TurbineRows


def _joined(pieces: Sequence[Any], dtype: DTypeLike) -> NDArray[Any]:
    return np.concatenate([np.empty(0, dtype), *(np.asarray(piece, dtype) for piece in pieces)])


def _times(pieces: Sequence[Any]) -> pd.DatetimeIndex:
    instants = _joined(pieces, np.int64).astype("datetime64[s]").astype("datetime64[ns]")
    return pd.DatetimeIndex(instants).tz_localize("UTC")


def _repeated(names: Sequence[str], counts: Sequence[int]) -> "pd.Categorical[Any]":
    return pd.Categorical(pd.Index(names)).repeat(np.asarray(counts, np.intp))


def _conditions(pieces: Sequence[NDArray[np.int32]]) -> "pd.Categorical[Any]":
    numbers = _joined(pieces, np.int32)
    highest = max(int(numbers.max(initial=0)), *Condition.values())
    words = [enum_word(Condition.DESCRIPTOR, number) for number in range(1, highest + 1)]
    # The unset condition, 0, becomes -1, which stands for a missing value.
    return pd.Categorical.from_codes(numbers - 1, pd.Index(words))


def forecast_frame(forecasts: Sequence[tuple[str, Forecast]]) -> pd.DataFrame:
    """Returns rows sorted by turbine, signal and time. Each turbine's forecasts must be in time order."""
    turbines = []
    traces = []
    times = []
    conditions = []
    for turbine, forecast in forecasts:
        signal_count = len(forecast.signals)
        turbines += [turbine] * signal_count
        traces += list(forecast.signals)
        times += [np.asarray(forecast.times, np.int64)] * signal_count
        conditions += [np.asarray(forecast.conditions, np.int32)] * signal_count
    lengths = [len(piece) for piece in times]
    columns = {
        "turbine": _repeated(turbines, lengths),
        "time": _times(times),
        "signal": _repeated([trace.signal for trace in traces], lengths),
        "observed": _joined([trace.observed for trace in traces], np.float32),
        "mean": _joined([trace.mean for trace in traces], np.float32),
        "std": _joined([trace.std for trace in traces], np.float32),
        "trained_std": _joined([trace.trained_std for trace in traces], np.float32),
        "condition": _conditions(conditions),
    }
    return pd.DataFrame(columns).sort_values(["turbine", "signal"], kind="stable", ignore_index=True)


def chart_frame(scores: Sequence[ReadScoresResponse]) -> pd.DataFrame:
    """Returns rows sorted by turbine, component and time."""
    turbines = []
    charts = []
    times = []
    for piece in scores:
        turbines += [piece.turbine] * len(piece.charts)
        charts += list(piece.charts)
        times += [np.asarray(piece.forecast.times, np.int64)] * len(piece.charts)
    lengths = [len(piece) for piece in times]
    columns = {
        "turbine": _repeated(turbines, lengths),
        "time": _times(times),
        "component": _repeated([chart.component for chart in charts], lengths),
        "level": _joined([chart.levels for chart in charts], np.float32),
    }
    return pd.DataFrame(columns).sort_values(["turbine", "component"], kind="stable", ignore_index=True)


def rows_frame(pieces: Sequence[TurbineRows]) -> pd.DataFrame:
    """Returns rows sorted by turbine and time, with a column for each signal."""
    lengths = [len(piece.rows.times) for piece in pieces]
    keys = {
        "turbine": _repeated([piece.turbine for piece in pieces], lengths),
        "time": _times([piece.rows.times for piece in pieces]),
    }
    signals: dict[str, NDArray[np.float32]] = {}
    first_row = 0
    for piece, length in zip(pieces, lengths):
        for column in piece.rows.columns:
            if column.signal not in signals:
                signals[column.signal] = np.full(sum(lengths), np.nan, np.float32)
            signals[column.signal][first_row : first_row + length] = np.asarray(column.values, np.float32)
        first_row += length
    frame = pd.concat([pd.DataFrame(keys), pd.DataFrame(signals)], axis="columns")
    return frame.sort_values("turbine", kind="stable", ignore_index=True)
