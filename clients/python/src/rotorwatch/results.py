"""The answers that are not a single DataFrame."""

from dataclasses import dataclass

import pandas as pd

from rotorwatch.v1.alarm_pb2 import Alarm
from rotorwatch.v1.training_pb2 import Job


@dataclass(frozen=True)
class Ingested:
    """What `Client.ingest` stored."""

    rows: int
    """The number of rows that were stored."""
    late_rows: int
    """The number of stored rows that are not newer than the last monitored one. They cause a replay."""
    stray_rows: int
    """The number of rows that were left out for being dated far ahead of today and of all other rows."""
    notes: list[str]
    """Notes on what was guessed, new or left out. Each has also been logged."""


@dataclass(frozen=True)
class Training:
    """A training job that succeeded."""

    job: Job
    """The job as it ended, with its notes."""
    versions: pd.DataFrame
    """The model versions that it registered, as `Client.versions` returns them."""


@dataclass(frozen=True)
class AlarmUpdate:
    """One step in an alarm's life."""

    cursor: str
    """The step's position in the stream. Pass it to `Client.follow_alarms` to resume after this step."""
    step: str
    """What happened, such as "raised", "escalated" or "cleared"."""
    alarm: Alarm
    """The alarm as it was just after the step."""
