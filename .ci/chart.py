"""Lints and renders the Helm chart, and validates its manifests.

With no argument, it checks several sets of values. Given one set as JSON, it checks that set and prints its
manifests.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import kubernetes_validate
import yaml

Values = dict[str, Any]

CHART = Path(__file__).parent.parent / "helm"
KUBERNETES_VERSIONS = ["1.28", "1.37"]
MINIMAL: Values = {"objects": {"url": "s3://bucket/prefix"}}
AUTOSCALED: Values = {"autoscaling": {"enabled": True}}
PROVIDED_SECRETS: Values = {"auth": {"existingSecret": "auth"}, "tls": {"existingSecret": "tls"}}
FEED: Values = {"farm": "north", "source": "mqtts://broker.example", "tokenSecret": "north-token"}
FULL_FEED: Values = FEED | {
    "existingSecret": "broker-login",
    "serviceAccountName": "exports",
    "topics": ["north/{turbine}/#"],
    "mapping": 'time = "at"\n',
    "extraArgs": ["--timezone=Europe/Paris"],
    "storage": {"size": "1Gi", "className": "fast"},
}
EXTRAS: Values = MINIMAL | {
    "feeds": {"north": FULL_FEED},
    "backup": {"url": "s3://bucket/prefix-backups", "recordsOnly": True},
    "podLabels": {"azure.workload.identity/use": "true", "app.kubernetes.io/component": "ignored"},
    "podAnnotations": {"team": "wind"},
    "extraEnv": [{"name": "SSL_CERT_FILE", "value": "/etc/company/ca.crt"}],
    "extraVolumes": [{"name": "company", "configMap": {"name": "company"}}],
    "extraVolumeMounts": [{"name": "company", "mountPath": "/etc/company"}],
    "registry": {"eventDays": 400, "jobDays": 30, "auditDays": 0, "adoptStore": True},
    "detector": {"alarmStepDays": 90},
    "notifications": {
        "publicUrl": "https://wind.example",
        "smtp": {
            "url": "smtp://mail.example",
            "from": "Wind <watch@wind.example>",
            "existingSecret": "mail",
            "caFile": "/etc/company/ca.crt",
        },
    },
    "console": {
        "podAnnotations": {"team": "web"},
        "extraEnv": [{"name": "SSL_CERT_FILE", "value": "/other"}],
    },
}
OPTIONAL_FLAGS = {
    "registry": [
        "--event-days=400",
        "--job-days=30",
        "--audit-days=0",
        "--adopt-store",
        "--public-url=https://wind.example",
        "--smtp-url=smtp://mail.example",
        "--smtp-from=Wind <watch@wind.example>",
        "--smtp-ca=/etc/company/ca.crt",
    ],
    "detector": ["--alarm-step-days=90"],
}
VALID: list[Values] = [
    MINIMAL,
    EXTRAS,
    MINIMAL | PROVIDED_SECRETS | {"hooks": {"enabled": False}},
    MINIMAL | {"tls": {"enabled": False}, "networkPolicy": {"enabled": False}, "feeds": {"1": FEED}},
    {
        "objects": {"url": "gs://bucket", "existingSecret": "keys", "env": {"A": "1"}},
        "nats": {"existingSecret": "nats"},
        "auth": {"existingSecret": "auth"},
        "tls": {"existingSecret": "tls"},
        "detector": {"shards": 3, "historyDays": 800, "storage": {"className": "fast"}},
        "inference": AUTOSCALED,
        "trainer": AUTOSCALED | {"gpu": {"enabled": True, "runtimeClassName": "nvidia"}},
        "console": AUTOSCALED
        | {"ingress": {"enabled": True, "host": "rotorwatch.example", "tlsSecret": "web"}},
    },
]
REJECTED_BY_SCHEMA: list[Values] = [
    {},
    MINIMAL | {"detector": {"shards": 0}},
    MINIMAL | {"inference": {"replica": 2}},
    MINIMAL | {"feeds": {"north": FEED | {"source": "mqtt://user:password@broker.example"}}},
    MINIMAL | {"feeds": {"North farm": FEED}},
    MINIMAL | {"notifications": {"smtp": {"url": "smtp://user:password@mail.example"}}},
]
# Each key is a part of the error that its values must cause.
REJECTED_BY_TEMPLATES: dict[str, Values] = {
    "backup.url lies inside objects.url": MINIMAL | {"backup": {"url": "s3://bucket/prefix/backups"}},
    "needs notifications.smtp.from": MINIMAL | {"notifications": {"smtp": {"url": "smtp://mail.example"}}},
    "nothing makes the Secrets": MINIMAL | {"hooks": {"enabled": False}},
}


def helm(values: Values, *arguments: str) -> subprocess.CompletedProcess[str]:
    command = ["helm", *arguments, str(CHART), "--values=-", f"--kube-version=v{KUBERNETES_VERSIONS[0]}.0"]
    return subprocess.run(command, input=json.dumps(values), capture_output=True, text=True, check=False)


def helm_output(values: Values, *arguments: str) -> str:
    run = helm(values, *arguments)
    if run.returncode:
        sys.exit(f"{values}: {run.stdout}{run.stderr}")
    return run.stdout


def render(values: Values) -> list[Values]:
    text = helm_output(values, "template", "--namespace=plant", "wind")
    return [manifest for manifest in yaml.safe_load_all(text) if manifest]


def validated_manifests(values: Values) -> list[Values]:
    helm_output(values, "lint", "--strict")
    rendered = render(values)
    if rendered != render(values):
        sys.exit(f"{values}: two renders differ, so Argo CD would never be in sync")
    for manifest in rendered:
        for version in KUBERNETES_VERSIONS:
            kubernetes_validate.validate(manifest, version, strict=True)
    return rendered


def pod_templates(values: Values) -> dict[str, Values]:
    """Returns each pod template, keyed by its component."""
    templates = {}
    for manifest in render(values):
        spec = manifest.get("spec", {})
        if manifest["kind"] == "CronJob":
            spec = spec["jobTemplate"]["spec"]
        if template := spec.get("template"):
            templates[template["metadata"]["labels"]["app.kubernetes.io/component"]] = template
    return templates


def check_extras() -> None:
    templates = pod_templates(EXTRAS)
    hooks = {"prepare", "rotate"}
    services = {"registry", "trainer", "inference", "detector", "console"}
    assert set(templates) == hooks | services | {"backup", "feed-north"}
    for component, pod in templates.items():
        is_console = component == "console"
        assert pod["metadata"]["labels"]["azure.workload.identity/use"] == "true", component
        assert pod["metadata"]["annotations"]["team"] == ("web" if is_console else "wind"), component
        if component in hooks:
            continue
        assert EXTRAS["extraVolumes"][0] in pod["spec"]["volumes"], component
        for container in pod["spec"]["containers"] + pod["spec"].get("initContainers", []):
            assert EXTRAS["extraVolumeMounts"][0] in container["volumeMounts"], component
            paths = [
                variable["value"] for variable in container["env"] if variable["name"] == "SSL_CERT_FILE"
            ]
            names = {variable["name"] for variable in container["env"]}
            assert ("ROTORWATCH_SMTP_PASSWORD" in names) == (component == "registry"), component
            assert paths == ["/other" if is_console else "/etc/company/ca.crt"], component


def check_optional_flags() -> None:
    plain_pods = pod_templates(MINIMAL)
    extended_pods = pod_templates(EXTRAS)
    for service, flags in OPTIONAL_FLAGS.items():
        plain_args = plain_pods[service]["spec"]["containers"][0]["args"]
        extended_args = extended_pods[service]["spec"]["containers"][0]["args"]
        assert sorted(extended_args) == sorted(plain_args + flags), service


def check_access_to_secrets() -> None:
    """Checks that the hooks can access only the Secrets that the chart makes, that no pod mounts the
    certificate authority's key, and that no feed has the services' credentials."""
    for values, expected in [(MINIMAL, {"wind-auth", "wind-tls"}), (MINIMAL | PROVIDED_SECRETS, set())]:
        rules = [rule for manifest in render(values) for rule in manifest.get("rules", [])]
        accessible: set[str] = set()
        for rule in rules:
            if "secrets" in rule["resources"]:
                accessible.update(rule.get("resourceNames") or ["every Secret"])
        assert accessible == expected, accessible
    for component, pod in pod_templates(EXTRAS).items():
        is_feed = component.startswith("feed-")
        assert not (is_feed and "wind-auth" in json.dumps(pod))
        for volume in pod["spec"].get("volumes", []):
            if volume["name"] == "tls":
                keys = {item["key"] for item in volume["secret"]["items"]}
                assert keys == ({"ca.crt"} if is_feed else {"tls.crt", "tls.key", "ca.crt"}), component


def main() -> None:
    if len(sys.argv) > 1:
        print(json.dumps(validated_manifests(json.loads(sys.argv[1]))))
        return
    for values in REJECTED_BY_SCHEMA:
        if "specifications of the schema" not in helm(values, "lint").stdout:
            sys.exit(f"the schema lets through {values}")
    for cause, values in REJECTED_BY_TEMPLATES.items():
        if cause not in helm(values, "template").stderr:
            sys.exit(f"the chart lets through {values}")
    check_extras()
    check_optional_flags()
    check_access_to_secrets()
    manifest_count = sum(len(validated_manifests(values)) for values in VALID)
    print(f"{manifest_count} manifests are valid.")


if __name__ == "__main__":
    main()
