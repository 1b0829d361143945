"""Waiting for a job or for monitoring to finish, with a progress bar."""

from contextlib import closing
from typing import NoReturn

from tqdm import tqdm

from rotorwatch._calls import Deadline
from rotorwatch._services import Services
from rotorwatch.errors import DeadlineExceeded, TrainingFailed
from rotorwatch.v1.detector_pb2 import CatchUpRequest
from rotorwatch.v1.registry_pb2 import WatchJobRequest
from rotorwatch.v1.training_pb2 import (
    JOB_STATE_CANCELLED,
    JOB_STATE_FAILED,
    JOB_STATE_QUEUED,
    JOB_STATE_SUCCEEDED,
    Job,
)

_QUEUED = "Waiting for a trainer"
# Monitoring has usually caught up already, so its bar appears only after this long.
_MONITORING_BAR_DELAY_SECONDS = 1.0


def _bar(stage: str, is_shown: bool, delay: float = 0) -> "tqdm[NoReturn]":
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    return tqdm(desc=stage, total=1.0, bar_format=layout, disable=not is_shown, delay=delay, miniters=0)


def _stage(job: Job) -> str:
    if job.state == JOB_STATE_QUEUED:
        return _QUEUED
    stage = job.progress.stage or "Training"
    return f"{stage}, loss {job.progress.loss:.3f}" if job.progress.HasField("loss") else stage


def wait_for_job(services: Services, job_id: str, timeout: float | None, progress: bool) -> Job:
    states = services.caller.follow(
        services.registry.WatchJob, WatchJobRequest(job=job_id), Deadline(timeout)
    )
    with closing(states), _bar(_QUEUED, progress) as bar:
        while True:
            try:
                job = next(states).job
            except DeadlineExceeded:
                raise DeadlineExceeded(f"job {job_id} has not finished in {timeout} s; it goes on") from None
            if job.state == JOB_STATE_FAILED:
                raise TrainingFailed(f"job {job_id} failed: {job.error}")
            if job.state == JOB_STATE_CANCELLED:
                raise TrainingFailed(f"job {job_id} was cancelled")
            if job.state == JOB_STATE_SUCCEEDED:
                bar.set_description_str("Trained", refresh=False)
                bar.update(1 - bar.n)
                return job
            bar.set_description_str(_stage(job), refresh=False)
            bar.update(job.progress.fraction - bar.n)


def wait_for_monitoring(services: Services, farm: str, timeout: float | None, progress: bool) -> None:
    request = CatchUpRequest(farm=farm)
    steps = services.caller.follow(services.detector.CatchUp, request, Deadline(timeout), is_endless=False)
    with closing(steps), _bar("Monitoring", progress, _MONITORING_BAR_DELAY_SECONDS) as bar:
        for step in steps:
            bar.update(step.fraction - bar.n)
