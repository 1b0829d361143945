"""Training, promoting and rolling back."""

import pytest
from server import PATIENCE, run
from simulated import FARM, SIGNALS, TRAIN_UNTIL

from rotorwatch import Aborted, Client, DeadlineExceeded, FailedPrecondition, InvalidArgument, TrainingFailed


def stages(client):
    return list(client.versions(FARM, turbine="WT01")["stage"])


def test_a_version_is_trained_promoted_and_rolled_back(private_server, frame, capsys):
    with Client(private_server.url, actor="Équipe") as client:
        training = client.train(
            FARM, turbines="WT01", fine_tune=True, hold=True, seed=3, note="a trial", timeout=PATIENCE
        )
        assert "Trained: 100%" in capsys.readouterr().err
        assert training.job.spec.reason == "a trial"
        assert training.versions[["turbine", "version", "stage", "seed"]].values.tolist() == [
            ["WT01", 2, "candidate", 3]
        ]
        assert training.versions["record_trained_until"][0] > TRAIN_UNTIL

        with pytest.raises(Aborted):
            client.promote(FARM, "WT01", if_live=7, force=True)
        changes = client.promote(FARM, "WT01", version=2, if_live=1, force=True)
        assert changes[["turbine", "deed", "by"]].values.tolist() == [["WT01", "promote", r"\xc9quipe"]]
        assert stages(client) == ["retired", "live"]
        assert set(client.predict(FARM, frame.head(), version=1)["model_version"]) == {1}

        assert "wrong anemometer" in client.roll_back(FARM, note="wrong anemometer")["detail"][0]
        assert stages(client) == ["live", "rolled_back"]
        with pytest.raises(FailedPrecondition):
            client.roll_back(FARM, "WT01")


def test_a_version_without_a_turbine_is_refused(client):
    with pytest.raises(InvalidArgument, match="name the `turbines`"):
        client.promote(FARM, version=2)


def test_a_training_that_fails_says_why(client, farm, frame, capsys):
    client.ingest(farm, frame.head(50), signals=SIGNALS)
    with pytest.raises(TrainingFailed, match="rows"):
        client.train(farm, timeout=PATIENCE, progress=False)
    assert "%|" not in capsys.readouterr().err
    with pytest.raises(InvalidArgument, match="no-such-recipe"):
        client.train(farm, recipe="no-such-recipe")


def test_a_wait_that_times_out_names_the_job_and_leaves_it_running(private_server):
    with Client(private_server.url) as client, pytest.raises(DeadlineExceeded, match="it goes on") as raised:
        client.train(FARM, force=True, timeout=0.05, progress=False)
    job_id = str(raised.value).split()[1]
    run("jobs", "cancel", job_id, f"--server={private_server.url}")
