"""MLServer on loopback, with the networks of ./model.safetensors in ONNX Runtime.

It prints its gRPC address and the number of features, and serves the model `turbine`.
"""

import json
import socket
from typing import Any

import numpy as np
import onnxruntime
import uvloop
from mlserver import MLModel, MLServer, ModelSettings, Settings
from mlserver.codecs import NumpyCodec
from mlserver.types import InferenceRequest, InferenceResponse
from onnx import TensorProto, helper, numpy_helper
from safetensors import safe_open

MEMBERS = 4
LAYERS = 3


def read_weights(path: str) -> dict[str, Any]:
    """Reads the weight matrices. A matrix stored as integers is scaled by its step from the manifest."""
    with safe_open(path, "numpy") as artifact:
        steps = json.loads(artifact.metadata()["rotorwatch"]).get("steps", {})
        names = set(artifact.keys()) - {"model", "limits"}
        return {name: artifact.get_tensor(name) * np.float32(steps.get(name, 1)) for name in names}


def convert(weights: dict[str, Any]) -> tuple[bytes, int]:
    """Builds the ONNX model, and returns its bytes and its number of input features.

    Each head reads as many of the first features as it needs. The outputs of its members are averaged.
    """
    nodes: list[Any] = []
    constants = {**weights, "one": np.float32(1), "start": np.array([0]), "axis": np.array([1])}

    def node(kind: str, *inputs: str, name: str = "", **attributes: int) -> str:
        nodes.append(helper.make_node(kind, inputs, [name or f"value{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    heads = sorted({name.split(".")[0] for name in weights})
    means = []
    stds = []
    feature_count = 0
    for head in heads:
        width = weights[f"{head}.0.0.weight"].shape[0]
        constants[f"{head}.end"] = np.array([width])
        feature_count = max(feature_count, width)
        features = node("Slice", "features", "start", f"{head}.end", "axis")
        outputs = []
        for member in range(MEMBERS):
            x = features
            for layer in range(LAYERS):
                x = node("Gemm", x, f"{head}.{member}.{layer}.weight", f"{head}.{member}.{layer}.bias")
                if layer + 1 < LAYERS:
                    # The squareplus activation: x + sqrt(x² + 1).
                    x = node("Add", x, node("Sqrt", node("Add", node("Mul", x, x), "one")))
            outputs.append(x)
        mean = f"{head}.mean"
        log_std = f"{head}.raw"
        nodes.append(helper.make_node("Split", [node("Mean", *outputs)], [mean, log_std], axis=1))
        means.append(mean)
        stds.append(node("Exp", log_std))
    node("Concat", *means, name="mean", axis=1)
    node("Concat", *stds, name="std", axis=1)
    graph = helper.make_graph(
        nodes,
        "turbine",
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, [1, feature_count])],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in ("mean", "std")],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    return model.SerializeToString(), feature_count


NETWORKS, FEATURES = convert(read_weights("model.safetensors"))


class Turbine(MLModel):
    async def load(self) -> bool:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(NETWORKS, options)
        return True

    async def predict(self, payload: InferenceRequest) -> InferenceResponse:
        results = self.session.run(None, {"features": NumpyCodec.decode_input(payload.inputs[0])})
        outputs = [NumpyCodec.encode_output(name, value) for name, value in zip(("mean", "std"), results)]
        return InferenceResponse(model_name=self.name, outputs=outputs)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


async def main() -> None:
    # Worker processes, logs and metrics are off, because they would only slow down a model this small.
    settings = Settings(
        host="127.0.0.1",
        grpc_port=free_port(),
        http_port=free_port(),
        metrics_endpoint=None,
        parallel_workers=0,
        debug=False,
    )
    print(f"127.0.0.1:{settings.grpc_port} {FEATURES}", flush=True)
    await MLServer(settings).start([ModelSettings(name="turbine", implementation=Turbine)])


if __name__ == "__main__":
    uvloop.run(main())
