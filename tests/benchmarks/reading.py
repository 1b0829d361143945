#!/usr/bin/env python3
"""Time reading La Haute Borne beside pandas, and `import` at one and ten times its rows.

Usage: ROTORWATCH_DATA=FOLDER tests/benchmarks/reading.py PATH_TO_ROTORWATCH
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 5
# In a process of its own, which prints how long the reading alone took.
PANDAS = """
import sys, time, pandas
started = time.perf_counter()
rows = pandas.read_csv(sys.argv[1])
pandas.to_datetime(rows["Date_time"], utc=True, format="ISO8601")
print(time.perf_counter() - started)
"""


def measure(*command: str) -> tuple[float, float]:
    """A whole process's seconds, and its peak memory in MB."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def write_copies(source: Path, path: Path, copies: int, longer: bool) -> None:
    """Each copy is of other turbines or, if `longer`, of later years."""
    with path.open("w") as output:
        for copy in range(copies):
            with gzip.open(source, "rt") as lines:
                header = next(lines)
                output.write(header if copy == 0 else "")
                for line in lines:
                    name, rest = line.split(",", 1)
                    later = f"{name},{int(rest[:4]) + 4 * copy}{rest[4:]}"
                    output.write(later if longer else f"{name}{'abcdefghij'[copy]},{rest}")


def measure_import(binary: str, path: Path, folder: Path) -> str:
    command = [binary, "serve", "--listen", "127.0.0.1:0", "--data-dir", str(folder), "--log", "error"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            url = server.stdout.readline().split()[-1]
            seconds, memory = measure(binary, "import", str(path), "--server", url)
        finally:
            server.terminate()
        served = os.wait4(server.pid, 0)[2].ru_maxrss * 1024 / 1e6
    return f"import {seconds:.2f} s, {memory:.0f} MB (the server {served:.0f} MB)"


def main() -> None:
    binary = sys.argv[1]
    source = Path(os.environ["ROTORWATCH_DATA"]) / "la-haute-borne" / "signals-2014-2015.csv.gz"
    cases = [("as it is", 1, True), ("ten times the turbines", 10, False), ("ten times the years", 10, True)]
    for name, copies, longer in cases:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "signals.csv"
            write_copies(source, path, copies, longer)
            own = min(measure(binary, "inspect", str(path))[0] for _ in range(REPEATS))
            pandas = [sys.executable, "-c", PANDAS, str(path)]
            peer = min(float(subprocess.check_output(pandas)) for _ in range(REPEATS if copies == 1 else 1))
            imported = measure_import(binary, path, Path(folder) / "state")
            print(f"{name}: inspect {own:.2f} s, pandas {peer:.2f} s, {imported}")


if __name__ == "__main__":
    main()
