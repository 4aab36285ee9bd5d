"""Where to land: the nearest spot that can be reached level, and descended on, clear of all."""

import math

import numpy as np

from beamflock_base.jit import kernel, subroutine
from beamflock_base.numeric import Floats, Vec3
from flightctl.control.safety.vectors import gap_between, minus, norm
from flightctl.control.safety.walls import SLACK_M, nearest_wall, settled, wall_lack

Obstacle = tuple[float, float, float, float, float, float, float, float, float]
"""An upright sheet: east and north of its two ends, its lowest and highest point; then the
distance to keep beside it, above or below it, and beside it for a drone on its own pad."""
_LOW, _HIGH, _KEEP, _TALL, _KEEP_ON_PAD = range(4, 9)
GROUND = -1e6
"""The lowest point of a sheet that reaches the ground."""

REACH_M = 48.0
_RING_M, _DIRECTIONS, _FINE_RINGS, _RINGS = 1.5, 16, 16, 24
"""The rings beyond the fine ones are twice as far apart."""
_METRES_FOR_ROOM = 20.0
"""How much further to go for a metre of room that is lacking."""
_LOYALTY = 0.5


def sheets(obstacles: list[Obstacle]) -> Floats:
    return np.array(obstacles, dtype=float).reshape(-1, 9)


@subroutine
def _crowding(start: Vec3, spot: Vec3, on_pad: bool, others: Floats) -> float:
    """The most room that the way from `start` to the ground at `spot` lacks; negative if none.

    The level leg need only come no nearer to a drone than `start` already is.
    """
    here, up, worst = (start[0], start[1], 0.0), start[2], -math.inf
    for j in range(len(others)):
        a, b = (others[j, 0], others[j, 1], 0.0), (others[j, 2], others[j, 3], 0.0)
        keep = others[j, _KEEP_ON_PAD] if on_pad else others[j, _KEEP]
        squash = keep / others[j, _TALL]
        above = max(others[j, _LOW] - up, 0.0) * squash
        worst = max(worst, keep - math.hypot(gap_between(spot, spot, a, b), above))
        apart = max(above, (up - others[j, _HIGH]) * squash)
        leg = math.hypot(gap_between(here, spot, a, b), apart)
        if leg < keep + SLACK_M:
            now = math.hypot(gap_between(here, here, a, b), apart)
            worst = max(worst, min(keep, now - 2 * SLACK_M) - leg)
    return worst


@kernel
def choose_spot(
    start: Vec3,
    wish: tuple[float, float],
    previous: tuple[float, float],
    pad: tuple[float, float],
    others: Floats,
    edges: Floats,
    fence_margin: float,
    low: int,
    keep_ins: int,
) -> tuple[float, float, float]:
    """East and north of the spot, and the room that it lacks if there is no clear one.

    `previous` stands for as long as it is clear, unless `wish` has room to spare. The last four
    arguments are as in `walls`.
    """
    wished, kept, own = (wish[0], wish[1], 0.0), (previous[0], previous[1], 0.0), (*pad, 0.0)
    # The filter leads a drone in, from outside the fence or from within its margin.
    walls = edges[: len(edges) - low]
    inside = settled((start[0], start[1], 0.0), walls, keep_ins, fence_margin)[0]

    def lack_at(spot: Vec3, on_pad: bool) -> float:
        lack = wall_lack(inside, spot, edges, fence_margin, low)
        return lack if lack == math.inf else max(lack, _crowding(start, spot, on_pad, others))

    moved = norm(minus(wished, kept))
    if lack_at(wished, norm(minus(wished, own)) < 1e-6) <= (SLACK_M if moved < 1e-6 else -SLACK_M):
        return wish[0], wish[1], 0.0
    best, least = kept, lack_at(kept, norm(minus(kept, own)) < SLACK_M)
    if least <= 0.0:
        return previous[0], previous[1], 0.0
    cheapest = _METRES_FOR_ROOM * (least + SLACK_M) + moved - _RING_M
    # Square to the nearest wall: in a narrow field, the only room is along it.
    centre = settled(wished, edges, keep_ins, fence_margin)[0]
    away = nearest_wall(centre, edges, keep_ins)[1]
    first = math.atan2(away[1], away[0])
    for n in range(-2, _RINGS * _DIRECTIONS):
        ring, angle = n // _DIRECTIONS + 1, first + n * math.tau / _DIRECTIONS
        radius = (ring + max(ring - _FINE_RINGS, 0)) * _RING_M
        spot = (centre[0] + radius * math.cos(angle), centre[1] + radius * math.sin(angle), 0.0)
        if n == -2:
            spot, radius = own, norm(minus(own, centre))
        cost = radius + _LOYALTY * norm(minus(spot, kept))
        if cost < cheapest and radius <= REACH_M:
            lack = lack_at(spot, n == -2)
            cost += _METRES_FOR_ROOM * max(lack + SLACK_M, 0.0)
            if cost < cheapest:
                best, least, cheapest = spot, lack, cost
    if least == math.inf:
        # Nothing near the wish will do: it is behind a wall, or all the ground is among roofs.
        best, clearance = settled(inside, edges, keep_ins, fence_margin)
        if wall_lack(inside, best, walls, fence_margin, 0) == math.inf:
            best, clearance = inside, nearest_wall(inside, edges, keep_ins)[0]
        least = max(fence_margin - clearance, _crowding(start, best, False, others))
    return best[0], best[1], max(least, 0.0)
