#!/usr/bin/env python3
"""Times ingesting a year of EDP from a DataFrame, compared with `rotorwatch import` of the same file.

Usage, with the package of clients/python installed:
ROTORWATCH_DATA=FOLDER python tests/benchmarks/python_ingest.py PATH_TO_ROTORWATCH
"""

import gzip
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import rotorwatch

REPEATS = 7
FARM = "edp"


def measure(binary: str, send: Callable[[str], object], expected_rows: int) -> float:
    """Returns the seconds that `send` takes to store the rows on a new server."""
    with tempfile.TemporaryDirectory() as folder:
        addresses = ["--listen=127.0.0.1:0", "--console=127.0.0.1:0"]
        command = [binary, "serve", *addresses, f"--data-dir={folder}", "--log=error"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            assert server.stdout is not None
            try:
                url = server.stdout.readline().split()[-1]
                started = time.perf_counter()
                send(url)
                seconds = time.perf_counter() - started
                with rotorwatch.Client(url) as client:
                    stored_rows = len(client.rows(FARM, signals="Grd_Prod_Pwr_Avg"))
            finally:
                server.terminate()
    if stored_rows != expected_rows:
        sys.exit(f"{stored_rows} rows were stored, of {expected_rows}")
    return seconds


def main() -> None:
    binary = sys.argv[1]
    source = Path(os.environ["ROTORWATCH_DATA"]) / "edp" / "signals-2016.csv.gz"
    logging.getLogger("rotorwatch").setLevel(logging.ERROR)
    # The times stay text, as `read_csv` leaves them, so that both sides have to parse them.
    frame = pd.read_csv(source).rename(columns={"Turbine_ID": "turbine", "Timestamp": "time"})
    rows = len(frame.drop_duplicates(["turbine", "time"]))

    with tempfile.TemporaryDirectory() as folder:
        # `import` is given the plain file, so that decompression does not slow it.
        path = Path(folder) / "signals.csv"
        path.write_bytes(gzip.decompress(source.read_bytes()))

        def import_file(url: str) -> None:
            command = [binary, "import", str(path), f"--farm={FARM}", f"--server={url}"]
            subprocess.run(command, check=True, capture_output=True)

        def ingest_frame(url: str) -> None:
            with rotorwatch.Client(url) as client:
                client.ingest(FARM, frame, repeats="keep_last")

        import_seconds = []
        ingest_seconds = []
        for _ in range(REPEATS):
            import_seconds.append(measure(binary, import_file, rows))
            ingest_seconds.append(measure(binary, ingest_frame, rows))

    print(f"{rows:,} rows of {len(frame.columns) - 2} signals; the median and range of {REPEATS} runs")
    for name, seconds in [("rotorwatch import", import_seconds), ("Client.ingest", ingest_seconds)]:
        print(f"{name}: {statistics.median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})")
    print(f"ratio: {statistics.median(ingest_seconds) / statistics.median(import_seconds):.2f}")


if __name__ == "__main__":
    main()
