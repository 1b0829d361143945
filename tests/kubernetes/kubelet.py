"""Stands in for the kubelet and for a volume provisioner, since no container runs.

A Job's pod is run for real, as a local process with a token of the pod's service account. Any other pod is
only marked as ready, and a claim as bound.
"""

import subprocess
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from control_plane import HOST, PATIENCE_SECONDS, ControlPlane, Object, Refused

NOT_FOUND = 404
POLL_SECONDS = 0.2


def path_of(plural: str, item: Object) -> str:
    return f"/api/v1/namespaces/{item['metadata']['namespace']}/{plural}/{item['metadata']['name']}"


class Kubelet:
    def __init__(self, plane: ControlPlane, binary: Path) -> None:
        self.plane = plane
        self.binary = binary
        # Everything that the Jobs have printed, keyed by namespace.
        self.logs: defaultdict[str, str] = defaultdict(str)
        # In these namespaces only Jobs are started, so that a rollout stalls.
        self.stalled: set[str] = set()
        self.stopping = threading.Event()
        self.started_jobs: set[str] = set()
        # The process of the most recently started Job, keyed by namespace.
        self.last_job: dict[str, subprocess.Popen[str]] = {}

    def run(self) -> None:
        with ThreadPoolExecutor(max_workers=16) as jobs:
            while not self.stopping.wait(POLL_SECONDS):
                self.bind_claims()
                pending = self.plane.call("GET", "/api/v1/pods?fieldSelector=status.phase%3DPending")
                for pod in pending["items"]:
                    uid = pod["metadata"]["uid"]
                    if pod["spec"]["restartPolicy"] != "Never":
                        self.mark_ready(pod)
                    elif uid not in self.started_jobs:
                        self.started_jobs.add(uid)
                        jobs.submit(self.run_job, pod)

    def set_status(self, plural: str, item: Object, status: Object) -> None:
        try:
            self.plane.call("PATCH", f"{path_of(plural, item)}/status", {"status": status})
        except Refused as refusal:
            # A rollout may have deleted the pod since it was listed.
            if refusal.status != NOT_FOUND:
                raise

    def bind_claims(self) -> None:
        for claim in self.plane.call("GET", "/api/v1/persistentvolumeclaims")["items"]:
            if claim["status"]["phase"] == "Pending":
                status = {"phase": "Bound", "capacity": claim["spec"]["resources"]["requests"]}
                self.set_status("persistentvolumeclaims", claim, status)

    def mark_ready(self, pod: Object) -> None:
        if pod["metadata"]["namespace"] not in self.stalled:
            status = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}
            self.set_status("pods", pod, status)

    def mount_service_account(self, pod: Object) -> Path:
        assert pod["spec"]["automountServiceAccountToken"]
        namespace = pod["metadata"]["namespace"]
        account = f"/api/v1/namespaces/{namespace}/serviceaccounts/{pod['spec']['serviceAccountName']}"
        token = self.plane.call("POST", f"{account}/token", {"spec": {}})["status"]["token"]
        folder = self.plane.folder / str(pod["metadata"]["uid"])
        folder.mkdir()
        (folder / "token").write_text(token)
        (folder / "namespace").write_text(namespace)
        (folder / "ca.crt").write_text(self.plane.authority_file.read_text())
        return folder

    def run_job(self, pod: Object) -> None:
        namespace = pod["metadata"]["namespace"]
        phase = "Failed"
        try:
            command = [str(self.binary), *pod["spec"]["containers"][0]["args"]]
            command.append(f"--service-account={self.mount_service_account(pod)}")
            variables = {"KUBERNETES_SERVICE_HOST": HOST, "KUBERNETES_SERVICE_PORT": str(self.plane.port)}
            with subprocess.Popen(command, env=variables, stderr=subprocess.PIPE, text=True) as child:
                self.last_job[namespace] = child
                killer = threading.Timer(PATIENCE_SECONDS, child.kill)
                killer.start()
                for line in child.stderr or []:
                    self.logs[namespace] += line
                killer.cancel()
            if child.returncode == 0:
                phase = "Succeeded"
        except (OSError, Refused, AssertionError) as error:
            self.logs[namespace] += f"the pod cannot start: {error!r}\n"
        self.set_status("pods", pod, {"phase": phase})
