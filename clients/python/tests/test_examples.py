"""The examples of the repository, and the package's version."""

import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import matplotlib.image
from server import PATIENCE, run
from simulated import FARM, TRAIN_UNTIL

EXAMPLES = Path(__file__).parents[3] / "examples" / "python"


def run_example(name, folder, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    variables = os.environ | {"MPLBACKEND": "agg"}
    result = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, timeout=PATIENCE, check=False
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_example_goes_from_a_file_to_a_plot_of_the_fault(server, frame, tmp_path):
    frame.to_csv(tmp_path / "rows.csv", index=False)
    output = run_example("plot_alarm.py", tmp_path, "rows.csv", str(TRAIN_UNTIL), f"--server={server.url}")
    assert re.search("WT02.*Gearbox oil", output)
    pixels = matplotlib.image.imread(tmp_path / "alarm.png")[:, :, :3]
    # Each curve has far more pixels of its colour than its sample in the legend.
    for colour in ["C0", "C1"]:
        assert (abs(pixels - matplotlib.colors.to_rgb(colour)).max(axis=2) < 0.05).sum() > 500


def test_the_manuals_first_program_runs_as_written(server, frame, tmp_path):
    page = (EXAMPLES.parents[1] / "docs" / "integrating.md").read_text()
    program = page.split("```python\n")[1].split("```")[0]
    program = program.replace("127.0.0.1:7350", server.address).replace('"north"', '"manual"')
    (tmp_path / "program.py").write_text(program.replace("2025-01-01", str(TRAIN_UNTIL)))
    (tmp_path / "rotorwatch-demo").mkdir()
    export = frame.rename(columns={"turbine": "Turbine", "time": "Time"})
    export.to_csv(tmp_path / "rotorwatch-demo" / "simulated-scada.csv", index=False)
    output = run_example(tmp_path / "program.py", tmp_path)
    assert re.search("WT02 +warning", output)
    assert "model_version" in output


def test_the_example_with_bare_stubs_runs_on_the_packages(private_server, frame, tmp_path):
    frame.tail(4).to_csv(tmp_path / "rows.csv", index=False)
    arguments = [FARM, "rows.csv", "--count=1", f"--server={private_server.address}"]
    output = run_example("send_and_follow.py", tmp_path, *arguments)
    assert "Stored 4 rows.\n1 SEVERITY_WARNING WT02" in output


def test_the_package_has_the_version_of_the_binary():
    assert run("--version").split()[1] == version("rotorwatch")
