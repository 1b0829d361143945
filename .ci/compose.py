"""Validates the compose file, and checks that each Rotorwatch image is built once and never pulled."""

import json
import os
import subprocess
import sys
from pathlib import Path

COMPOSE_FILE = Path(__file__).parent.parent / "deploy" / "compose.yaml"


def main() -> None:
    command = ["docker-compose", f"--file={COMPOSE_FILE}", "--profile=feed", "config", "--format=json"]
    variables = os.environ | {"ROTORWATCH_SERVICE_TOKEN": "unused"}
    services = json.loads(subprocess.check_output(command, env=variables))["services"]
    rotorwatch_services = {
        name: service for name, service in services.items() if service["image"].startswith("rotorwatch:")
    }
    for image in {service["image"] for service in rotorwatch_services.values()}:
        builders = [
            name
            for name, service in rotorwatch_services.items()
            if service["image"] == image and "build" in service
        ]
        if len(builders) != 1:
            sys.exit(
                f"{COMPOSE_FILE.name}: {image} is built by {builders}; give exactly one service a `build`"
            )
    for name, service in rotorwatch_services.items():
        if service.get("pull_policy") not in ("build", "never"):
            sys.exit(f"{COMPOSE_FILE.name}: {name} would pull its image; give it `pull_policy: never`")
    print(f"{len(rotorwatch_services)} services share one build.")


if __name__ == "__main__":
    main()
