"""What either simulator records of a mission."""

from dataclasses import dataclass

from radio.arrays import Floats

TRUTH_HZ = 20


@dataclass(frozen=True, eq=False)
class Flown:
    times: Floats
    """(T,): seconds from the mission's start."""
    states: Floats
    """(T, drones, 4): true east, north, up and yaw, in the mission's order."""
    efforts: list[float]
    """The squared norm of every setpoint. This and the rest: one for each drone and step."""
    solve_s: list[float]
    converged: list[bool]
    filtered: list[bool]
