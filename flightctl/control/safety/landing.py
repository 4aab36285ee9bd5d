"""Where to land: the nearest spot that can be reached level, and descended on, clear of all."""

import math

import numpy as np

from beamflock_base.jit import kernel, subroutine
from beamflock_base.numeric import Floats, Vec3
from flightctl.control.safety.vectors import minus, nearest_between, norm

Obstacle = tuple[float, float, float, float, float, float, float, float, float]
"""An upright sheet: east and north of its two ends, its lowest and highest point; then the
distance to keep beside it, above or below it, and beside it for a drone on its own pad."""
_LOW, _HIGH, _KEEP, _TALL, _KEEP_ON_PAD = range(4, 9)
GROUND = -1e6
"""The lowest point of a sheet that reaches the ground."""

REACH_M = 24.0
_RING_M, _DIRECTIONS = 1.5, 16
_SLACK_M = 0.3
"""A spot is given up when it lacks this much room, and taken when it has as much to spare."""
_METRES_FOR_ROOM = 20.0
"""How much further to go for a metre of room that is lacking."""
_LOYALTY = 0.5


def sheets(obstacles: list[Obstacle]) -> Floats:
    return np.array(obstacles, dtype=float).reshape(-1, 9)


@subroutine
def _gap(a0: Vec3, a1: Vec3, b0: Vec3, b1: Vec3) -> float:
    on_a, on_b = nearest_between(a0, a1, b0, b1)
    return norm(minus(on_a, on_b))


@subroutine
def _off_roofs(spot: Vec3, edges: Floats, low: int) -> float:
    """The distance from the outlines that the last `low` edges make; negative inside one."""
    nearest, winding = math.inf, 0
    for j in range(len(edges) - low, len(edges)):
        a, b = (edges[j, 0, 0], edges[j, 0, 1], 0.0), (edges[j, 1, 0], edges[j, 1, 1], 0.0)
        nearest = min(nearest, _gap(spot, spot, a, b))
        left = (b[0] - a[0]) * (spot[1] - a[1]) > (b[1] - a[1]) * (spot[0] - a[0])
        if (a[1] > spot[1]) != (b[1] > spot[1]) and left == (b[1] > a[1]):
            winding += 1 if left else -1
    return -nearest if winding else nearest


@subroutine
def _lack(
    start: Vec3,
    spot: Vec3,
    on_pad: bool,
    others: Floats,
    edges: Floats,
    fence_margin: float,
    low: int,
) -> float:
    """The most room that the way from `start` to the ground at `spot` lacks; negative if none.

    The level leg need only come no nearer to a thing than `start` already is. A wall's margin
    cannot be spent: the filter would hold the drone short of the spot that the others keep clear.
    """
    here, up, worst = (
        (start[0], start[1], 0.0),
        start[2],
        fence_margin - _off_roofs(spot, edges, low),
    )
    for j in range(len(others)):
        a, b = (others[j, 0], others[j, 1], 0.0), (others[j, 2], others[j, 3], 0.0)
        keep = others[j, _KEEP_ON_PAD] if on_pad else others[j, _KEEP]
        squash = keep / others[j, _TALL]
        above = max(others[j, _LOW] - up, 0.0) * squash
        worst = max(worst, keep - math.hypot(_gap(spot, spot, a, b), above))
        apart = max(above, (up - others[j, _HIGH]) * squash)
        leg = math.hypot(_gap(here, spot, a, b), apart)
        if leg < keep + _SLACK_M:
            now = math.hypot(_gap(here, here, a, b), apart)
            worst = max(worst, min(keep, now - 2 * _SLACK_M) - leg)
    for j in range(len(edges) - low):
        a, b = (edges[j, 0, 0], edges[j, 0, 1], 0.0), (edges[j, 1, 0], edges[j, 1, 1], 0.0)
        leg = _gap(here, spot, a, b)
        if leg < fence_margin + _SLACK_M:
            now = _gap(here, here, a, b)
            lack = min(fence_margin, now - _SLACK_M) - leg
            if leg < 1e-6 < now or lack > _SLACK_M:
                return math.inf
            worst = max(worst, lack)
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
    low: int = 0,
) -> tuple[float, float, float]:
    """East and north of the spot, and the room that it lacks if there is no clear one.

    `previous` stands for as long as it is clear, unless `wish` has room to spare. The last `low`
    edges are of roofs: the leg may pass over them, but the spot may not be on one.
    """
    wished, kept, own = (wish[0], wish[1], 0.0), (previous[0], previous[1], 0.0), (*pad, 0.0)
    moved = norm(minus(wished, kept))
    lack = _lack(start, wished, norm(minus(wished, own)) < 1e-6, others, edges, fence_margin, low)
    if lack <= (_SLACK_M if moved < 1e-6 else -_SLACK_M):
        return wish[0], wish[1], 0.0
    lack = _lack(start, kept, norm(minus(kept, own)) < _SLACK_M, others, edges, fence_margin, low)
    if lack <= 0.0:
        return previous[0], previous[1], 0.0
    best, least = kept, lack
    cheapest = _METRES_FOR_ROOM * (lack + _SLACK_M) + moved - _RING_M
    for n in range(-2, int(REACH_M / _RING_M) * _DIRECTIONS):
        radius, angle = (n // _DIRECTIONS + 1) * _RING_M, n * math.tau / _DIRECTIONS
        spot = (wish[0] + radius * math.cos(angle), wish[1] + radius * math.sin(angle), 0.0)
        if n == -2:
            spot, radius = own, norm(minus(own, wished))
        cost = radius + _LOYALTY * norm(minus(spot, kept))
        if cost < cheapest and radius <= REACH_M:
            lack = _lack(start, spot, n == -2, others, edges, fence_margin, low)
            cost += _METRES_FOR_ROOM * max(lack + _SLACK_M, 0.0)
            if cost < cheapest:
                best, least, cheapest = spot, lack, cost
    return best[0], best[1], max(least, 0.0)
