"""Giving way: a sidestep that breaks the symmetry of encounters, so that none deadlocks.

The MPC and the filter only push straight back, which stalls two drones that meet head-on. Here
each drone moves its own target sideways, to its right unless the pair already leans the other
way. Both see mirrored geometry, so they choose opposite sides without talking.
"""

from flightctl.control.safety.traffic import POSITION, VELOCITY, Traffic, get
from flightctl.control.safety.vectors import clamp01, dot, minus, norm, plus, times, unit
from flightctl.jit import kernel
from radio.arrays import Vec3

LOOK_AHEAD_S = 4.5
_URGENT_S = 2.0
_COMFORT_M = 1.0
_RIGHT_HAND_BIAS_M = 2.0


@kernel
def sidestep(position: Vec3, wanted: Vec3, traffic: Traffic) -> Vec3:
    """How far to move the target of a drone that would like to fly at the velocity `wanted`."""
    total, widest = (0.0, 0.0, 0.0), 0.0
    for j in range(len(traffic.keep)):
        towards = minus(get(traffic.motion, j, 0, POSITION), position)
        closing = minus(wanted, get(traffic.motion, j, 0, VELOCITY))
        if dot(towards, closing) <= 1e-9:
            continue
        room, ahead = traffic.keep[j] + _COMFORT_M, unit(closing, towards)
        meet_s = dot(towards, closing) / dot(closing, closing)
        nearest = norm(plus(towards, -min(meet_s, LOOK_AHEAD_S), closing))
        intrusion = min(norm(towards), room) - nearest
        if intrusion <= 0.0:
            continue
        contact_s = (norm(towards) - room) / norm(closing)
        urgency = clamp01((LOOK_AHEAD_S - contact_s) / (LOOK_AHEAD_S - _URGENT_S))
        # Right of a vertical motion is taken as east on the way down, west on the way up.
        right = unit((ahead[1] - 0.3 * ahead[2] ** 3, -ahead[0], 0.0), (1.0, 0.0, 0.0))
        miss = plus(towards, -meet_s, closing)
        side = unit(plus(times(_RIGHT_HAND_BIAS_M, right), -1.0, miss), right)
        total, widest = plus(total, urgency * intrusion, side), max(widest, 0.6 * room)
    length = norm(total)
    return times(widest / length, total) if length > widest else total
