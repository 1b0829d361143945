"""Which calls are retried. A proxy simulates a network that loses responses."""

import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from server import PATIENCE
from simulated import FARM, SIGNALS

from rotorwatch import Client, DeadlineExceeded, NotFound, TrainingFailed, Unavailable
from rotorwatch.v1.registry_pb2 import ListJobsRequest
from rotorwatch.v1.registry_pb2_grpc import RegistryServiceStub


class LossyProxy(grpc.GenericRpcHandler):
    """Passes each call to the server. For a method in `failures`, it replaces the first answer with that code."""

    def __init__(self, channel):
        self.channel = channel
        self.calls = Counter()
        self.failures = {}

    def service(self, details):
        name = details.method.split("/")[-1]

        def relay(requests, context):
            self.calls[name] += 1
            try:
                for answer in self.channel.stream_stream(details.method)(requests, timeout=PATIENCE):
                    if name in self.failures:
                        context.abort(self.failures.pop(name), "the answer was lost")
                    yield answer
            except grpc.RpcError as failure:
                context.abort(failure.code(), failure.details())

        return grpc.stream_stream_rpc_method_handler(relay)


@pytest.fixture
def proxy(private_server):
    with grpc.insecure_channel(private_server.address) as channel, ThreadPoolExecutor(4) as pool:
        proxy = LossyProxy(channel)
        listener = grpc.server(pool, handlers=[proxy])
        proxy.address = f"127.0.0.1:{listener.add_insecure_port('127.0.0.1:0')}"
        listener.start()
        yield proxy
        listener.stop(0).wait()


def test_calls_that_are_safe_are_repeated_and_take_effect_once(proxy, farm, frame):
    methods = ["PutFarm", "Ingest", "ReadRows", "CreateJob", "WatchJob", "CatchUp"]
    proxy.failures = dict.fromkeys(methods, grpc.StatusCode.UNAVAILABLE)
    proxy.failures["Predict"] = grpc.StatusCode.RESOURCE_EXHAUSTED
    with Client(proxy.address) as client:
        assert client.ingest(farm, frame.head(50), signals=SIGNALS).rows == 50
        assert len(client.rows(farm)) == 50
        client.catch_up(farm)
        with pytest.raises(TrainingFailed):
            client.train(farm, progress=False)
        assert len(client.stub(RegistryServiceStub).ListJobs(ListJobsRequest(farm=farm)).jobs) == 1
        assert not client.predict(FARM, frame.head()).empty
    assert {proxy.calls[method] for method in [*methods, "Predict"]} == {2}
    # Every column's meaning was stated.
    assert proxy.calls["RecogniseSignals"] == 0


def test_a_move_is_never_repeated(proxy):
    with Client(proxy.address) as client:
        client.train(FARM, turbines="WT01", recipe="meyer-tree-single", hold=True, progress=False)
        proxy.failures["MoveModels"] = grpc.StatusCode.UNAVAILABLE
        with pytest.raises(Unavailable, match="may have been made"):
            client.promote(FARM, "WT01", force=True)
        assert proxy.calls["MoveModels"] == 1
        assert list(client.versions(FARM, turbine="WT01")["stage"]) == ["retired", "live"]


def test_a_refusal_is_not_repeated(proxy):
    with Client(proxy.address) as client, pytest.raises(NotFound):
        client.signals("simulatd")
    assert proxy.calls["GetFarm"] == 1


def test_an_outage_is_waited_out_up_to_the_limit(private_server, frame, caplog):
    private_server.kill()
    started_at = time.monotonic()
    with Client(private_server.url, retry_for=0.5) as client, pytest.raises(Unavailable, match="serve"):
        client.signals(FARM)
    assert time.monotonic() - started_at >= 0.5
    assert caplog.text.count("Trying again for up to 0.5 s") == 1

    with Client(private_server.url) as client, ThreadPoolExecutor() as pool:
        sending = pool.submit(client.ingest, FARM, frame.tail(3))
        time.sleep(0.3)
        private_server.start()
        assert sending.result().rows == 3


def test_a_server_that_hangs_meets_the_deadline(private_server):
    with Client(private_server.url, timeout=0.3) as client:
        private_server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(DeadlineExceeded, match="timeout"):
            client.signals(FARM)
