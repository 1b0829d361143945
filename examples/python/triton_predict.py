"""Predict a turbine's rows with the stock Triton client, and print each target's last prediction.

The file is laid out as for send_and_follow.py.

    pip install 'tritonclient[grpc]'
    python examples/python/triton_predict.py north/WT01 today.csv
"""

import argparse
import csv
from datetime import datetime

import numpy as np
from tritonclient.grpc import InferenceServerClient, InferInput


def main() -> None:
    parser = argparse.ArgumentParser(description="Predict rows through the Open Inference Protocol.")
    parser.add_argument("model", help="farm/turbine")
    parser.add_argument("file")
    parser.add_argument("--server", default="127.0.0.1:7350")
    flags = parser.parse_args()
    with open(flags.file, newline="", encoding="utf-8") as file:
        header, *lines = csv.reader(file)
    turbine = flags.model.split("/", 1)[1]
    turbine_lines = [line for line in lines if line[0] == turbine]
    cells = dict(zip(header, zip(*turbine_lines)))

    client = InferenceServerClient(flags.server)
    if not (client.is_server_ready() and client.is_model_ready(flags.model)):
        raise SystemExit(f"{flags.model} is not served")
    inputs = []
    for tensor in client.get_model_metadata(flags.model).inputs:
        if tensor.name == "time":
            values = np.array(
                [datetime.fromisoformat(time).timestamp() for time in cells[header[1]]], np.int64
            )
        else:
            values = np.array([cell or "nan" for cell in cells[tensor.name]], np.float32)
        infer_input = InferInput(tensor.name, [len(turbine_lines)], tensor.datatype)
        inputs.append(infer_input.set_data_from_numpy(values))

    result = client.infer(flags.model, inputs)
    means = result.as_numpy("mean")
    stds = result.as_numpy("std")
    last_normal_row = np.flatnonzero(result.as_numpy("condition") == b"normal")[-1]
    print(f"Version {result.get_response().model_version}, at {turbine_lines[last_normal_row][1]}")
    for signal, mean, std in zip(result.as_numpy("signal"), means[last_normal_row], stds[last_normal_row]):
        print(f"{signal.decode()}: {mean:.2f} +- {std:.2f}")


if __name__ == "__main__":
    main()
