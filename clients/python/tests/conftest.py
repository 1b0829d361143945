import os
import shutil

import pytest
from server import PATIENCE, Server
from simulated import FARM, SIGNALS, TRAIN_UNTIL, simulate

from rotorwatch import Client


@pytest.fixture(scope="session", autouse=True)
def without_the_users_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("ROTORWATCH_", "AWS_")):
                patch.delenv(name)
        for name in ["no_grpc_proxy", "NO_PROXY"]:
            patch.setenv(name, "127.0.0.1,localhost")
        yield


@pytest.fixture(scope="session")
def frame():
    return simulate()


@pytest.fixture(scope="session")
def trained_state(tmp_path_factory, frame):
    """The state of a stopped server, whose simulated farm has been trained and monitored."""
    folder = tmp_path_factory.mktemp("trained")
    with Server(folder) as server, Client(server.url) as client:
        client.ingest(FARM, frame, signals=SIGNALS)
        client.train(FARM, end=TRAIN_UNTIL, timeout=PATIENCE, progress=False)
        client.catch_up(FARM, timeout=PATIENCE, progress=False)
        server.terminate()
    return folder / "state"


@pytest.fixture(scope="session")
def server(tmp_path_factory, trained_state):
    """A server that the tests share. They may add farms to it, but must not change the simulated one."""
    folder = tmp_path_factory.mktemp("shared")
    shutil.copytree(trained_state, folder / "state")
    with Server(folder) as server:
        yield server


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture
def private_server(tmp_path, trained_state):
    """A server with the simulated farm, which one test may change or kill."""
    shutil.copytree(trained_state, tmp_path / "state")
    with Server(tmp_path) as server:
        yield server


@pytest.fixture
def farm(request):
    """The name of a farm that does not exist yet."""
    return request.node.name[-80:]
