"""Predictions, which are the same to the bit however the rows are split."""

import numpy as np
import pandas as pd
import pytest
from server import run
from simulated import FARM, GEARBOX, TARGETS, TIMES, TRAIN_UNTIL, TURBINES, WIND

from rotorwatch import FrameError, InvalidArgument, NotFound, _predict


def in_order(predictions):
    named = predictions.astype({"turbine": str, "signal": str, "condition": str})
    return named.sort_values(["turbine", "signal", "time"]).reset_index(drop=True)


def assert_same(actual, expected):
    pd.testing.assert_frame_equal(in_order(actual), in_order(expected), check_exact=True)


@pytest.fixture
def week(frame):
    return frame[frame["time"].between(TRAIN_UNTIL, TRAIN_UNTIL + pd.Timedelta(days=7))]


def test_a_frame_beyond_one_call_is_predicted_as_the_command_line_does(client, server, frame, tmp_path):
    assert len(TIMES) > _predict.MAX_ROWS
    frame.to_csv(tmp_path / "rows.csv", index=False)
    output = tmp_path / "predicted.csv"
    run("predict", tmp_path / "rows.csv", f"--farm={FARM}", f"--output={output}", f"--server={server.url}")
    expected = pd.read_csv(output, dtype=dict.fromkeys(["observed", "mean", "std"], np.float32))
    expected["time"] = pd.to_datetime(expected["time"]).dt.as_unit("ns")

    predictions = client.predict(FARM, frame)
    assert len(predictions) == len(frame) * len(TARGETS)
    assert set(predictions["model_version"]) == {1}
    assert len(expected) > len(frame)
    assert_same(predictions.dropna(subset="mean")[expected.columns], expected)


def test_splitting_changes_nothing(client, week, monkeypatch):
    unsplit = client.predict(FARM, week)
    monkeypatch.setattr(_predict, "MAX_ROWS", 97)
    assert_same(client.predict(FARM, week.sample(frac=1, random_state=0)), unsplit)


def test_the_carry_over_joins_calls(client, week):
    days = [rows for _, rows in week.groupby(week["time"].dt.day)]
    unsplit = client.predict(FARM, week)
    carry = {}
    assert_same(pd.concat(client.predict(FARM, day, carry=carry) for day in days), unsplit)
    assert sorted(carry) == TURBINES
    without_carry = pd.concat(client.predict(FARM, day) for day in days)
    assert not in_order(without_carry)["mean"].equals(in_order(unsplit)["mean"])


def test_a_call_that_fails_leaves_the_carry_over(client, week):
    # The server refuses the last turbine's row, after it has answered for the others.
    far_ahead = week.tail(1).assign(time=pd.Timestamp("2250-01-01", tz="UTC"))
    carry = {}
    with pytest.raises(InvalidArgument, match="outside the years"):
        client.predict(FARM, pd.concat([week, far_ahead]), carry=carry)
    assert carry == {}


def test_a_row_that_cannot_be_predicted_is_kept_with_its_reason(client, week):
    rows = week.head(3).copy()
    rows.loc[rows.index[1], WIND] = np.nan
    unpredicted = client.predict(FARM, rows).query("condition == 'missing'")
    assert list(unpredicted["time"]) == [rows["time"].iloc[1]] * len(TARGETS)
    assert unpredicted["mean"].isna().all()


def test_a_missing_target_is_noted_and_other_columns_are_ignored(client, week, caplog):
    predictions = client.predict(FARM, week.drop(columns=GEARBOX).assign(state="Running"))
    assert GEARBOX in caplog.text
    gearbox = predictions[predictions["signal"] == GEARBOX]
    assert gearbox["observed"].isna().all()
    assert gearbox["mean"].notna().any()


def test_a_missing_input_is_named(client, week, caplog):
    predictions = client.predict(FARM, week.drop(columns=WIND))
    assert WIND in caplog.text
    assert set(predictions["condition"]) == {"missing", "stopped"}


def test_an_empty_frame_gives_the_same_columns(client, week):
    empty = client.predict(FARM, week.head(0))
    assert empty.empty
    assert empty.dtypes.astype(str).equals(client.predict(FARM, week.head(1)).dtypes.astype(str))


def test_faults_are_named(client, week):
    with pytest.raises(NotFound, match="WT09"):
        client.predict(FARM, week.head().assign(turbine="WT09"))
    with pytest.raises(NotFound, match="version 9"):
        client.predict(FARM, week, version=9)
    with pytest.raises(FrameError, match="'calm' is not a number"):
        client.predict(FARM, week.assign(**{WIND: "calm"}))
