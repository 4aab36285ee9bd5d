"""What a study consists of: rows of a table, and the flights that fill them."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from flightctl.mission.model import Mission
from sim.choices import Formulation, Strategy
from sim.cluster import sources
from sim.fast.engine import Conditions
from sim.results.metrics import Summary, summarise
from sim.study.baselines import fly_as, score
from sim.study.variations import jittered

_TRACE_POINTS = 1200


class Row(NamedTuple):
    formulation: Formulation
    strategy: Strategy
    value: str
    """Of the swept setting, as JSON; empty without a sweep."""


class Trace(Struct):
    """One flight over time, for the figure."""

    times: list[float]
    positions: list[list[list[float]]]
    """(T, drones, 3)"""
    separation: list[float]
    """Empty for a drone that is alone."""
    capacity: list[float]
    """Of all links together, as is the next."""
    rate_mbps: list[float] = []


class Outcome(Struct):
    summary: Summary
    trace: Trace | None


@dataclass(frozen=True)
class Flight:
    """Everything that decides one flight."""

    code: str
    mission: str
    """As `Mission.to_json` gives it."""
    changes: str
    """Settings to replace, as JSON."""
    strategy: Strategy
    conditions: Conditions
    jitter_m: float
    traced: bool

    @cached_property
    def key(self) -> str:
        return digest(json.dumps(asdict(self)).encode())


@dataclass(frozen=True)
class Study:
    mission: Mission
    conditions: Conditions
    """Its seed is the first run's; each further run takes the next."""
    jitter_m: float
    runs: int
    formulations: tuple[Formulation, ...]
    strategies: tuple[Strategy, ...]
    swept: str = ""
    """The name of the swept setting, if any."""
    values: tuple[Any, ...] = ()

    @cached_property
    def flights(self) -> dict[Row, list[Flight]]:
        """Each row's runs. Rows that differ only in scoring share their flights."""
        mission, flights = self.mission.to_json(), {}
        for formulation in self.formulations:
            for strategy in self.strategies:
                planner = self.conditions.planner if strategy is Strategy.PLANNER else None
                for value in self.values or (None,):
                    # PID has no formulation: one set of its flights serves both.
                    own = Formulation.PAPER if strategy is Strategy.PID else formulation
                    changes = {"control.formulation": own}
                    if self.swept:
                        changes[self.swept] = value
                    self.mission.with_settings(changes)  # Refuse a bad value before any flight.
                    row = Row(formulation, strategy, json.dumps(value) if self.swept else "")
                    flights[row] = [
                        Flight(
                            code_digest(),
                            mission,
                            json.dumps(changes),
                            strategy.flown_as,
                            replace(
                                self.conditions, seed=self.conditions.seed + run, planner=planner
                            ),
                            self.jitter_m,
                            traced=run == 0,
                        )
                        for run in range(self.runs)
                    ]
        return flights


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


def code_digest() -> str:
    return sources.code_digest(__name__)


def carry_out(flight: Flight) -> dict[Strategy, Outcome]:
    """Fly it, and score it for every strategy that shares it."""
    seed = flight.conditions.seed
    mission = Mission.from_json(flight.mission).with_settings(json.loads(flight.changes))
    mission = jittered(mission, flight.jitter_m, seed)
    raw, outcomes = fly_as(flight.strategy, mission, flight.conditions), {}
    for strategy in Strategy:
        if strategy.flown_as is flight.strategy:
            flown, series = score(strategy, mission, raw, seed)
            shown = slice(None, None, len(flown.times) // _TRACE_POINTS + 1)
            trace = Trace(
                flown.times[shown].tolist(),
                flown.states[shown, :, :3].round(2).tolist(),
                series.nearest[shown].min(axis=1).round(3).tolist() * (len(mission.ids) > 1),
                np.nansum(series.capacity[shown], axis=1).round(3).tolist(),
                sum((k.rate_mbps for k in series.links), 0 * flown.times)[shown].tolist(),
            )
            summary = summarise(mission, flown, series)
            outcomes[strategy] = Outcome(summary, trace if flight.traced else None)
    return outcomes
