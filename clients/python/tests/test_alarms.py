"""Listing and following alarms, and reading what they rest on."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from server import PATIENCE
from simulated import FARM, FAULT_START, GEARBOX, SIGNALS, TIMES, TRAIN_UNTIL

from rotorwatch import Cancelled, Client, DeadlineExceeded, NotFound, Unavailable, _calls
from rotorwatch.v1.detector_pb2 import SnoozeAlarmRequest
from rotorwatch.v1.detector_pb2_grpc import DetectorServiceStub
from rotorwatch.v1.feed_pb2 import FeedReport, ReportFeedRequest
from rotorwatch.v1.feed_pb2_grpc import FeedServiceStub


def snooze(server, alarm_id, hours):
    """Adds a step to an alarm, with the hours as its note."""
    request = SnoozeAlarmRequest(alarm=alarm_id, note=str(hours))
    request.until.FromSeconds(int(time.time()) + 3600 * hours)
    with Client(server.url) as operator:
        operator.stub(DetectorServiceStub).SnoozeAlarm(request, timeout=PATIENCE)


def test_the_planted_fault_is_listed(client):
    alarms = client.alarms(FARM, open_only=True)
    assert alarms[["turbine", "component", "kind", "severity", "signal"]].values.tolist() == [
        ["WT02", "gearbox", "drift", "warning", GEARBOX]
    ]
    alarm = alarms.iloc[0]
    assert FAULT_START < alarm["raised_at"] < TIMES[-1]
    assert alarm["size"] == pytest.approx(8, abs=1)
    assert alarm["peers_turbines"] == 2
    assert alarm["history"][0]["step"] == "raised"
    assert alarm["history"][0]["at"] == alarm["raised_at"]
    assert alarm[["cleared_at", "verdict", "trip_limit"]].isna().all()


def test_no_alarms_come_with_how_much_was_watched(client, caplog):
    no_alarms = client.alarms(FARM, turbine="WT01")
    assert no_alarms.empty
    assert "% of the last week's producing time" in caplog.text
    assert no_alarms.dtypes.equals(client.alarms(FARM).dtypes)


def test_a_farm_without_models_is_not_taken_for_a_quiet_one(client, farm, frame, caplog):
    client.ingest(farm, frame.head(), signals=SIGNALS)
    assert client.alarms(farm).empty
    assert "have no live model, and are not monitored: 'WT01'" in caplog.text


def test_a_failing_feed_is_reported_with_the_alarms(client, farm, frame, caplog):
    client.ingest(farm, frame.head(), signals=SIGNALS)
    report = ReportFeedRequest(farm=farm, name="nightly", report=FeedReport(problem="the share is gone"))
    client.stub(FeedServiceStub).ReportFeed(report, timeout=PATIENCE)
    client.alarms(farm)
    assert "may be missing: feed nightly is held up: the share is gone" in caplog.text


def test_scores_and_charts_show_the_fault(client, frame):
    scores = client.scores(FARM, turbines="WT02", signals=GEARBOX)
    sent = frame[(frame["turbine"] == "WT02") & (frame["time"] >= TRAIN_UNTIL)]
    assert list(scores["time"]) == list(sent["time"])
    normal = (scores["condition"] == "normal").to_numpy()
    np.testing.assert_array_equal(scores["observed"][normal], sent[GEARBOX][normal].astype(np.float32))
    assert (scores["observed"] - scores["mean"]).tail(1000).mean() == pytest.approx(8, abs=1)

    highest = client.charts(FARM).groupby(["turbine", "component"], observed=True)["level"].max()
    assert list(highest[highest >= 1].index) == [("WT02", "gearbox")]
    assert set(client.charts(FARM, components="gearbox")["component"]) == {"gearbox"}
    assert client.scores(FARM, end=TRAIN_UNTIL).empty


def test_listings_are_read_page_by_page(client, monkeypatch):
    in_one_page = client.versions(FARM)
    monkeypatch.setattr(_calls, "PAGE_SIZE", 1)
    assert len(in_one_page) == 3
    pd.testing.assert_frame_equal(client.versions(FARM), in_one_page)


def test_following_starts_at_the_first_step_and_ends_at_its_timeout(client):
    updates = client.follow_alarms(FARM, timeout=1)
    first = next(updates)
    assert first.step == "raised"
    assert first.alarm.id == client.alarms(FARM)["id"][0]
    with pytest.raises(DeadlineExceeded):
        list(updates)


def test_following_a_misspelt_farm_fails(client):
    with pytest.raises(NotFound):
        next(client.follow_alarms("simulatd", timeout=PATIENCE))


def test_closing_the_client_ends_a_follower(client):
    updates = client.follow_alarms(FARM, cursor=client.alarms(FARM).attrs["cursor"], timeout=PATIENCE)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(next, updates)
        time.sleep(0.3)
        client.close()
        assert isinstance(waiting.exception(), Cancelled)


def test_no_step_is_lost_or_repeated_over_kills_and_restarts(private_server):
    with Client(private_server.url) as client, ThreadPoolExecutor() as pool:
        alarms = client.alarms(FARM)
        updates = client.follow_alarms(FARM, cursor=alarms.attrs["cursor"], timeout=PATIENCE)
        followed = []
        for hours, stop in [
            (1, private_server.kill),
            (3, private_server.terminate),
            (5, private_server.kill),
        ]:
            reading = pool.submit(list, islice(updates, 2))
            snooze(private_server, alarms["id"][0], hours)
            stop()
            private_server.start()
            snooze(private_server, alarms["id"][0], hours + 1)
            followed += reading.result()
        assert [update.alarm.history[-1].note for update in followed] == list("123456")
        assert {update.step for update in followed} == {"snoozed"}

        resumed = client.follow_alarms(FARM, cursor=followed[3].cursor, timeout=PATIENCE)
        assert list(islice(resumed, 2)) == followed[4:]


def test_each_outage_has_its_own_limit_however_quiet_the_stream(private_server):
    with Client(private_server.url, retry_for=3) as client, ThreadPoolExecutor() as pool:
        updates = client.follow_alarms(FARM, cursor=client.alarms(FARM).attrs["cursor"], timeout=PATIENCE)
        waiting = pool.submit(next, updates)
        private_server.kill()
        private_server.start()
        time.sleep(4.5)
        assert not waiting.done()
        killed_at = time.monotonic()
        private_server.kill()
        assert isinstance(waiting.exception(), Unavailable)
        assert time.monotonic() - killed_at >= 3
