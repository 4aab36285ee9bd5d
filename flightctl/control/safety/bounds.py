"""The fence as one drone must fly it, given what it knows of its own position."""

from typing import NamedTuple

from flightctl.control.safety.margins import PLAIN_GNSS, Doubt, Margins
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
    # Doubt beyond a sound receiver's stops a descent or a climb, but never forces the opposite.
    steady = min(most, margins.from_floor(PLAIN_GNSS))
    ceiling = min(max(up, fence.ceiling - most), fence.ceiling - max(steady, least - min(errors)))
    # A floor below the origin's level says that the terrain falls away.
    over_ground = ground + least if fence.floor >= 0 else fence.floor
    floor = over_ground
    if fence.floor != 0:
        forced = fence.floor + max(steady, least + max(errors))
        floor = max(floor, min(up, fence.floor + most), forced)
    if floor > ceiling:
        # The two margins overlap. The middle is safest, as long as it clears the ground.
        floor = ceiling = max((floor + ceiling) / 2, min(over_ground, fence.ceiling - least))
    return min(ground + _LANDING_FLOOR_M, up) if landing else floor, ceiling
