"""Send a CSV file's rows to Rotorwatch with generated stubs alone, and print each step of the farm's alarms.

The file's first column is the turbine, its second an ISO 8601 time with an offset, and the rest are signals
that the farm knows. Each turbine's times ascend. From the top of the repository:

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


def messages(farm: str, path: str) -> Iterator[IngestRequest]:
    turbines: dict[str, list[list[str]]] = defaultdict(list)
    with open(path, newline="", encoding="utf-8") as file:
        header, *lines = csv.reader(file)
    for line in lines:
        turbines[line[0]].append(line)
    for turbine, own in turbines.items():
        for first in range(0, len(own), ROWS_PER_MESSAGE):
            _, times, *values = zip(*own[first : first + ROWS_PER_MESSAGE])
            rows = Rows(
                times=[int(datetime.fromisoformat(time).timestamp()) for time in times],
                columns=[
                    Column(signal=signal, values=[float(cell) if cell else math.nan for cell in cells])
                    for signal, cells in zip(header[2:], values)
                ],
            )
            yield IngestRequest(farm=farm, turbines=[TurbineRows(turbine=turbine, rows=rows)])


def main() -> None:
    parser = argparse.ArgumentParser(description="Send rows, and follow the alarms.")
    parser.add_argument("farm")
    parser.add_argument("file")
    parser.add_argument("--server", default="127.0.0.1:7350")
    parser.add_argument("--cursor", default="", help="start after this step")
    parser.add_argument("--count", type=int, help="stop after so many steps")
    flags = parser.parse_args()
    with grpc.insecure_channel(flags.server) as channel:
        detector = DetectorServiceStub(channel)
        print(f"Stored {detector.Ingest(iter(list(messages(flags.farm, flags.file)))).rows} rows.")
        steps = detector.WatchAlarms(WatchAlarmsRequest(farm=flags.farm, cursor=flags.cursor))
        for step in islice(steps, flags.count):
            print(step.cursor, Severity.Name(step.alarm.severity), step.alarm.summary, flush=True)


if __name__ == "__main__":
    main()
