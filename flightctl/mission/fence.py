"""The volume that the swarm may use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radio.arrays import Floats


@dataclass(frozen=True, eq=False)
class Fence:
    """Inside every `keep_in` polygon, outside every `keep_out` one; each is (n, 2) east, north."""

    keep_in: tuple[Floats, ...]
    keep_out: tuple[Floats, ...]
    floor: float
    ceiling: float

    @cached_property
    def edges(self) -> Floats:
        """(n, 2, 2): the ends of every edge, ordered so that the allowed side is on the left."""
        edges = [_edges(polygon, counter_clockwise=True) for polygon in self.keep_in]
        edges += [_edges(polygon, counter_clockwise=False) for polygon in self.keep_out]
        return np.concatenate([np.empty((0, 2, 2)), *edges])

    def side_clearance(self, points: Floats) -> Floats:
        """Distance from (n, 2 or 3) points to the nearest wall; negative outside, inf if none."""
        clearance = np.full(len(points), np.inf)
        for sign, polygons in ((1, self.keep_in), (-1, self.keep_out)):
            for polygon in polygons:
                clearance = np.minimum(clearance, sign * _depth(polygon, points[:, :2]))
        return clearance

    def clearance(self, points: Floats) -> Floats:
        """As `side_clearance`, with floor and ceiling too."""
        vertical = np.minimum(points[:, 2] - self.floor, self.ceiling - points[:, 2])
        clearance: Floats = np.minimum(self.side_clearance(points), vertical)
        return clearance


def _edges(polygon: Floats, counter_clockwise: bool) -> Floats:
    after = np.roll(polygon, -1, axis=0)
    area = np.sum(polygon[:, 0] * after[:, 1] - polygon[:, 1] * after[:, 0])
    ends = (polygon, after) if (area > 0) == counter_clockwise else (after, polygon)
    return np.stack(ends, axis=1)[np.any(polygon != after, axis=1)]


def _depth(polygon: Floats, points: Floats) -> Floats:
    """Distance to the polygon's outline, positive inside."""
    distance = np.full(len(points), np.inf)
    inside = np.zeros(len(points), dtype=bool)
    for a, b in _edges(polygon, counter_clockwise=True):
        along, relative = b - a, points - a
        share = np.clip(relative @ along / (along @ along), 0, 1)
        distance = np.minimum(distance, np.linalg.norm(relative - share[:, None] * along, axis=1))
        left = along[0] * relative[:, 1] - along[1] * relative[:, 0] > 0
        inside ^= ((a[1] > points[:, 1]) != (b[1] > points[:, 1])) & (left == (along[1] > 0))
    return np.where(inside, distance, -distance)
