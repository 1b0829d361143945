"""New farms, large frames, and reading rows back."""

import numpy as np
import pandas as pd
import pytest
from simulated import FARM, GEARBOX, POWER, SIGNALS, STATOR, TIMES, TURBINES, WIND

from rotorwatch import FrameError, InvalidArgument, NotFound, Signal


def random_rows(turbines, times, signals):
    keys = pd.MultiIndex.from_product([turbines, times], names=["turbine", "time"]).to_frame(index=False)
    values = np.random.default_rng(0).random((len(keys), len(signals)), np.float32)
    return pd.concat([keys, pd.DataFrame(values, columns=signals)], axis=1)


def assert_same_rows(stored, sent):
    assert sorted(stored.columns) == sorted(sent.columns)
    assert list(stored["turbine"]) == list(sent["turbine"])
    assert (stored["time"].array == sent["time"].array).all()
    signals = sent.columns[2:]
    np.testing.assert_array_equal(stored[signals], sent[signals].to_numpy(np.float32))


def test_the_server_recognises_the_signals_of_a_new_farm(client, farm, frame):
    ingested = client.ingest(farm, frame)
    assert ingested.rows == len(frame)
    assert any("WT01" in note for note in ingested.notes)
    meanings = client.signals(farm).set_index("name")
    for signal in SIGNALS:
        assert list(meanings.loc[signal.name, ["role", "component"]]) == [signal.role, signal.component]
    assert client.ingest(farm, frame.head(5)).notes == []


def test_a_recognised_guess_is_shown(client, farm, frame, caplog):
    ingested = client.ingest(farm, frame.rename(columns={STATOR: "x17"}))
    assert any("x17" in note for note in ingested.notes)
    assert caplog.messages == ingested.notes


def test_stated_meanings_stand_and_later_columns_are_recognised(client, farm, frame):
    stated = Signal(name=GEARBOX, role="temperature", unit="°C", component="main_bearing")
    client.ingest(farm, frame.drop(columns=STATOR), signals=[stated])
    client.ingest(farm, frame)
    components = client.signals(farm).set_index("name")["component"]
    assert components[GEARBOX] == "main_bearing"
    assert components[STATOR] == "generator"


def test_a_misspelt_or_wrong_meaning_is_refused(client, farm, frame):
    with pytest.raises(FrameError, match="`signals` names 'Powr'"):
        client.ingest(farm, frame.head(), signals=[Signal(name="Powr", role="power")])
    with pytest.raises(InvalidArgument, match="powr"):
        client.ingest(farm, frame.head(), signals=[Signal(name=POWER, role="powr")])


@pytest.mark.parametrize(
    ("turbines", "rows", "signals"),
    [(1, 14_000, 320), (1_200, 2, 3), (3, 700, 2_200)],
    ids=["a turbine beyond a message", "many turbines", "a sample beyond a message"],
)
def test_a_large_frame_is_recognised_and_stored_whole(client, farm, turbines, rows, signals):
    names = [f"T{number:04}" for number in range(turbines)]
    sent = random_rows(names, TIMES[:rows], [f"s{number}" for number in range(signals)])
    assert client.ingest(farm, sent.sample(frac=1, random_state=0)).rows == len(sent)
    assert_same_rows(client.rows(farm), sent)


def test_rows_with_wrong_dates_are_counted(client, farm, frame):
    sent = frame.head(2).assign(time=pd.to_datetime(["2024-01-01", "2150-01-01"], utc=True))
    ingested = client.ingest(farm, sent, signals=SIGNALS)
    assert ingested.rows == 1
    assert ingested.stray_rows == 1
    assert "Left out 1 row dated far ahead" in ingested.notes[-1]


def test_stored_rows_are_read_whole_or_in_part(client, frame):
    assert_same_rows(client.rows(FARM), frame)
    part = client.rows(
        FARM, turbines=TURBINES[1], signals=WIND, start="2024-05-01T02:00+02:00", end="2024-05-02"
    )
    is_wanted = (frame["turbine"] == TURBINES[1]) & (frame["time"].dt.strftime("%m-%d") == "05-01")
    assert_same_rows(part, frame.loc[is_wanted, ["turbine", "time", WIND]])
    assert list(client.rows(FARM, start="2030-01-01").columns) == ["turbine", "time"]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"start": "01/02/2024"}, "`start` must be a datetime"),
        ({"end": pd.NaT}, "`end` must be a datetime"),
        ({"start": "2024-05-02", "end": "2024-05-01"}, "must come before"),
        ({"turbines": []}, "`turbines` is empty"),
    ],
)
def test_a_doubtful_choice_of_rows_is_refused(client, choice, message):
    with pytest.raises(InvalidArgument, match=message):
        client.rows(FARM, **choice)


@pytest.mark.parametrize("method", ["rows", "scores", "charts", "alarms", "versions", "catch_up", "train"])
def test_a_misspelt_farm_is_not_taken_for_an_empty_one(client, method):
    with pytest.raises(NotFound, match="simulatd"):
        getattr(client, method)("simulatd")
