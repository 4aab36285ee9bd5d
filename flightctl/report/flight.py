"""Logs as columns of numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flightctl.agent.messages import Phase
from flightctl.log.format import LogHeader
from flightctl.log.reader import EmptyLogError, LogReader, find_logs
from flightctl.log.records import LinkSample, LoggedEvent, StepInputs, Tick
from flightctl.mission.model import Mission
from radio.arrays import Floats

Columns = dict[str, Floats]
"""A record type's fields by name: (n,), or (n, 3) for a point. NaN is missing; true is 1."""

_POINTS = ("position", "peer_position", "target")


@dataclass(frozen=True)
class Flight:
    """One log. In `ticks`, `in_mission` stands for the phase."""

    path: Path
    header: LogHeader
    mission: Mission
    ticks: Columns
    link: Columns
    events: list[LoggedEvent]
    radio: str | None
    """What the radio that gave the readings called itself."""


def read_flights(paths: Sequence[Path]) -> tuple[list[Flight], list[str]]:
    """The logs in these files and folders, and notes on what was skipped or is missing.

    Raises InputError when no log can be read.
    """
    readers, notes = [], []
    found = find_logs(paths)
    for path in found:
        try:
            readers.append(LogReader(path))
        except EmptyLogError as error:
            if not readers and path is found[-1]:
                raise
            notes.append(f"{error}; skipped")
    chosen: dict[tuple[int, str], LogReader] = {}
    for reader in sorted(readers, key=lambda reader: -reader.path.stat().st_size):
        first = chosen.setdefault((reader.header.drone, reader.header.boot), reader)
        if first is not reader:
            notes.append(f"{reader.path}: the same log as {first.path}; skipped")
    flights = []
    for reader in sorted(chosen.values(), key=lambda reader: (reader.header.drone, reader.path)):
        flights.append(_read(reader))
        notes += reader.defects()
    return flights, notes


def _read(log: LogReader) -> Flight:
    records = list(log.records(Tick, LinkSample, LoggedEvent))
    ticks = [record for record in records if isinstance(record, Tick)]
    samples = [record for record in records if isinstance(record, LinkSample)]
    events = [record for record in records if isinstance(record, LoggedEvent)]
    columns = _columns(ticks, [name for name in Tick.__struct_fields__ if name != "phase"])
    columns["in_mission"] = np.array([tick.phase == Phase.MISSION for tick in ticks], dtype=float)
    link = _columns(samples, LinkSample.__struct_fields__)
    radio = _radio_name(log.path) if np.isfinite(link["connected"]).any() else None
    return Flight(log.path, log.header, log.mission, columns, link, events, radio)


def _radio_name(path: Path) -> str | None:
    radios = (record.inputs.radio for record in LogReader(path).records(StepInputs))
    return next((radio.name for radio in radios if radio), None)


def _columns(records: Sequence[object], names: Sequence[str]) -> Columns:
    columns = {}
    for name in names:
        values = [getattr(record, name) for record in records]
        if name in _POINTS:
            columns[name] = np.array([v or (None,) * 3 for v in values], dtype=float).reshape(-1, 3)
        else:
            columns[name] = np.array(values, dtype=float)
    return columns
