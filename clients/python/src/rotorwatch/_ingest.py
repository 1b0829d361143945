"""Registering a frame's farm, signals and turbines, and storing its rows."""

import math
from collections.abc import Iterator, Sequence

from rotorwatch import _packing, _sampling
from rotorwatch._frames import TurbineTable
from rotorwatch._notes import Notes, counted, listed
from rotorwatch._services import Services
from rotorwatch.errors import FrameError, NotFound
from rotorwatch.results import Ingested
from rotorwatch.v1.detector_pb2 import IngestRequest, RecogniseSignalsRequest
from rotorwatch.v1.farm_pb2 import Signal, Turbine
from rotorwatch.v1.registry_pb2 import PutFarmRequest, PutTurbinesRequest

# The deadline of `Ingest` grows with the frame: it gets one timeout for each group of this many messages.
_MESSAGES_PER_TIMEOUT = 8


def register(
    services: Services,
    farm: str,
    tables: Sequence[TurbineTable],
    stated_signals: Sequence[Signal],
    notes: Notes,
) -> None:
    """Makes sure that the farm exists, and has the tables' signals and turbines."""
    try:
        known_names = {signal.name for signal in services.get_farm(farm).signals}
    except NotFound:
        known_names = set()
    columns = set(tables[0].signals)
    stated_names = {signal.name for signal in stated_signals}
    if misspelt := stated_names - columns - known_names:
        raise FrameError(f"`signals` names {listed(sorted(misspelt))}, but the frame has no such column")

    # The stated signals are stored first, because the server uses them to recognise the other columns.
    if stated_signals:
        _put_signals(services, farm, stated_signals, notes)
    if columns - known_names - stated_names:
        sample = [_packing.turbine_rows(table) for table in _sampling.sample(tables)]
        request = RecogniseSignalsRequest(farm=farm, turbines=sample)
        recognised = services.caller.call(services.detector.RecogniseSignals, request)
        notes.extend(recognised.notes)
        _put_signals(services, farm, recognised.signals, notes)

    turbines = [Turbine(name=table.turbine) for table in tables]
    turbines_request = PutTurbinesRequest(farm=farm, turbines=turbines)
    notes.extend(services.caller.call(services.registry.PutTurbines, turbines_request).notes)


def _put_signals(services: Services, farm: str, signals: Sequence[Signal], notes: Notes) -> None:
    request = PutFarmRequest(farm=farm, signals=signals)
    notes.extend(services.caller.call(services.registry.PutFarm, request).notes)


def store(services: Services, farm: str, tables: Sequence[TurbineTable], notes: Notes) -> Ingested:
    """Sends all the rows in one call, so that they are monitored together."""
    groups = _packing.plan_messages(tables)
    timeout = services.caller.timeout * math.ceil(len(groups) / _MESSAGES_PER_TIMEOUT)

    def requests() -> Iterator[IngestRequest]:
        for group in groups:
            request = IngestRequest(farm=farm)
            for table in group:
                _packing.fill_rows(request.turbines.add(turbine=table.turbine).rows, table)
            yield request

    stored = services.caller.retry(lambda: services.detector.Ingest(requests(), timeout=timeout))
    notes.extend(stored.notes)
    if stored.stray_rows > 0:
        notes.add(f"Left out {counted(stored.stray_rows, 'row')} dated far ahead of today and of all others.")
    return Ingested(stored.rows, stored.late_rows, stored.stray_rows, notes.texts)
