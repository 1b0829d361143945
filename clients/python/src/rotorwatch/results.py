"""The answers that are not a single DataFrame."""

from dataclasses import dataclass

import pandas as pd

from rotorwatch.v1.alarm_pb2 import Alarm
from rotorwatch.v1.training_pb2 import Job


@dataclass(frozen=True)
class Ingested:
    """What `Client.ingest` stored."""

    rows: int
    """How many rows were stored."""
    late_rows: int
    """How many of them are not newer than what has been monitored. Monitoring goes back for them."""
    stray_rows: int
    """How many more were not stored, because they are dated far ahead of today and of all others."""
    notes: list[str]
    """What was guessed, new or left out. Each has also been logged."""


@dataclass(frozen=True)
class Training:
    """A training job that succeeded."""

    job: Job
    """The job as it ended, with its notes."""
    versions: pd.DataFrame
    """The model versions that it registered, as `Client.versions` gives them."""


@dataclass(frozen=True)
class AlarmUpdate:
    """One step in an alarm's life."""

    cursor: str
    """Resumes `Client.follow_alarms` after this step."""
    step: str
    """Such as "raised", "escalated" or "cleared"."""
    alarm: Alarm
    """The alarm as it stood then."""
