"""A real etcd, kube-apiserver and kube-controller-manager on loopback. They must be on the PATH."""

import json
import secrets
import socket
import ssl
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.client import HTTPSConnection
from pathlib import Path
from typing import Any

Object = dict[str, Any]

HOST = "127.0.0.1"
# A generous timeout, so that a test that hangs fails instead.
PATIENCE_SECONDS = 180
CONTROLLERS = [
    "deployment",
    "garbagecollector",
    "job",
    "replicaset",
    "resourcequota",
    "serviceaccount",
    "statefulset",
]


class Refused(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"{status}: {message}")
        self.status = status


def wait_until(description: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"it never came about that {description}"
        time.sleep(0.2)


@dataclass
class ControlPlane:
    folder: Path
    port: int
    admin_token: str

    @property
    def authority_file(self) -> Path:
        return self.folder / "certificates" / "apiserver.crt"

    @property
    def kubeconfig(self) -> Path:
        return self.folder / "kubeconfig"

    def call(self, method: str, path: str, body: Object | None = None) -> Object:
        answer: Object = json.loads(self.text(method, path, body))
        return answer

    def text(self, method: str, path: str, body: Object | None = None) -> str:
        context = ssl.create_default_context(cafile=self.authority_file)
        connection = HTTPSConnection(HOST, self.port, context=context, timeout=PATIENCE_SECONDS)
        headers = {
            "Authorization": f"Bearer {self.admin_token}",
            "Content-Type": "application/merge-patch+json" if method == "PATCH" else "application/json",
        }
        try:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        if response.status >= 300:
            raise Refused(response.status, text)
        return text

    def is_ready(self) -> bool:
        try:
            self.text("GET", "/readyz")
        except (OSError, Refused):
            return False
        return True

    def write_kubeconfig(self) -> None:
        cluster = {"server": f"https://{HOST}:{self.port}", "certificate-authority": str(self.authority_file)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "admin", "user": {"token": self.admin_token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
            "current-context": "test",
        }
        self.kubeconfig.write_text(json.dumps(config))
        self.kubeconfig.chmod(0o600)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]


@contextmanager
def process(folder: Path, command: list[str]) -> Iterator[None]:
    """Runs `command` in `folder`, with its log in `<program>.log`."""
    log_file = folder / f"{command[0]}.log"
    with log_file.open("w") as log, subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as child:
        try:
            yield
        finally:
            if child.poll() is not None:
                print(f"{command[0]} ended by itself:\n{log_file.read_text()[-2000:]}")
            child.kill()


@contextmanager
def control_plane(folder: Path) -> Iterator[ControlPlane]:
    api_port, etcd_port, etcd_peer_port = free_ports(3)
    plane = ControlPlane(folder, api_port, admin_token=secrets.token_hex())
    plane.write_kubeconfig()
    (folder / "tokens.csv").write_text(f"{plane.admin_token},admin,admin,system:masters\n")
    subprocess.run(["openssl", "genrsa", "-out", folder / "accounts.key"], check=True, capture_output=True)
    etcd_url = f"http://{HOST}:{etcd_port}"
    etcd_peer_url = f"http://{HOST}:{etcd_peer_port}"
    etcd = [
        "etcd",
        "--data-dir=etcd",
        "--unsafe-no-fsync",
        f"--listen-client-urls={etcd_url}",
        f"--advertise-client-urls={etcd_url}",
        f"--listen-peer-urls={etcd_peer_url}",
        f"--initial-advertise-peer-urls={etcd_peer_url}",
        f"--initial-cluster=default={etcd_peer_url}",
    ]
    api_server = [
        "kube-apiserver",
        f"--etcd-servers={etcd_url}",
        f"--bind-address={HOST}",
        f"--advertise-address={HOST}",
        f"--secure-port={api_port}",
        "--endpoint-reconciler-type=none",
        "--cert-dir=certificates",
        "--token-auth-file=tokens.csv",
        "--authorization-mode=RBAC",
        "--service-account-issuer=test",
        "--service-account-key-file=accounts.key",
        "--service-account-signing-key-file=accounts.key",
        "--service-cluster-ip-range=10.0.0.0/24",
    ]
    controller_manager = [
        "kube-controller-manager",
        f"--kubeconfig={plane.kubeconfig}",
        f"--controllers={','.join(CONTROLLERS)}",
        "--leader-elect=false",
        "--secure-port=0",
        "--kube-api-qps=200",
        "--kube-api-burst=400",
    ]
    with process(folder, etcd), process(folder, api_server):
        # The controller manager gives up if the API server is not healthy within ten seconds.
        wait_until("the API server is ready", plane.is_ready)
        with process(folder, controller_manager):
            yield plane
