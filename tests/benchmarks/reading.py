#!/usr/bin/env python3
"""Times reading La Haute Borne, compared with pandas, and times `import` at one and ten times its rows.

Usage: ROTORWATCH_DATA=FOLDER tests/benchmarks/reading.py PATH_TO_ROTORWATCH
"""

import gzip
import os
import string
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 5
# This script runs in a separate process, and prints how long the reading alone took.
PANDAS = """
import sys, time, pandas
started = time.perf_counter()
rows = pandas.read_csv(sys.argv[1])
pandas.to_datetime(rows["Date_time"], utc=True, format="ISO8601")
print(time.perf_counter() - started)
"""


def measure(*command: str) -> tuple[float, float]:
    """Runs a command, and returns its wall-clock seconds and its peak memory in MB."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def write_copies(source: Path, path: Path, copies: int, *, as_later_years: bool) -> None:
    """Writes copies of the rows. Each copy has new turbine names or, if `as_later_years`, later dates."""
    with path.open("w") as output:
        for copy in range(copies):
            with gzip.open(source, "rt") as lines:
                header = next(lines)
                output.write(header if copy == 0 else "")
                for line in lines:
                    turbine, time_and_values = line.split(",", 1)
                    if as_later_years:
                        # A shift of four years keeps the leap years in place.
                        year = int(time_and_values[:4]) + 4 * copy
                        output.write(f"{turbine},{year}{time_and_values[4:]}")
                    else:
                        output.write(f"{turbine}{string.ascii_lowercase[copy]},{time_and_values}")


def measure_import(binary: str, path: Path, folder: Path) -> str:
    command = [binary, "serve", "--listen", "127.0.0.1:0", "--data-dir", str(folder), "--log", "error"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            url = server.stdout.readline().split()[-1]
            seconds, memory = measure(binary, "import", str(path), "--server", url)
        finally:
            server.terminate()
        _, _, server_usage = os.wait4(server.pid, 0)
        server_memory = server_usage.ru_maxrss * 1024 / 1e6
    return f"import {seconds:.2f} s, {memory:.0f} MB (the server {server_memory:.0f} MB)"


def main() -> None:
    binary = sys.argv[1]
    source = Path(os.environ["ROTORWATCH_DATA"]) / "la-haute-borne" / "signals-2014-2015.csv.gz"
    cases = [("as it is", 1, True), ("ten times the turbines", 10, False), ("ten times the years", 10, True)]
    for name, copies, as_later_years in cases:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "signals.csv"
            write_copies(source, path, copies, as_later_years=as_later_years)
            inspect_seconds = min(measure(binary, "inspect", str(path))[0] for _ in range(REPEATS))
            pandas_command = [sys.executable, "-c", PANDAS, str(path)]
            pandas_runs = REPEATS if copies == 1 else 1
            pandas_seconds = min(float(subprocess.check_output(pandas_command)) for _ in range(pandas_runs))
            imported = measure_import(binary, path, Path(folder) / "state")
            print(f"{name}: inspect {inspect_seconds:.2f} s, pandas {pandas_seconds:.2f} s, {imported}")


if __name__ == "__main__":
    main()
