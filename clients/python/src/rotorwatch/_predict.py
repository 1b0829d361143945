"""Predicting any number of one turbine's rows, in as many calls as it takes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rotorwatch import _packing
from rotorwatch._frames import TurbineTable
from rotorwatch._notes import Notes, listed
from rotorwatch._services import Services
from rotorwatch.v1.forecast_pb2 import Forecast
from rotorwatch.v1.inference_pb2 import DescribeModelRequest, DescribeModelResponse, PredictRequest

# The server's limit on the rows in one `Predict` call.
MAX_ROWS = 10_000
# For each row, an answer has four floats for each target, and may have a byte for each sensor's reading.
_ANSWER_BYTES_PER_TARGET = 16


@dataclass(frozen=True)
class Prediction:
    forecasts: list[Forecast]
    carry: bytes


def describe(services: Services, farm: str, turbine: str, version: int | None) -> DescribeModelResponse:
    request = DescribeModelRequest(farm=farm, turbine=turbine, version=version)
    return services.caller.call(services.inference.DescribeModel, request)


def columns_to_send(
    models: Mapping[str, DescribeModelResponse], columns: Collection[str], notes: Notes
) -> list[str]:
    """Returns the columns that any of the models uses, and notes the models' signals that are missing."""
    inputs = {signal.name for model in models.values() for signal in model.inputs}
    targets = {signal.name for model in models.values() for signal in model.targets}
    if missing := inputs.difference(columns):
        notes.add(f"The frame lacks the models' inputs {listed(sorted(missing))}, so they count as missing.")
    if missing := (targets - inputs).difference(columns):
        notes.add(f"The frame lacks the models' targets {listed(sorted(missing))}, so they are not observed.")
    return [column for column in columns if column in inputs or column in targets]


def _rows_per_call(model: DescribeModelResponse, table: TurbineTable) -> int:
    # Apart from its floats, an answer needs no more bytes for a row than the request did.
    row_bytes = _packing.row_bytes(table) + _ANSWER_BYTES_PER_TARGET * len(model.targets)
    return min(max(_packing.MESSAGE_BYTES // row_bytes, 1), MAX_ROWS)


def predict(
    services: Services, farm: str, model: DescribeModelResponse, table: TurbineTable, carry: bytes
) -> Prediction:
    """Predicts a table in pieces. Each call names the version, so that a promotion cannot mix two models."""
    forecasts = []
    for piece in table.split(_rows_per_call(model, table)):
        request = PredictRequest(farm=farm, turbine=table.turbine, version=model.version, carry=carry)
        _packing.fill_rows(request.rows, piece)
        answer = services.caller.call(services.inference.Predict, request)
        forecasts.append(answer.forecast)
        carry = answer.carry
    return Prediction(forecasts, carry)
