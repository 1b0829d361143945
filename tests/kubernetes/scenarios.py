"""Installations and upgrades. Each scenario gets an empty namespace."""

from concurrent.futures import ThreadPoolExecutor

from control_plane import wait_until
from release import FIRST_CHART, Release
from trust import accepts_token, assert_certificates_have_no_gap, assert_tokens_have_no_gap, can_connect


def add_storage_class(release: Release, *, expands: bool) -> str:
    name = f"{release.namespace}-{'elastic' if expands else 'rigid'}"
    storage_class = {"metadata": {"name": name}, "provisioner": "test", "allowVolumeExpansion": expands}
    release.plane.call("POST", "/apis/storage.k8s.io/v1/storageclasses", storage_class)
    return name


def credentials_change_only_when_asked(release: Release) -> None:
    release.install("backup.url=s3://bucket/backups")
    installed = release.credentials()
    pods = release.pod_ids()
    assert can_connect(installed, installed, f"wind-detector-0.wind-shards.{release.namespace}.svc")
    assert not can_connect(installed, installed, "wind.example")

    release.upgrade("tls.extraNames={wind.example}")
    renamed = release.credentials()
    assert can_connect(installed, renamed, "wind.example")
    assert can_connect(renamed, installed)
    assert renamed["ca.crt"] == installed["ca.crt"]
    assert renamed["service-token"] == installed["service-token"]

    with release.recording("wind-auth") as tokens, release.recording("wind-tls") as certificates:
        release.upgrade("auth.rotation=1", "tls.rotation=1")
    rotated = release.credentials()
    assert_tokens_have_no_gap(tokens)
    assert_certificates_have_no_gap(certificates)
    assert release.hook_log.count("Waiting 1 s") == 2, release.hook_log
    assert not accepts_token(installed, rotated)
    assert not can_connect(installed | {"ca.crt": rotated["ca.crt"]}, rotated)
    assert release.pod_ids() == pods

    release.helm("rollback", "wind")
    assert release.credentials() == rotated


def a_rotation_that_is_cut_short_is_finished_by_the_next_upgrade(release: Release) -> None:
    release.install()
    with release.recording("wind-auth") as tokens, release.recording("wind-tls") as certificates:
        slow_rotation = ["auth.rotation=1", "tls.rotation=1", "hooks.propagationSeconds=100"]
        with ThreadPoolExecutor() as background:
            upgrade = background.submit(release.try_helm, *release.upgrade_arguments(*slow_rotation))
            wait_until("the hook waits", lambda: upgrade.done() or "Waiting 100 s" in release.hook_log)
            release.kubelet.last_job[release.namespace].kill()
        assert upgrade.result().returncode != 0
        release.upgrade()
    assert len(tokens) == len(certificates) == 4
    assert release.hook_log.count("Waiting 1 s") == 2, release.hook_log
    assert_tokens_have_no_gap(tokens)
    assert_certificates_have_no_gap(certificates)
    assert not accepts_token(tokens[0], tokens[-1])


def the_first_releases_credentials_and_hand_grown_claims_are_kept(release: Release) -> None:
    expandable_class = add_storage_class(release, expands=True)
    release.install(
        f"registry.storage.className={expandable_class}", "tls.extraNames={wind.example}", chart=FIRST_CHART
    )
    installed = release.credentials()
    claim = release.path("persistentvolumeclaims", "state-wind-registry-0")
    release.plane.call("PATCH", claim, {"spec": {"resources": {"requests": {"storage": "50Gi"}}}})

    release.upgrade("registry.storage.size=30Gi", "backup.url=s3://bucket/backups")
    assert release.credentials() == installed
    assert release.claim_sizes()["state-wind-registry-0"] == "50Gi"


def new_names_wait_until_the_first_releases_pods_are_gone(release: Release) -> None:
    release.install(chart=FIRST_CHART)
    installed = release.credentials()
    release.kubelet.stalled.add(release.namespace)
    with release.recording("wind-tls") as certificates, ThreadPoolExecutor() as background:
        upgrade = background.submit(release.upgrade, "tls.extraNames={wind.example}")
        wait_until("the hook waits", lambda: upgrade.done() or "to be replaced" in release.hook_log)
        during_rollout = release.credentials()
        release.kubelet.stalled.remove(release.namespace)
        upgrade.result()
    assert during_rollout == installed
    assert_certificates_have_no_gap(certificates)
    assert can_connect(certificates[-1], certificates[-1], "wind.example")
    assert release.credentials()["service-token"] == installed["service-token"]


def volumes_grow_under_running_pods(release: Release) -> None:
    expandable_class = add_storage_class(release, expands=True)
    release.install("detector.shards=2", f"detector.storage.className={expandable_class}")
    installed = release.credentials()
    pods = release.pod_ids()

    release.upgrade("detector.storage.size=40Gi")
    grown = {
        "state-wind-registry-0": "10Gi",
        "state-wind-detector-0": "40Gi",
        "state-wind-detector-1": "40Gi",
    }
    assert release.claim_sizes() == grown
    template = release.get("statefulsets", "wind-detector")["spec"]["volumeClaimTemplates"][0]
    assert template["spec"]["resources"]["requests"]["storage"] == "40Gi"
    assert release.pod_ids() == pods
    assert release.credentials() == installed


def impossible_volumes_are_refused_before_anything_changes(release: Release) -> None:
    expandable_class = add_storage_class(release, expands=True)
    fixed_class = add_storage_class(release, expands=False)
    release.install(
        f"registry.storage.className={expandable_class}", f"detector.storage.className={fixed_class}"
    )

    def state() -> object:
        workloads = release.items("statefulsets") + release.items("deployments")
        return release.claim_sizes(), [workload["spec"] for workload in workloads]

    before = state()
    causes = {
        "detector.storage.size=5Gi": "wind-detector cannot shrink to 5Gi",
        "detector.storage.size=40Gi": "state-wind-detector-0 cannot grow to 40Gi",
        f"detector.storage.className={expandable_class}": "wind-detector cannot change their class",
    }
    for setting, cause in causes.items():
        # The other two changes are possible, and must not be made either.
        arguments = release.upgrade_arguments(setting, "registry.storage.size=30Gi", "log=debug")
        assert release.try_helm(*arguments).returncode != 0
        assert cause in release.hook_log, release.hook_log
        assert state() == before


def a_trainer_is_upgraded_with_one_gpu(release: Release) -> None:
    quota = {"metadata": {"name": "gpus"}, "spec": {"hard": {"requests.nvidia.com/gpu": "1"}}}
    release.plane.call("POST", release.path("resourcequotas"), quota)
    wait_until("the quota is in force", lambda: "used" in release.get("resourcequotas", "gpus")["status"])
    release.install("trainer.gpu.enabled=true", chart=FIRST_CHART)

    release.upgrade("image.tag=next")
    images = [pod["spec"]["containers"][0]["image"] for pod in release.service_pods()]
    assert [image for image in images if image.endswith("-cuda")] == ["rotorwatch:next-cuda"]


SCENARIOS = [
    credentials_change_only_when_asked,
    impossible_volumes_are_refused_before_anything_changes,
    a_rotation_that_is_cut_short_is_finished_by_the_next_upgrade,
    new_names_wait_until_the_first_releases_pods_are_gone,
    the_first_releases_credentials_and_hand_grown_claims_are_kept,
    volumes_grow_under_running_pods,
    a_trainer_is_upgraded_with_one_gpu,
]
