"""Checks that the stock Triton client gets the same results over REST as over gRPC, in every tensor encoding.

Arguments: the server's address and a token. It reads rows.csv in the working folder.
"""

import csv
import itertools
import sys

import numpy as np
from tritonclient import grpc, http
from tritonclient.utils import InferenceServerException

MODEL = "farm/WT02"
FIRST_TIME = 1_719_532_800
OUTPUTS = ["mean", "std", "signal", "condition", "carry"]
address, token = sys.argv[1:]
headers = {"authorization": f"Bearer {token}"}
over_http = http.InferenceServerClient(address)
over_grpc = grpc.InferenceServerClient(address)


def read_columns():
    with open("rows.csv", newline="", encoding="utf-8") as file:
        header, *lines = csv.reader(file)
    _, _, *values = zip(*(line for line in lines if line[0] == "WT02"))
    columns = {name: np.array(cells, np.float32) for name, cells in zip(header[2:], values)}
    for column in columns.values():
        column[7] = np.nan
    columns["time"] = FIRST_TIME + 600 * np.arange(len(values[0]), dtype=np.int64)
    return columns


def tensors(module, columns, **encoding):
    datatypes = {"f": "FP32", "i": "INT64", "O": "BYTES"}
    return [
        module.InferInput(name, [len(values)], datatypes[values.dtype.kind]).set_data_from_numpy(
            values, **encoding
        )
        for name, values in columns.items()
    ]


def assert_same(actual, expected):
    if expected.dtype == object:
        actual = np.array([text.encode() if isinstance(text, str) else text for text in actual], object)
    np.testing.assert_array_equal(actual, expected)


def refusal(call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except InferenceServerException as error:
        return error
    raise AssertionError("the call was not refused")


assert over_http.is_server_live(headers) and over_http.is_server_ready(headers)
assert over_http.get_server_metadata(headers)["name"] == "rotorwatch"
assert over_http.is_model_ready(MODEL, "1", headers)
assert not over_http.is_model_ready("farm/WT09", headers=headers)
assert not over_http.is_model_ready("no slash", headers=headers)
assert refusal(over_http.get_model_metadata, MODEL).status() == "401"
input_names = [tensor["name"] for tensor in over_http.get_model_metadata(MODEL, headers=headers)["inputs"]]
assert input_names == [tensor.name for tensor in over_grpc.get_model_metadata(MODEL, headers=headers).inputs]

columns = read_columns()
expected = over_grpc.infer(
    MODEL,
    tensors(grpc, columns),
    headers=headers,
    parameters={"caller": "test"},
    compression_algorithm="gzip",
)
assert np.isnan(expected.as_numpy("mean")[7]).all() and np.isfinite(expected.as_numpy("mean")).sum() > 1000

for binary_inputs, binary_outputs, compression in itertools.product(
    [True, False], [True, False, None], [None, "gzip"]
):
    outputs = [http.InferRequestedOutput(name, binary_outputs) for name in OUTPUTS]
    result = over_http.infer(
        MODEL,
        tensors(http, columns, binary_data=binary_inputs),
        outputs=None if binary_outputs is None else outputs,
        headers=dict(headers),
        request_compression_algorithm=compression,
        response_compression_algorithm=compression,
    )
    for name in OUTPUTS:
        assert_same(result.as_numpy(name), expected.as_numpy(name))

# The second call sends the first call's carry-over and no times, so its rows must continue from the first's.
for module, client in [(http, over_http), (grpc, over_grpc)]:
    first_rows = {name: values[:200] for name, values in columns.items()}
    first = client.infer(MODEL, tensors(module, first_rows), headers=dict(headers))
    later_rows = {name: values[200:] for name, values in columns.items()} | {"carry": first.as_numpy("carry")}
    del later_rows["time"]
    second = client.infer(MODEL, tensors(module, later_rows), headers=dict(headers))
    assert_same(second.as_numpy("mean"), expected.as_numpy("mean")[200:])

    misspelt = {name.replace("speed", "sped"): values for name, values in columns.items()}
    error = refusal(client.infer, MODEL, tensors(module, misspelt), headers=dict(headers))
    assert "did you mean" in error.message(), error

print("All agree.")
