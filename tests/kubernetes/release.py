"""One Helm release, in a namespace of its own."""

import base64
import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from control_plane import PATIENCE_SECONDS, Object, wait_until
from kubelet import Kubelet

CHART = Path(__file__).parents[2] / "helm"
# The chart as the first release shipped it.
FIRST_CHART = Path(__file__).parent / "first-chart.tgz"
APPS_GROUP_RESOURCES = {"deployments", "statefulsets"}

SecretData = dict[str, str]


def decoded(secret: Object) -> SecretData:
    return {key: base64.b64decode(value).decode() for key, value in secret["data"].items()}


class Release:
    def __init__(self, kubelet: Kubelet, namespace: str) -> None:
        self.kubelet = kubelet
        self.plane = kubelet.plane
        self.namespace = namespace
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.plane.call("POST", "/api/v1/namespaces", {"metadata": {"name": namespace, "labels": labels}})

    @property
    def hook_log(self) -> str:
        return self.kubelet.logs[self.namespace]

    def try_helm(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        command = ["helm", *arguments, f"--namespace={self.namespace}", f"--timeout={PATIENCE_SECONDS}s"]
        command.append(f"--kubeconfig={self.plane.kubeconfig}")
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def helm(self, *arguments: str) -> None:
        run = self.try_helm(*arguments)
        assert run.returncode == 0, f"helm {' '.join(arguments)}: {run.stderr}{self.hook_log}"

    def install(self, *settings: str, chart: Path = CHART) -> None:
        flags = [f"--set={setting}" for setting in ["objects.url=s3://bucket/prefix", *settings]]
        self.helm("install", "wind", str(chart), *flags)
        self.wait_for_rollout()

    @staticmethod
    def upgrade_arguments(*settings: str) -> list[str]:
        flags = [f"--set={setting}" for setting in ["hooks.propagationSeconds=1", *settings]]
        return ["upgrade", "wind", str(CHART), "--reuse-values", *flags]

    def upgrade(self, *settings: str) -> None:
        self.helm(*self.upgrade_arguments(*settings))
        self.wait_for_rollout()

    def path(self, plural: str, name: str = "") -> str:
        group = "apis/apps/v1" if plural in APPS_GROUP_RESOURCES else "api/v1"
        return f"/{group}/namespaces/{self.namespace}/{plural}/{name}".rstrip("/")

    def get(self, plural: str, name: str) -> Object:
        return self.plane.call("GET", self.path(plural, name))

    def items(self, plural: str) -> list[Object]:
        return list(self.plane.call("GET", self.path(plural))["items"])

    def secret(self, name: str) -> SecretData:
        return decoded(self.get("secrets", name))

    def credentials(self) -> SecretData:
        return self.secret("wind-auth") | self.secret("wind-tls")

    def service_pods(self) -> list[Object]:
        return [pod for pod in self.items("pods") if pod["spec"]["restartPolicy"] == "Always"]

    def pod_ids(self) -> set[str]:
        return {pod["metadata"]["uid"] for pod in self.service_pods()}

    def claim_sizes(self) -> dict[str, str]:
        sizes = {}
        for claim in self.items("persistentvolumeclaims"):
            sizes[claim["metadata"]["name"]] = claim["spec"]["resources"]["requests"]["storage"]
        return sizes

    def wait_for_rollout(self) -> None:
        def is_rolled_out(workload: Object) -> bool:
            status = workload["status"]
            counts = {status.get(count, 0) for count in ["replicas", "updatedReplicas", "readyReplicas"]}
            is_current = status.get("observedGeneration") == workload["metadata"]["generation"]
            return is_current and counts == {workload["spec"]["replicas"]}

        def are_all_rolled_out() -> bool:
            workloads = self.items("deployments") + self.items("statefulsets")
            assert len(workloads) == 5
            return all(is_rolled_out(workload) for workload in workloads)

        wait_until(f"the pods of {self.namespace} are rolled out", are_all_rolled_out)

    @contextmanager
    def recording(self, secret_name: str) -> Iterator[list[SecretData]]:
        """Yields a list that, on exit, holds every version of the Secret's data that the API server saw."""
        first = self.get("secrets", secret_name)
        contents = [decoded(first)]
        yield contents
        query = f"watch=1&timeoutSeconds=1&fieldSelector=metadata.name%3D{secret_name}"
        query += f"&resourceVersion={first['metadata']['resourceVersion']}"
        for line in self.plane.text("GET", f"{self.path('secrets')}?{query}").splitlines():
            event = json.loads(line)
            assert event["type"] == "MODIFIED", event["type"]
            if decoded(event["object"]) != contents[-1]:
                contents.append(decoded(event["object"]))
