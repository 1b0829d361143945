"""The client's methods."""

import math
import uuid
from collections.abc import Callable, Generator, Iterable, MutableMapping
from contextlib import closing
from typing import TypeVar

import grpc
import numpy as np
import pandas as pd
from typing_extensions import Self

from rotorwatch import _ingest, _predict, _series, _waiting
from rotorwatch._arguments import Instant, Names, read_names, read_period
from rotorwatch._calls import Caller, Deadline
from rotorwatch._channel import Address, FilePath, identity_headers
from rotorwatch._columns import Zone
from rotorwatch._coverage import note_coverage
from rotorwatch._frames import InputFrame, Repeats
from rotorwatch._notes import Notes
from rotorwatch._records import enum_word, records_frame
from rotorwatch._services import Services
from rotorwatch.errors import FrameError, InvalidArgument, Unavailable
from rotorwatch.results import AlarmUpdate, Ingested, Training
from rotorwatch.v1 import alarm_pb2, detector_pb2, portfolio_pb2, registry_pb2, training_pb2, version_pb2
from rotorwatch.v1.farm_pb2 import Signal

_Stub = TypeVar("_Stub")


class Client:
    """A connection to Rotorwatch. It connects on first use, and threads may share it.

    Args:
        address: `host:port`, `http://host:port` or `https://host:port`.
        token: The access token. It defaults to the variable ROTORWATCH_TOKEN. An empty string sends none.
        tls_ca: A PEM file of the certificate authorities to trust, in place of the system's.
        timeout: The deadline of one call, in seconds.
        retry_for: How many seconds to keep retrying while the server is unreachable or overloaded.
        actor: Your name in the audit log, if there is no token. By default your login name.
        inference_address: The inference service's address, if it differs from the registry's `address`.
        detector_address: The detector's address, if it differs from the registry's `address`.
    """

    def __init__(
        self,
        address: str,
        token: str | None = None,
        *,
        tls_ca: FilePath | None = None,
        timeout: float = 60,
        retry_for: float = 30,
        actor: str | None = None,
        inference_address: str | None = None,
        detector_address: str | None = None,
    ) -> None:
        if not 0 < timeout < math.inf:
            raise InvalidArgument(f"`timeout` must be a positive number of seconds, not {timeout}")
        if not retry_for >= 0:
            raise InvalidArgument(f"`retry_for` must be zero or more seconds, not {retry_for}")
        has_tls_ca = tls_ca is not None
        self._address = Address.parse(address, has_tls_ca)
        self._caller = Caller(timeout, retry_for)
        self._services = Services(
            registry=self._address,
            inference=Address.parse(inference_address or address, has_tls_ca),
            detector=Address.parse(detector_address or address, has_tls_ca),
            tls_ca=tls_ca,
            headers=identity_headers(token, actor),
            caller=self._caller,
        )

    def __repr__(self) -> str:
        return f"Client({str(self._address)!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections. Calls that are under way end with `Cancelled`."""
        self._services.close()

    def stub(self, kind: Callable[[grpc.Channel], _Stub]) -> _Stub:
        """Returns a generated stub of `rotorwatch.v1`, with this client's connection and token.

        Its calls have no deadline and no retries, and raise `grpc.RpcError`.
        """
        return self._services.stub(kind)

    def ingest(
        self,
        farm: str,
        frame: pd.DataFrame,
        *,
        signals: Iterable[Signal] = (),
        timezone: Zone | None = None,
        repeats: Repeats = "refuse",
    ) -> Ingested:
        """Stores rows, and first creates the farm, its signals and its turbines if they are new.

        The rows are durable once this returns, and sending them again is harmless.

        Args:
            frame: The rows, with the columns `turbine` and `time`, and one column for each signal.
            signals: The meanings of columns. The server infers the meaning of any other new column.
            timezone: The time zone of times that have none. By default they are taken as UTC, with a note.
            repeats: What to do if two rows have the same turbine and time, but different values.
                "refuse" raises `FrameError`, and "keep_last" keeps the later row.
        """
        notes = Notes()
        rows = InputFrame(frame)
        if not rows.signals:
            raise FrameError("the frame has no column but 'turbine' and 'time'; add one for each signal")
        tables = rows.by_turbine(rows.signals, timezone, repeats, notes)
        if not tables:
            notes.add("The frame has no rows, so nothing was sent.")
            return Ingested(rows=0, late_rows=0, stray_rows=0, notes=notes.texts)
        _ingest.register(self._services, farm, tables, list(signals), notes)
        return _ingest.store(self._services, farm, tables, notes)

    def predict(
        self,
        farm: str,
        frame: pd.DataFrame,
        *,
        version: int | None = None,
        carry: MutableMapping[str, bytes] | None = None,
        timezone: Zone | None = None,
        repeats: Repeats = "refuse",
    ) -> pd.DataFrame:
        """Predicts what healthy turbines would have reported. Nothing is stored.

        Args:
            frame: The rows, in the form that `ingest` takes. Columns that no model uses are ignored.
            version: The model version to use for every turbine. By default each turbine's live version.
            carry: Each turbine's carry-over, a summary of its recent rows. Start with an empty dict, and
                pass it again with the rows that follow. It is updated only if the whole call succeeds.

        Returns:
            A row for each turbine, target and time, with the columns `turbine`, `time`, `signal`,
            `observed`, `mean`, `std`, `trained_std`, `condition` and `model_version`. Where a row cannot be
            predicted, `mean` is NaN and `condition` says why.
        """
        notes = Notes()
        rows = InputFrame(frame)
        models = {name: _predict.describe(self._services, farm, name, version) for name in rows.turbines}
        columns = _predict.columns_to_send(models, rows.signals, notes)
        carries = dict(carry or {})
        forecasts = []
        for table in rows.by_turbine(columns, timezone, repeats, notes):
            model = models[table.turbine]
            prediction = _predict.predict(self._services, farm, model, table, carries.get(table.turbine, b""))
            forecasts += [(table.turbine, forecast) for forecast in prediction.forecasts]
            carries[table.turbine] = prediction.carry
        predictions = _series.forecast_frame(forecasts)
        turbines = predictions["turbine"].cat
        versions = np.array([models[turbine].version for turbine in turbines.categories], np.int64)
        predictions["model_version"] = versions[turbines.codes.to_numpy()]
        if carry is not None:
            carry.update(carries)
        return predictions

    def train(
        self,
        farm: str,
        *,
        start: Instant | None = None,
        end: Instant | None = None,
        turbines: Names | None = None,
        recipe: str | None = None,
        seed: int | None = None,
        fine_tune: bool = False,
        force: bool = False,
        hold: bool = False,
        note: str = "",
        timeout: float | None = None,
        progress: bool = True,
    ) -> Training:
        """Trains a farm's models on its stored rows, and waits for the job to finish.

        If the wait is interrupted or times out, the job keeps running.

        Args:
            start: Train on the rows from this time on.
            end: Train on the rows before this time. Later rows are monitored.
            turbines: The turbines to train a new version for. By default all of them.
            recipe: The name of a built-in recipe. By default the recipe in the farm's policy.
            seed: The random seed. By default the seed in the farm's policy.
            fine_tune: Start from the live farm model, instead of pretraining anew.
            force: Train a turbine even if its data and recipe have not changed.
            hold: Keep the new versions as candidates until you call `promote`.
            note: The reason, which is recorded in the audit log.
            timeout: The maximum number of seconds to wait.
            progress: Whether to show a progress bar on standard error.
        """
        spec = training_pb2.JobSpec(
            farm=farm,
            period=read_period(start, end),
            turbines=read_names(turbines, "turbines"),
            recipe=None if recipe is None else training_pb2.Recipe(name=recipe),
            seed=seed,
            fine_tune=fine_tune,
            force=force,
            hold=hold,
            reason=note,
        )
        # The request id makes the call safe to retry: a repeat returns the same job.
        request = registry_pb2.CreateJobRequest(spec=spec, request_id=str(uuid.uuid4()))
        job_id = self._caller.call(self._services.registry.CreateJob, request).job.id
        job = _waiting.wait_for_job(self._services, job_id, timeout, progress)
        Notes().extend(job.notes)
        versions = self._list_versions(registry_pb2.ListModelVersionsRequest(farm=farm, job=job_id))
        return Training(job, versions)

    def catch_up(self, farm: str, *, timeout: float | None = None, progress: bool = True) -> None:
        """Waits, for at most `timeout` seconds, until monitoring has caught up with the stored rows."""
        _waiting.wait_for_monitoring(self._services, farm, timeout, progress)

    def alarms(
        self, farm: str, *, turbine: str | None = None, open_only: bool = False, wait: bool = True
    ) -> pd.DataFrame:
        """Lists a farm's alarms in the order in which they were raised, and logs what is not monitored.

        Args:
            open_only: List only the alarms that are neither cleared nor closed.
            wait: Whether to `catch_up` first, so that all stored rows count.

        Returns:
            A row for each alarm, with a column for each field of the message `Alarm`. Pass its
            `attrs["cursor"]` to `follow_alarms` to receive every step that the listing may have missed.
        """
        # This raises `NotFound` for a misspelt farm, which must not look like a farm with no alarms.
        self._services.get_farm(farm)
        if wait:
            self.catch_up(farm)
        request = detector_pb2.ListAlarmsRequest(farm=farm, turbine=turbine or "", open_only=open_only)
        pages = self._caller.pages(self._services.detector.ListAlarms, request)
        alarms = records_frame([alarm for page in pages for alarm in page.alarms], alarm_pb2.Alarm)
        alarms.attrs["cursor"] = pages[0].cursor
        status_request = portfolio_pb2.ListFarmStatusesRequest(farm=farm)
        for status in self._caller.call(self._services.portfolio.ListFarmStatuses, status_request).statuses:
            note_coverage(status, has_alarms=not alarms.empty, notes=Notes())
        return alarms

    def follow_alarms(
        self, farm: str | None = None, *, cursor: str = "", timeout: float | None = None
    ) -> Generator[AlarmUpdate, None, None]:
        """Yields every alarm step, and then waits for new ones. A broken stream resumes without a gap.

        Args:
            farm: The farm to follow. By default every farm that the token may see.
            cursor: The cursor of the last step that you handled. By default it starts at the first step.
            timeout: The number of seconds after which `DeadlineExceeded` is raised.
        """
        request = detector_pb2.WatchAlarmsRequest(farm=farm or "", cursor=cursor)
        steps = self._caller.follow(self._services.detector.WatchAlarms, request, Deadline(timeout))
        with closing(steps):
            for step in steps:
                request.cursor = step.cursor
                step_name = enum_word(alarm_pb2.AlarmStep.DESCRIPTOR, step.alarm.history[-1].step)
                yield AlarmUpdate(step.cursor, step_name or "", step.alarm)

    def rows(
        self,
        farm: str,
        *,
        turbines: Names | None = None,
        signals: Names | None = None,
        start: Instant | None = None,
        end: Instant | None = None,
    ) -> pd.DataFrame:
        """Returns the stored rows from `start` up to `end`, in the form that `ingest` takes."""
        request = detector_pb2.ReadRowsRequest(
            farm=farm,
            turbines=read_names(turbines, "turbines"),
            signals=read_names(signals, "signals"),
            period=read_period(start, end),
        )
        pieces = self._caller.read(self._services.detector.ReadRows, request)
        return _series.rows_frame([piece.rows for piece in pieces])

    def scores(
        self,
        farm: str,
        *,
        turbines: Names | None = None,
        signals: Names | None = None,
        start: Instant | None = None,
        end: Instant | None = None,
    ) -> pd.DataFrame:
        """Returns the monitored rows' predictions, with the columns of `predict` except `model_version`."""
        request = detector_pb2.ReadScoresRequest(
            farm=farm,
            turbines=read_names(turbines, "turbines"),
            signals=read_names(signals, "signals"),
            period=read_period(start, end),
        )
        pieces = self._caller.read(self._services.detector.ReadScores, request)
        return _series.forecast_frame([(piece.turbine, piece.forecast) for piece in pieces])

    def charts(
        self,
        farm: str,
        *,
        turbines: Names | None = None,
        components: Names | None = None,
        start: Instant | None = None,
        end: Instant | None = None,
    ) -> pd.DataFrame:
        """Returns the control charts, with the columns `turbine`, `time`, `component` and `level`.

        An alarm is raised when the level reaches 1.
        """
        request = detector_pb2.ReadScoresRequest(
            farm=farm,
            turbines=read_names(turbines, "turbines"),
            components=read_names(components, "components"),
            period=read_period(start, end),
        )
        return _series.chart_frame(self._caller.read(self._services.detector.ReadScores, request))

    def signals(self, farm: str) -> pd.DataFrame:
        """Returns what a farm's columns mean, as `name`, `role`, `statistic`, `unit` and `component`."""
        return records_frame(self._services.get_farm(farm).signals, Signal)

    def versions(self, farm: str, *, turbine: str | None = None) -> pd.DataFrame:
        """Lists the model versions, with `turbine` and a column for each field of `ModelVersion`."""
        self._services.get_farm(farm)
        return self._list_versions(registry_pb2.ListModelVersionsRequest(farm=farm, turbine=turbine or ""))

    def promote(
        self,
        farm: str,
        turbines: Names | None = None,
        *,
        version: int | None = None,
        if_live: int | None = None,
        force: bool = False,
        note: str = "",
    ) -> pd.DataFrame:
        """Makes candidates live, and returns the new audit log entries. Either all go live or none does.

        Args:
            turbines: The turbines to promote. By default every turbine that has a candidate.
            version: The version to make live instead of the candidate. It needs `turbines`.
            if_live: Raises `Aborted` unless this version is live; 0 stands for none. It needs `turbines`.
            force: Whether a version that has not passed the gate may go live.
            note: The reason, which is recorded in the audit log.
        """
        request = portfolio_pb2.MoveModelsRequest(
            farm=farm, kind=portfolio_pb2.MOVE_PROMOTE, force=force, note=note
        )
        return self._move_models(request, turbines, version, if_live)

    def roll_back(
        self,
        farm: str,
        turbines: Names | None = None,
        *,
        version: int | None = None,
        if_live: int | None = None,
        note: str = "",
    ) -> pd.DataFrame:
        """Restores the versions that were live before. The arguments and the result are those of `promote`."""
        request = portfolio_pb2.MoveModelsRequest(farm=farm, kind=portfolio_pb2.MOVE_ROLL_BACK, note=note)
        return self._move_models(request, turbines, version, if_live)

    def _list_versions(self, request: registry_pb2.ListModelVersionsRequest) -> pd.DataFrame:
        pages = self._caller.pages(self._services.registry.ListModelVersions, request)
        versions = records_frame([model for page in pages for model in page.models], version_pb2.ModelVersion)
        versions.insert(1, "turbine", versions.pop("record_turbine"))
        return versions

    def _move_models(
        self,
        request: portfolio_pb2.MoveModelsRequest,
        turbines: Names | None,
        version: int | None,
        if_live: int | None,
    ) -> pd.DataFrame:
        if turbines is None and (version is not None or if_live is not None):
            raise InvalidArgument("each turbine numbers its own versions, so name the `turbines` too")
        for turbine in read_names(turbines, "turbines"):
            request.targets.append(
                portfolio_pb2.MoveTarget(turbine=turbine, version=version, if_live=if_live)
            )
        # The move is never retried, because a repeated rollback would go back two versions. Instead, a
        # harmless call with retries first waits for any outage to end.
        self._services.get_farm(request.farm)
        try:
            changes = self._caller.call_once(self._services.portfolio.MoveModels, request).changes
        except Unavailable as error:
            raise Unavailable(f"{error}. The change may have been made: see `versions`") from None
        return records_frame(changes, portfolio_pb2.AuditEntry)
