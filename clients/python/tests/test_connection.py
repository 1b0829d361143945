"""Addresses, tokens, TLS, and services that run apart."""

import shutil
import subprocess
import traceback
from contextlib import ExitStack

import grpc
import pytest
from server import PATIENCE, Server, run
from simulated import FARM, SIGNALS, TARGETS

from rotorwatch import (
    Client,
    InvalidArgument,
    PermissionDenied,
    RotorwatchError,
    Unauthenticated,
    Unavailable,
    Unimplemented,
)
from rotorwatch.v1.access_pb2 import GetCallerRequest
from rotorwatch.v1.access_pb2_grpc import AccessServiceStub


@pytest.mark.parametrize("form", ["{}", "http://{}", "http://{}/"])
def test_an_address_may_have_a_scheme(server, form):
    with Client(form.format(server.address)) as client:
        assert len(client.signals(FARM)) == len(SIGNALS)


@pytest.mark.parametrize(
    "address",
    ["", "hunter2", "ftp://127.0.0.1:1", "127.0.0.1:port", "http://me:hunter2@127.0.0.1:1", "127.0.0.1:1/a"],
)
def test_a_malformed_address_is_refused_and_not_repeated(address):
    with pytest.raises(InvalidArgument, match="the address must be like") as raised:
        Client(address)
    assert "hunter2" not in str(raised.value)


@pytest.fixture(scope="module")
def server_with_tokens(tmp_path_factory):
    """A server that requires tokens, and an ingest token and a viewer token for it."""
    service_token = run("tokens", "generate").strip()
    with Server(tmp_path_factory.mktemp("guarded"), f"--service-token={service_token}") as server:
        flags = [f"--server={server.url}", f"--token={service_token}"]
        tokens = {
            role: run("tokens", "create", role, f"--role={role}", *flags) for role in ["ingest", "viewer"]
        }
        yield server, tokens


def test_a_token_allows_what_its_role_does(server_with_tokens, farm, frame):
    server, tokens = server_with_tokens
    with Client(server.url, tokens["ingest"]) as feed, Client(server.url, tokens["viewer"]) as viewer:
        assert feed.ingest(farm, frame.head(500)).rows == 500
        assert len(viewer.rows(farm)) == 500
        assert viewer.alarms(farm).empty
        with pytest.raises(PermissionDenied):
            feed.rows(farm)
        with pytest.raises(PermissionDenied):
            viewer.ingest(farm, frame.head())


def test_the_variable_is_the_default_token_also_for_raw_stubs(server_with_tokens, monkeypatch):
    server, tokens = server_with_tokens
    monkeypatch.setenv("ROTORWATCH_TOKEN", tokens["viewer"])
    with Client(server.url) as client:
        assert "viewer" in str(client.stub(AccessServiceStub).GetCaller(GetCallerRequest(), timeout=PATIENCE))
    with Client(server.url, token="") as client, pytest.raises(grpc.RpcError) as raised:
        client.stub(AccessServiceStub).GetCaller(GetCallerRequest(), timeout=PATIENCE)
    assert raised.value.code() == grpc.StatusCode.UNAUTHENTICATED


@pytest.mark.parametrize(("token", "error"), [("hunter2", Unauthenticated), ("hunter2\né", InvalidArgument)])
def test_a_wrong_token_is_refused_and_never_shown(server_with_tokens, token, error, caplog):
    server, _ = server_with_tokens
    with pytest.raises(error) as raised, Client(server.url, token) as client:
        assert "hunter" not in repr(client) + repr(vars(client))
        next(client.follow_alarms(timeout=PATIENCE))
    assert "hunter" not in "".join(traceback.format_exception(raised.value)) + caplog.text


def certificate(folder, name, *flags):
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
    command = ["openssl", "req", "-x509", "-days", "1", "-subj", f"/CN={name}", "-out", f"{name}.crt"]
    subprocess.run([*command, *key, *flags], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.crt"


def test_tls_trusts_only_the_given_authority_or_the_systems(tmp_path, frame, monkeypatch):
    authority = certificate(tmp_path, "authority")
    stranger = certificate(tmp_path, "stranger")
    names = ["-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost", "-addext", "basicConstraints=CA:FALSE"]
    certificate(tmp_path, "server", "-CA", "authority.crt", "-CAkey", "authority.key", *names)
    token = run("tokens", "generate").strip()
    tls = ["--tls-cert=server.crt", "--tls-key=server.key", "--tls-ca=authority.crt"]
    with Server(tmp_path, *tls, f"--service-token={token}") as server:
        flags = [f"--server={server.url}", f"--token={token}", f"--tls-ca={authority}"]
        identity = [f"--tls-cert={tmp_path}/server.crt", f"--tls-key={tmp_path}/server.key"]
        admin = run("tokens", "create", "admin", "--role=admin", *flags, *identity)
        for address in [f"https://{server.address}", server.address]:
            with Client(address, admin, tls_ca=authority) as client:
                assert client.ingest(FARM, frame.head(), signals=SIGNALS).rows == 5
        for scheme, tls_ca in [("https", stranger), ("https", None), ("http", None)]:
            with (
                Client(f"{scheme}://{server.address}", admin, tls_ca=tls_ca, retry_for=0) as client,
                pytest.raises(Unavailable, match="TLS"),
            ):
                client.signals(FARM)
        monkeypatch.setenv("SSL_CERT_FILE", str(authority))
        with Client(f"https://{server.address}", admin) as client:
            assert len(client.rows(FARM)) == 5


def test_an_unusable_authority_is_refused(tmp_path):
    path = tmp_path / "ca.crt"
    with pytest.raises(RotorwatchError, match="ca.crt cannot be read"):
        Client("https://127.0.0.1:1", tls_ca=path)
    path.write_text("nothing")
    with pytest.raises(RotorwatchError, match="holds no certificate"):
        Client("https://127.0.0.1:1", tls_ca=path)
    with pytest.raises(RotorwatchError, match="write https://"):
        Client("http://127.0.0.1:1", tls_ca=path)


def test_services_may_run_apart(tmp_path, trained_state, frame):
    shutil.copytree(trained_state, tmp_path / "state")
    with ExitStack() as stack:
        # The detector's address is a dummy: no call in this test makes the registry contact it.
        registry = stack.enter_context(Server(tmp_path, "--detector-url=127.0.0.1:1", service="registry"))
        registry_flag = f"--registry-url={registry.url}"
        inference = stack.enter_context(Server(tmp_path, registry_flag, service="inference"))
        inference_flag = f"--inference-url={inference.url}"
        detector = stack.enter_context(Server(tmp_path, registry_flag, inference_flag, service="detector"))
        with Client(registry.url, inference_address=inference.url, detector_address=detector.url) as client:
            assert client.ingest(FARM, frame.tail(2)).late_rows == 2
            assert len(client.predict(FARM, frame.tail(2))) == 2 * len(TARGETS)
        with Client(registry.url) as client, pytest.raises(Unimplemented, match="runs elsewhere"):
            client.rows(FARM)
