"""The fence as one drone must fly it, given what it knows of its own position."""

from typing import NamedTuple

from flightctl.control.safety.margins import Doubt, Margins
from flightctl.mission.fence import Fence

_LANDING_FLOOR_M = 0.3
"""Only the autopilot may touch the ground."""


class Bounds(NamedTuple):
    from_walls: float
    floor: float
    """Margin included, as in `ceiling`."""
    ceiling: float


def heights(
    fence: Fence, margins: Margins, doubt: Doubt, up: float, ground: float, landing: bool
) -> tuple[float, float]:
    """The floor and ceiling for a drone at `up` whose pad is at `ground`, both as it estimates."""
    least, most = margins.from_floor(Doubt()), margins.from_floor(doubt)
    parked, drift = doubt.misplaced[2], doubt.drift
    errors = 0.0, parked, drift, parked + drift
    # Growing doubt stops a descent or a climb, but never forces the opposite. A seen error does.
    ceiling = min(max(up, fence.ceiling - most), fence.ceiling - least + min(errors))
    if landing:
        return min(ground + _LANDING_FLOOR_M, up), ceiling
    # A floor below the origin's level says that the terrain falls away.
    floor = ground + least if fence.floor >= 0 else fence.floor
    if fence.floor != 0:
        floor = max(floor, min(up, fence.floor + most), fence.floor + least + max(errors))
    return floor, ceiling
