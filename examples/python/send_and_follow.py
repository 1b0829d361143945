"""Send a CSV file's rows to Rotorwatch with generated stubs alone, and print each step of the farm's alarms.

The file's first column is the turbine, its second an ISO 8601 time with an offset, and the rest are signals
that the farm knows. Each turbine's times must be in ascending order. Run from the repository's root:

    pip install grpcio grpcio-tools
    mkdir -p stubs
    python -m grpc_tools.protoc -I proto --python_out=stubs --grpc_python_out=stubs proto/rotorwatch/v1/*.proto
    PYTHONPATH=stubs python examples/python/send_and_follow.py north today.csv
"""

import argparse
import csv
import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import islice

import grpc
from rotorwatch.v1.alarm_pb2 import Severity
from rotorwatch.v1.detector_pb2 import IngestRequest, WatchAlarmsRequest
from rotorwatch.v1.detector_pb2_grpc import DetectorServiceStub
from rotorwatch.v1.rows_pb2 import Column, Rows, TurbineRows

ROWS_PER_MESSAGE = 1000


def ingest_requests(farm: str, path: str) -> Iterator[IngestRequest]:
    with open(path, newline="", encoding="utf-8") as file:
        header, *lines = csv.reader(file)

    lines_by_turbine: dict[str, list[list[str]]] = defaultdict(list)
    for line in lines:
        lines_by_turbine[line[0]].append(line)

    for turbine, turbine_lines in lines_by_turbine.items():
        for start in range(0, len(turbine_lines), ROWS_PER_MESSAGE):
            batch = turbine_lines[start : start + ROWS_PER_MESSAGE]
            _, times, *signal_columns = zip(*batch)
            rows = Rows(
                times=[int(datetime.fromisoformat(time).timestamp()) for time in times],
                columns=[
                    Column(signal=signal, values=[float(cell) if cell else math.nan for cell in cells])
                    for signal, cells in zip(header[2:], signal_columns)
                ],
            )
            yield IngestRequest(farm=farm, turbines=[TurbineRows(turbine=turbine, rows=rows)])


def main() -> None:
    parser = argparse.ArgumentParser(description="Send rows, and follow the alarms.")
    parser.add_argument("farm")
    parser.add_argument("file")
    parser.add_argument("--server", default="127.0.0.1:7350")
    parser.add_argument("--cursor", default="", help="start after this step")
    parser.add_argument("--count", type=int, help="stop after this many steps")
    flags = parser.parse_args()
    with grpc.insecure_channel(flags.server) as channel:
        detector = DetectorServiceStub(channel)
        # The file is read before the call, because gRPC would hide the cause of an error in the iterator.
        requests = list(ingest_requests(flags.farm, flags.file))
        stored = detector.Ingest(iter(requests))
        print(f"Stored {stored.rows} rows.")
        steps = detector.WatchAlarms(WatchAlarmsRequest(farm=flags.farm, cursor=flags.cursor))
        for step in islice(steps, flags.count):
            print(step.cursor, Severity.Name(step.alarm.severity), step.alarm.summary, flush=True)


if __name__ == "__main__":
    main()
