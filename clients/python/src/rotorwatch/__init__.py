"""The client of Rotorwatch: pandas DataFrames in, predictions and alarms out.

Start with `Client`. Its guesses and the server's notes are logged as warnings on the logger `rotorwatch`,
which Python shows by default.
"""

from rotorwatch.client import Client
from rotorwatch.errors import (
    Aborted,
    Cancelled,
    DataLoss,
    DeadlineExceeded,
    FailedPrecondition,
    FrameError,
    Internal,
    InvalidArgument,
    NotFound,
    PermissionDenied,
    ResourceExhausted,
    RotorwatchError,
    TrainingFailed,
    Unauthenticated,
    Unavailable,
    Unimplemented,
)
from rotorwatch.results import AlarmUpdate, Ingested, Training
from rotorwatch.v1.farm_pb2 import Signal

__all__ = [
    "Aborted",
    "AlarmUpdate",
    "Cancelled",
    "Client",
    "DataLoss",
    "DeadlineExceeded",
    "FailedPrecondition",
    "FrameError",
    "Ingested",
    "Internal",
    "InvalidArgument",
    "NotFound",
    "PermissionDenied",
    "ResourceExhausted",
    "RotorwatchError",
    "Signal",
    "Training",
    "TrainingFailed",
    "Unauthenticated",
    "Unavailable",
    "Unimplemented",
]
