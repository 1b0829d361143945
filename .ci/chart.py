"""Lints and renders the Helm chart, and validates its manifests.

With no argument it checks several settings. With values as JSON, it checks those and prints their manifests.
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
KUBERNETES = ["1.28", "1.37"]
LEAST: Values = {"objects": {"url": "s3://bucket/prefix"}}
SCALED: Values = {"autoscaling": {"enabled": True}}
SOUND: list[Values] = [
    LEAST,
    LEAST | {"tls": {"enabled": False}, "networkPolicy": {"enabled": False}},
    {
        "objects": {"url": "gs://bucket", "existingSecret": "keys", "env": {"A": "1"}},
        "nats": {"existingSecret": "nats"},
        "auth": {"existingSecret": "auth"},
        "tls": {"existingSecret": "tls"},
        "detector": {"shards": 3, "historyDays": 800, "storage": {"className": "fast"}},
        "inference": SCALED,
        "trainer": SCALED | {"gpu": {"enabled": True, "runtimeClassName": "nvidia"}},
        "console": SCALED | {"ingress": {"enabled": True, "host": "rotorwatch.example", "tlsSecret": "web"}},
    },
]
UNSOUND: list[Values] = [{}, LEAST | {"detector": {"shards": 0}}, LEAST | {"inference": {"replica": 2}}]


def helm(values: Values, *arguments: str) -> subprocess.CompletedProcess[str]:
    command = ["helm", *arguments, str(CHART), "--values=-", f"--kube-version=v{KUBERNETES[0]}.0"]
    return subprocess.run(command, input=json.dumps(values), capture_output=True, text=True, check=False)


def output(values: Values, *arguments: str) -> str:
    run = helm(values, *arguments)
    if run.returncode:
        sys.exit(f"{values}: {run.stdout}{run.stderr}")
    return run.stdout


def manifests(values: Values) -> list[Values]:
    output(values, "lint", "--strict")
    text = output(values, "template", "--namespace=plant", "wind")
    rendered = [manifest for manifest in yaml.safe_load_all(text) if manifest]
    for manifest in rendered:
        for version in KUBERNETES:
            kubernetes_validate.validate(manifest, version, strict=True)
    return rendered


def main() -> None:
    if len(sys.argv) > 1:
        print(json.dumps(manifests(json.loads(sys.argv[1]))))
        return
    for values in UNSOUND:
        if "specifications of the schema" not in helm(values, "lint").stdout:
            sys.exit(f"the schema lets through {values}")
    print(f"{sum(len(manifests(values)) for values in SOUND)} manifests are valid.")


if __name__ == "__main__":
    main()
