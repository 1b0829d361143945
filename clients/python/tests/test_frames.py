"""The forms of a DataFrame that are accepted, and those that are refused."""

from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from rotorwatch import FrameError, InvalidArgument, NotFound, Signal

TIMES = pd.date_range("2024-03-01", periods=3, freq="10min", tz="UTC")
NAIVE = TIMES.tz_localize(None)
POWER = [Signal(name="power", role="power", unit="kW")]


def rows(**columns):
    return pd.DataFrame({"turbine": "7", "time": TIMES, "power": [1.5, np.nan, 3.0]} | columns)


def assert_stored(client, farm, expected):
    stored = client.rows(farm)
    assert list(stored["turbine"]) == list(expected["turbine"])
    assert list(stored["time"]) == list(expected["time"])
    np.testing.assert_array_equal(stored["power"], expected["power"])


SAME_ROWS = {
    "seconds": rows(time=TIMES.as_unit("s")),
    "milliseconds": rows(time=TIMES.as_unit("ms")),
    "microseconds": rows(time=TIMES.as_unit("us")),
    "nanoseconds": rows(time=TIMES.as_unit("ns")),
    "zoned": rows(time=TIMES.tz_convert("Asia/Kathmandu")),
    "text with offsets": rows(
        time=["2024-03-01T00:00Z", "2024-03-01 01:10+01:00", "2024-02-29T19:20:00-0500"]
    ),
    "datetime objects": rows(
        time=[
            datetime(2024, 3, 1, hours, 10 * hours, tzinfo=timezone(timedelta(hours=hours)))
            for hours in range(3)
        ]
    ),
    "categorical times": rows(time=pd.Categorical(TIMES)),
    "time as the index": rows().set_index("time"),
    "time as an unnamed index": rows().set_index("time").rename_axis(None),
    "both as the index": rows().set_index(["turbine", "time"]),
    "time as the index and a column": rows().set_index("time", drop=False),
    "an index with repeats": rows().set_axis([5, 5, 5]),
    "unsorted": rows().iloc[[2, 0, 1]],
    "integer names": rows(turbine=7),
    "float names": rows(turbine=7.0),
    "mixed names": rows(turbine=[7, "7", 7.0]),
    "categorical names": rows(turbine=pd.Categorical(["7"] * 3, categories=["unused", "7"])),
    "nullable": rows(power=pd.array([1.5, None, 3], dtype="Float64")),
    "objects": rows(power=pd.Series([Decimal("1.5"), pd.NA, 3], dtype=object)),
    "numbers as text": rows(power=pd.array(["1.5", None, "3"], dtype="string")),
    "categorical values": rows(power=pd.Categorical([1.5, None, 3])),
}


@pytest.mark.parametrize("form", SAME_ROWS)
def test_a_form_gives_the_same_rows(client, farm, form):
    untouched = SAME_ROWS[form].copy()
    ingested = client.ingest(farm, SAME_ROWS[form], signals=POWER)
    assert ingested.rows == 3
    assert not any("UTC" in note for note in ingested.notes)
    assert_stored(client, farm, rows())
    pd.testing.assert_frame_equal(SAME_ROWS[form], untouched)


@pytest.mark.parametrize("dtype", ["int8", "bool", "Int64", "boolean"])
def test_whole_numbers_and_flags_are_values(client, farm, dtype):
    client.ingest(farm, rows(power=pd.Series([1, 0, 1]).astype(dtype)), signals=POWER)
    assert_stored(client, farm, rows(power=[1, 0, 1]))


@pytest.mark.parametrize("times", [NAIVE, ["2024-03-01", "2024-03-01 00:10", "2024-03-01T00:20:00"]])
def test_naive_times_are_utc_with_a_note(client, farm, times, caplog):
    ingested = client.ingest(farm, rows(time=times), signals=POWER)
    assert "taken as UTC" in ingested.notes[0]
    assert caplog.messages == ingested.notes
    assert_stored(client, farm, rows())


def test_naive_times_are_in_the_stated_zone(client, farm):
    client.ingest(farm, rows(time=NAIVE + pd.Timedelta(hours=1)), signals=POWER, timezone="Europe/Paris")
    assert_stored(client, farm, rows())


@pytest.mark.parametrize("start", ["2024-03-31 01:50", "2024-10-27 01:50"])
def test_a_time_that_daylight_saving_makes_ambiguous_is_refused(client, farm, start):
    ambiguous = rows(time=pd.date_range(start, periods=3, freq="10min"))
    with pytest.raises(FrameError, match=r"row 1 \(and 1 more row\).*daylight saving"):
        client.ingest(farm, ambiguous, timezone="Europe/Paris")


def test_wrong_options_are_refused(client, farm):
    with pytest.raises(InvalidArgument, match="'Europe/Pariss' is not a time zone"):
        client.ingest(farm, rows(time=NAIVE), timezone="Europe/Pariss")
    with pytest.raises(InvalidArgument, match="`repeats` must be"):
        client.ingest(farm, rows(), repeats="last")


def test_a_repeated_row_is_stored_once_with_a_note(client, farm):
    ingested = client.ingest(farm, rows().iloc[[0, 1, 2, 1]], signals=POWER)
    assert "Left out 1 row" in ingested.notes[0]
    assert_stored(client, farm, rows())


def test_the_last_of_conflicting_rows_is_kept_on_request(client, farm):
    conflicting = pd.concat([rows(power=[7, 8, 9]), rows()])
    ingested = client.ingest(farm, conflicting, signals=POWER, repeats="keep_last")
    assert "Left out 3 rows" in ingested.notes[0]
    assert_stored(client, farm, rows())


REFUSED = {
    "no time": (rows().rename(columns={"time": "Time"}), r"no column 'time'.*'Time'"),
    "no turbine": (rows().drop(columns="turbine"), "no column 'turbine'"),
    "no signal": (rows().drop(columns="power"), "no column but"),
    "no columns": (pd.DataFrame(), "no column 'turbine'"),
    "no frame": ({"turbine": ["7"]}, "not a dict"),
    "a name twice": (pd.concat([rows(), rows()["power"]], axis=1), "several columns are named 'power'"),
    "a number as a name": (rows().rename(columns={"power": 12}), "column 2 is named 12"),
    "NaT": (rows(time=[TIMES[0], pd.NaT, TIMES[2]]), "column 'time', row 1: NaT"),
    "off the grid": (rows(time=TIMES + pd.to_timedelta([0, 0, 5], "min")), "row 2.*ten-minute grid"),
    "off by a nanosecond": (rows(time=TIMES + pd.to_timedelta([0, 1, 0], "ns")), "row 1.*ten-minute grid"),
    "epochs": (rows(time=[0, 600, 1200]), "column 'time' holds numbers"),
    "day or month first": (rows(time=["2024-03-01", "02/03/2024", "2024-03-03"]), "row 1: '02/03/2024'.*ISO"),
    "some offsets": (rows(time=["2024-03-01T00:00Z", "2024-03-01", "2024-03-02T00:00Z"]), "row 1.*no offset"),
    "a missing turbine": (rows(turbine=["7", "7", None]), "column 'turbine', row 2"),
    "a blank turbine": (rows(turbine=["7", " ", "7"]), "column 'turbine', row 1"),
    "lists as turbines": (rows(turbine=[[7]] * 3), "column 'turbine' must hold single values"),
    "text": (rows(state=["1", "Running", None]), "column 'state', row 1: 'Running' is not a number"),
    "lists": (rows(state=[[1], [2], [3]]), "column 'state', row 0"),
    "dates as values": (rows(logged=TIMES), "column 'logged' holds datetime64"),
    "complex values": (rows(power=[1j, 2, 3]), "column 'power' holds complex"),
    "infinity": (rows(power=[1, 2, -np.inf]), "column 'power', row 2: -inf is infinite"),
    "overflow": (rows(power=[1e39, 2, 3]), "column 'power', row 0.*too large"),
    "a conflict": (rows(time=TIMES[[0, 1, 0]]), "column 'power', rows 0 and 2: turbine 7 has two values"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_named_and_nothing_is_stored(client, farm, fault):
    faulty, message = REFUSED[fault]
    with pytest.raises(FrameError, match=message):
        client.ingest(farm, faulty, signals=POWER)
    with pytest.raises(NotFound):
        client.signals(farm)


def test_an_empty_frame_sends_nothing_and_says_so(client, farm):
    ingested = client.ingest(farm, pd.DataFrame(columns=["turbine", "time", "power"]))
    assert ingested.rows == 0
    assert ingested.notes == ["The frame has no rows, so nothing was sent."]
