"""Public farms, from the folder that ROTORWATCH_DATA names."""

import os
from pathlib import Path

import pandas as pd
import pytest
from server import run

DATA = os.environ.get("ROTORWATCH_DATA")


@pytest.mark.real_data
@pytest.mark.parametrize("file", ["edp/signals-2016.csv.gz", "la-haute-borne-thermal/signals.csv.gz"])
def test_a_frame_gives_the_signals_and_rows_that_import_gives(server, client, file):
    assert DATA, "set ROTORWATCH_DATA to the folder of public data"
    path = Path(DATA) / file
    frame = pd.read_csv(path)
    frame = frame.rename(columns={frame.columns[0]: "turbine", frame.columns[1]: "time"})
    from_frame = f"{path.parent.name} from a frame"
    from_file = f"{path.parent.name} from a file"
    client.ingest(from_frame, frame, repeats="keep_last")
    run("import", path, f"--farm={from_file}", f"--server={server.url}")

    pd.testing.assert_frame_equal(client.signals(from_frame), client.signals(from_file))
    pd.testing.assert_frame_equal(client.rows(from_frame), client.rows(from_file))
