"""Installs and upgrades the Helm chart on a real Kubernetes control plane.

Its arguments are the `rotorwatch` binary, which the chart's hooks run, and optionally a part of a scenario's name.
"""

import sys
import tempfile
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from control_plane import control_plane
from kubelet import Kubelet
from release import Release
from scenarios import SCENARIOS


def run_scenarios(kubelet: Kubelet, name_part: str) -> bool:
    """Runs the matching scenarios in parallel, since they mostly wait. Returns whether all passed."""
    scenarios = [scenario for scenario in SCENARIOS if name_part in scenario.__name__]
    if not scenarios:
        sys.exit(f"no scenario has {name_part!r} in its name")
    with ThreadPoolExecutor(max_workers=len(scenarios)) as pool:
        runs = {}
        for number, scenario in enumerate(scenarios):
            runs[scenario.__name__] = pool.submit(scenario, Release(kubelet, f"plant-{number}"))
        for name, run in runs.items():
            error = run.exception()
            print(f"{name}: {'FAILED' if error else 'ok'}", flush=True)
            if error:
                traceback.print_exception(error)
    return not any(run.exception() for run in runs.values())


def main() -> None:
    binary = Path(sys.argv[1]).resolve()
    name_part = sys.argv[2] if len(sys.argv) > 2 else ""
    with (
        tempfile.TemporaryDirectory() as folder,
        control_plane(Path(folder)) as plane,
        ThreadPoolExecutor() as background,
    ):
        kubelet = Kubelet(plane, binary)
        kubelet_run = background.submit(kubelet.run)
        try:
            passed = run_scenarios(kubelet, name_part)
        finally:
            kubelet.stopping.set()
        kubelet_run.result()
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
