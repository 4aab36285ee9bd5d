"""What a SITL run is made of: which parts are simulated, which are real, and what goes wrong."""

import itertools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from beamflock_base.errors import InputError
from beamflock_base.numeric import Vec3
from flightctl.mission.model import Mission
from flightctl.review.findings import review
from sim.vehicles.px4 import locate

FAULTS: dict[str, float | None] = {
    # Each kind, with how long it lasts unless told; None for those that do not end.
    "broker": 5.0,
    "kill": 5.0,
    "term": 5.0,
    "freeze": 3.0,
    "radio": 5.0,
    "disk": 5.0,
    "telemetry": 1.0,
    "pilot": 5.0,
    "battery": None,
    "gnss": None,
    "origin": None,
}
_ON_THE_PROCESS = {"kill", "term", "freeze", "disk"}
_NEED_SERVICE = {*_ON_THE_PROCESS, "radio"}
_FAULT = re.compile(r"([a-z]+)(?::(\d{1,4}))?@(-?\d*\.?\d+)(?:\+(\d*\.?\d+|inf))?")


@dataclass(frozen=True)
class Fault:
    kind: str
    drone_id: int | None
    at_s: float
    """Mission time."""
    for_s: float

    @classmethod
    def parse(cls, text: str) -> "Fault":
        match = _FAULT.fullmatch(text.strip().lower())
        if match is None or match[1] not in FAULTS:
            raise InputError(
                f"--fault {text!r}: write KIND[:ID]@SECONDS[+DURATION], such as freeze:2@6.5+3; "
                f"the kinds are {', '.join(FAULTS)}"
            )
        kind, drone_id, at_s, for_s = match.groups()
        if (kind == "broker") != (drone_id is None):
            need = (
                "takes no drone id" if kind == "broker" else f"needs a drone id, as in {kind}:1@5"
            )
            raise InputError(f"--fault {text!r}: {kind} {need}")
        if FAULTS[kind] is None and for_s is not None:
            raise InputError(f"--fault {text!r}: {kind} does not end, so it takes no duration")
        if float(at_s) < 0:
            raise InputError(f"--fault {text!r}: times count from the mission's start, from 0")
        lasts = float(for_s or FAULTS[kind] or math.inf)
        return cls(kind, int(drone_id) if drone_id else None, float(at_s), lasts)

    def clashes_with(self, other: "Fault") -> bool:
        """Both would hold one part at once, so that the end of one would undo the other."""
        one_part = self.kind == other.kind or {self.kind, other.kind} <= _ON_THE_PROCESS
        overlap = self.at_s < other.at_s + other.for_s and other.at_s < self.at_s + self.for_s
        return self.drone_id == other.drone_id and one_part and overlap

    def __str__(self) -> str:
        return self.kind if self.drone_id is None else f"{self.kind}:{self.drone_id}"


@dataclass(frozen=True)
class Setup:
    mission: Mission
    out: Path
    px4: Path | None = None
    """None flies the stand-in."""
    broker: str | None = None
    """None starts the embedded one."""
    credentials: Path | None = None
    allow_insecure: bool = False
    wind: Vec3 = (0.0, 0.0, 0.0)
    drag: float | None = None
    seed: int = 0
    faults: tuple[Fault, ...] = ()
    ground: bool = False
    autopilots: dict[int, str] = field(default_factory=dict)
    """Outside autopilots, by drone id, as are the rest."""
    truths: dict[int, int] = field(default_factory=dict)
    """UDP ports on which outside simulators send their ground truth."""
    radios: dict[int, str] = field(default_factory=dict)
    remotes: dict[int, tuple[str, int] | None] = field(default_factory=dict)
    """Services elsewhere: where each listens for our vehicle, or None if it has its own."""

    def simulates(self, drone_id: int) -> bool:
        """The harness starts this drone's autopilot."""
        return drone_id not in self.autopilots and self.remotes.get(drone_id, True) is not None

    def validate(self) -> None:
        """Raises InputError for a run that could not work."""
        mission = self.mission
        for drone_id in (*self.autopilots, *self.truths, *self.radios, *self.remotes):
            mission.drone(drone_id)
        for drone_id in self.remotes.keys() & {*self.autopilots, *self.radios}:
            raise InputError(f"drone {drone_id} is --remote: name its devices on its own computer")
        for drone_id in filter(self.simulates, self.truths):
            raise InputError(f"--truth: drone {drone_id} has no outside autopilot")
        if self.broker is None and (self.remotes or self.credentials):
            raise InputError(
                "--remote and --credentials need --broker: the embedded one is private"
            )
        if self.px4 is not None:
            locate(self.px4)
        for fault in self.faults:
            self._validate_fault(fault)
        for one, other in itertools.combinations(self.faults, 2):
            if one.clashes_with(other):
                raise InputError(
                    f"--fault {one}@{one.at_s:g} and {other}@{other.at_s:g} act on one part at "
                    "once; let one end before the other begins"
                )
        for drone_id in mission.ids:
            emulated = drone_id not in self.radios and drone_id not in self.remotes
            if emulated and mission.radio_of(drone_id).profile:
                raise InputError(
                    f"{mission.source}: drone {drone_id}: radio.profile: the emulated radio has no "
                    "text console; rehearse a copy of the mission without that key, or attach "
                    f"the real radio with --radio {drone_id}=PORT"
                )
        for check in review(mission):
            if check.level == "fail":
                raise InputError(f"{mission.source}: {check.name}: {check.message}")
        least = mission.settings.safety.min_separation_m
        for a, b in itertools.combinations(filter(self.simulates, mission.ids), 2):
            gap = math.dist(mission.references[a].first[:2], mission.references[b].first[:2])
            if gap < least:
                raise InputError(
                    f"{mission.source}: drones {a} and {b} would stand {gap:.2f} m apart on the "
                    f"ground, closer than the minimum separation of {least:g} m"
                )

    def _validate_fault(self, fault: Fault) -> None:
        drone_id = fault.drone_id
        if drone_id is None:
            ours, part = self.broker is None, "broker"
        elif fault.kind in _NEED_SERVICE:
            real_radio = fault.kind == "radio" and drone_id in self.radios
            ours = self.mission.drone(drone_id).id not in self.remotes and not real_radio
            part = "radio" if real_radio else "service"
        else:
            ours, part = self.simulates(self.mission.drone(drone_id).id), "autopilot"
        if not ours:
            raise InputError(f"--fault {fault}: the harness does not run that {part}")
        if fault.at_s > self.mission.duration_s:
            raise InputError(f"--fault {fault}: the mission ends at {self.mission.duration_s:g} s")
