"""From a mission file to a `Mission`."""

import itertools
import math
from pathlib import Path

import numpy as np

from flightctl.mission.fence import Fence
from flightctl.mission.model import Mission
from flightctl.mission.reference import Reference
from flightctl.mission.settings import Settings
from radio.errors import InputError
from radio.textfile import read_toml


def load_mission(path: str | Path) -> Mission:
    """Read and check a mission file. Raises InputError, naming the file, key and cause."""
    path = Path(path)
    return build_mission(read_toml(path, Settings), path)


def build_mission(settings: Settings, source: Path) -> Mission:
    """Resolve settings into references and a fence; `source` is where they came from."""
    references = {}
    for drone in settings.drone:
        try:
            reference = Reference.through(drone.waypoints or ())
            references[drone.id] = reference.moved(math.radians(drone.rotate_deg), drone.offset_m)
        except ValueError as error:
            raise InputError(f"{source}: drone {drone.id}: waypoints: {error}") from None
    fence = Fence(
        () if settings.fence.polygon is None else (np.array(settings.fence.polygon),),
        tuple(np.array(polygon) for polygon in settings.fence.keep_out),
        settings.fence.floor_m,
        settings.fence.ceiling_m,
    )
    _check_starts(references, settings.safety.min_separation_m, source)
    return Mission(settings, references, fence, source)


def _check_starts(references: dict[int, Reference], minimum: float, source: Path) -> None:
    for (a, one), (b, other) in itertools.combinations(references.items(), 2):
        gap = math.dist(one.first, other.first)
        if gap < minimum:
            raise InputError(
                f"{source}: drones {a} and {b} start {gap:.2f} m apart, closer than the minimum "
                f"separation of {minimum:g} m (safety.min_separation_m)"
            )
