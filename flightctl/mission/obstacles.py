"""Buildings: upright prisms that stop radio and drones, from the ground up."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from beamflock_base.numeric import Floats, Vec3

MAST_M = 0.5
"""Half the width of whatever holds a station up."""


@dataclass(frozen=True, eq=False)
class Obstacle:
    corners: Floats
    """(n, 2): east and north."""
    height: float
    """Of its top, above the origin's level."""
    name: str = ""
    opaque: bool = True
    """A station's mast stops only drones."""

    @cached_property
    def outline(self) -> shapely.Polygon:
        return shapely.Polygon(self.corners)

    def aside(self, points: Floats) -> Floats:
        """The level distance from (n, 2 or 3) points; negative over the footprint."""
        east, north = points[:, 0], points[:, 1]
        distance = shapely.distance(self.outline.exterior, shapely.points(east, north))
        return np.asarray(
            distance * np.where(shapely.contains_xy(self.outline, east, north), -1, 1)
        )

    def clearance(self, points: Floats) -> Floats:
        """The distance from (n, 3) points; negative inside."""
        aside, above = self.aside(points), points[:, 2] - self.height
        return np.where((aside > 0) & (above > 0), np.hypot(aside, above), np.maximum(aside, above))


def mast(station_id: int, antenna: Vec3) -> Obstacle:
    corners = np.add(antenna[:2], MAST_M * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]))
    return Obstacle(corners, antenna[2], f"the mast of station {station_id}", opaque=False)


class Screen:
    """The walls of some obstacles, as they stand between antennas."""

    def __init__(self, obstacles: Sequence[Obstacle]) -> None:
        obstacles = [obstacle for obstacle in obstacles if obstacle.opaque]
        self._starts = np.concatenate([np.empty((0, 2)), *(o.corners for o in obstacles)])
        ends = [np.roll(o.corners, -1, axis=0) for o in obstacles]
        self._walls = np.concatenate([np.empty((0, 2)), *ends]) - self._starts
        self._tops = np.repeat([o.height for o in obstacles], [len(o.corners) for o in obstacles])

    def blocks(self, one: ArrayLike, other: ArrayLike) -> NDArray[np.bool_]:
        """Whether a wall stands between points (..., 3)."""
        start = np.asarray(one, float)[..., None, :]
        ray = np.asarray(other, float)[..., None, :] - start
        to_wall = self._starts - start[..., :2]
        with np.errstate(divide="ignore", invalid="ignore"):
            skew = _cross(ray, self._walls)
            on_ray, on_wall = _cross(to_wall, self._walls) / skew, _cross(to_wall, ray) / skew
            below = start[..., 2] + on_ray * ray[..., 2] < self._tops
        meets = (on_ray > 0) & (on_ray < 1) & (on_wall >= 0) & (on_wall <= 1)
        return np.asarray((meets & below).any(axis=-1))


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
