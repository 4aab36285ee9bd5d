"""A whole mission, with its files read and its defaults filled in."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from beamflock_base.errors import InputError
from beamflock_base.numeric import Vec3
from beamflock_base.textfile import validate
from flightctl.mission.fence import Fence
from flightctl.mission.frame import to_shared
from flightctl.mission.reference import Reference
from flightctl.mission.settings import Drone, Settings
from flightctl.text import printable, to_json
from radio.settings import RadioSettings

ARRIVAL_M = 2.0
"""A drone has arrived when it is this near its last waypoint."""
OVERTIME_S = 30.0
"""How long after the last waypoint's time a simulated mission waits for arrivals."""

_RETURN_MPS, _SHORT_RETURN_S = 5.0, 25.0
_SHAPES_GEOMETRY = ("origin", "fence", "drone", "station")
_TIMES_PLANS = ("accel_mps2", "speed_mps", "climb_mps", "descent_mps")


def check_starts(references: dict[int, Reference], minimum: float) -> None:
    for (a, one), (b, other) in itertools.combinations(references.items(), 2):
        gap = math.dist(one.first, other.first)
        if gap < minimum:
            raise InputError(
                f"drones {a} and {b} start {gap:.2f} m apart, closer than the minimum "
                f"separation of {minimum:g} m (safety.min_separation_m)"
            )


@dataclass(frozen=True, eq=False)
class Mission:
    settings: Settings
    references: dict[int, Reference]
    fence: Fence
    source: Path
    """The mission file; other files are named relative to its folder."""
    notices: tuple[str, ...] = ()
    """What reading the files skipped or changed."""

    @cached_property
    def ids(self) -> tuple[int, ...]:
        """The drones, in the file's order."""
        return tuple(drone.id for drone in self.settings.drone)

    @cached_property
    def duration_s(self) -> float:
        return max(reference.end_s for reference in self.references.values())

    @cached_property
    def stations(self) -> dict[int, Vec3]:
        return {
            s.id: s.position_m
            or to_shared(self.settings.origin, s.lat_deg or 0.0, s.lon_deg or 0.0, s.alt_m or 0.0)
            for s in self.settings.station
        }

    @cached_property
    def top_speed(self) -> float:
        """The horizontal speed that no drone exceeds: enough to catch the fastest reference."""
        fastest = max(
            float(np.linalg.norm(reference.derivative(reference.times, 1)[:, :2], axis=1).max())
            for reference in self.references.values()
        )
        limits = self.settings.limits
        return min(limits.speed_mps, max(fastest + limits.rejoin_mps, self.return_speed))

    @cached_property
    def return_speed(self) -> float:
        """No faster than the distance calls for, since every stop is sized for the top speed."""
        limits = self.settings.limits
        furthest = max(
            float(np.linalg.norm((reference.points - reference.first)[:, :2], axis=1).max())
            for reference in self.references.values()
        )
        suitable = max(limits.rejoin_mps, min(furthest / _SHORT_RETURN_S, _RETURN_MPS))
        return min(limits.return_mps or suitable, limits.speed_mps)

    def pad_of(self, drone_id: int) -> Vec3:
        """Where the drone is meant to be set down: below its first waypoint."""
        east, north, _ = self.references[drone_id].first.tolist()
        return east, north, self.drone(drone_id).pad_height_m or 0.0

    def drone(self, drone_id: int) -> Drone:
        if drone_id not in self.ids:
            known = ", ".join(map(str, self.ids))
            raise InputError(f"{self.source}: no drone has id {drone_id}; the ids are {known}")
        return self.settings.drone[self.ids.index(drone_id)]

    def peer_of(self, drone_id: int) -> int | None:
        """The drone or station that this drone points at; None for a drone that is alone."""
        chosen = self.drone(drone_id).link_to
        if chosen is not None:
            return chosen
        if len(self.ids) == 1:
            return next(iter(self.stations), None)
        return self.ids[(self.ids.index(drone_id) + 1) % len(self.ids)]

    def radio_of(self, drone_id: int) -> RadioSettings:
        own = self.drone(drone_id).radio.model_dump(exclude_unset=True)
        return self.settings.radio.model_copy(update=own)

    def with_settings(self, changes: Mapping[str, Any]) -> Self:
        """A copy with settings replaced, such as `{"control.epsilon_m": 0.1}`."""
        tables = self.settings.model_dump(exclude_unset=True)
        for name, value in changes.items():
            table, _, key = name.partition(".")
            if not key or table in _SHAPES_GEOMETRY or table == "format":
                raise InputError(
                    f"{name}: give a setting as table.key; "
                    f"{', '.join(_SHAPES_GEOMETRY)} can only change in the file"
                )
            tables.setdefault(table, {})[key] = value
        settings = validate(tables, Settings, "changed setting")
        plan = next((drone.path for drone in settings.drone if drone.flies_plan), None)
        for key in _TIMES_PLANS:
            if plan and getattr(settings.limits, key) != getattr(self.settings.limits, key):
                raise InputError(
                    f"limits.{key}: it times {plan}, so it can only change in the file"
                )
        check_starts(self.references, settings.safety.min_separation_m)
        return replace(self, settings=settings)

    @cached_property
    def digest(self) -> str:
        """Equal on two computers when they hold the same flight. Ports and radios may differ."""
        shared = self.settings.model_dump(
            include={"origin", "limits", "control", "vehicle", "safety", "station"},
            exclude={"station": {"__all__": {"name"}}},
        )
        # Keys that came after the first release count only when given, so a digest stays the same.
        for table, key in (("limits", "return_mps"), ("vehicle", "endurance_s")):
            if shared[table][key] is None:
                del shared[table][key]
        if pads := {d.id: d.pad_height_m for d in self.settings.drone if d.pad_height_m}:
            shared["pads"] = pads
        links = [(i, self.peer_of(i)) for i in self.ids]
        digest = hashlib.sha256(json.dumps([shared, links], sort_keys=True).encode())
        shapes = [self.fence.edges, np.array([self.fence.floor, self.fence.ceiling])]
        for reference in map(self.references.__getitem__, self.ids):
            knots = np.union1d(reference.breaks, (reference.breaks[1:] + reference.breaks[:-1]) / 2)
            shapes += [knots, reference.position(knots)]
        for shape in shapes:
            # Whole millimetres, split at an odd fraction, so that a last-bit difference between
            # processors cannot tip a typed value either way.
            digest.update(np.floor(shape * 1000 + 0.381966).astype("<i8").tobytes())
        return digest.hexdigest()[:12]

    def to_json(self) -> str:
        """Everything needed to fly it again, with no other file and no reliance on defaults."""
        settings = self.settings.model_dump(mode="json")
        for table, drone in zip(settings["drone"], self.settings.drone, strict=True):
            table["radio"] = drone.radio.model_dump(mode="json", exclude_unset=True)
        return to_json(
            {
                "source": printable(self.source.name),
                "settings": settings,
                "references": {
                    i: {"breaks": r.breaks, "coefficients": r.coefficients}
                    for i, r in self.references.items()
                },
                "keep_in": self.fence.keep_in,
                "keep_out": self.fence.keep_out,
            }
        ).decode()

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        settings = validate(stored["settings"], Settings, stored["source"])
        fence = Fence(
            tuple(np.array(polygon, dtype=float) for polygon in stored["keep_in"]),
            tuple(np.array(polygon, dtype=float) for polygon in stored["keep_out"]),
            settings.fence.floor_m,
            settings.fence.ceiling_m,
        )
        references = {int(i): Reference(**r) for i, r in stored["references"].items()}
        return cls(settings, references, fence, Path(stored["source"]))
