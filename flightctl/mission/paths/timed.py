"""CSV paths, which carry their own times: plain, Skybrush and Crazyswarm."""

from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from beamflock_base.errors import InputError
from beamflock_base.table import Table, read_any_table
from flightctl.mission.paths.route import Route
from flightctl.mission.reference import MIN_STEP_S, Reference
from flightctl.mission.settings import MAX_DURATION_S, MAX_WAYPOINTS

MAX_JUMP_M = 0.1
"""Between polynomial pieces. Rounded coefficients leave far less; a lost row leaves more."""

_PLAIN = ("t_s", "east_m", "north_m", "up_m")
_SKYBRUSH = ("Time [msec]", "x [m]", "y [m]", "z [m]")
_CRAZYSWARM = ("duration", *(f"{axis}^{power}" for axis in "xyz" for power in range(8)))
_YAW = tuple(f"yaw^{power}" for power in range(8))


def read_timed(path: Path) -> Route:
    """The path, in whichever format its header shows."""
    table = read_any_table(path, [_PLAIN, _SKYBRUSH, _CRAZYSWARM], optional=_YAW)
    if len(table.lines) > MAX_WAYPOINTS:
        raise InputError(f"{path}: has {len(table.lines)} rows; the limit is {MAX_WAYPOINTS}")
    try:
        reference = _polynomials(table) if table.has("duration") else _samples(table)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    turns = any(table.numbers(name).any() for name in _YAW if table.has(name))
    return Route(reference, ["its yaw is not flown: a drone faces its peer"] if turns else [])


def _samples(table: Table) -> Reference:
    columns, per_second = (_PLAIN, 1) if table.has("t_s") else (_SKYBRUSH, 1000)
    rows = np.column_stack([table.numbers(name) for name in columns])
    rows[:, 0] /= per_second
    return Reference.through(rows, table.lines)


def _polynomials(table: Table) -> Reference:
    durations = table.numbers("duration")
    for row in np.flatnonzero((durations < MIN_STEP_S) | (durations > MAX_DURATION_S)):
        raise ValueError(
            f"line {table.lines[row]}: the duration must be from {MIN_STEP_S:g} to "
            f"{MAX_DURATION_S:g} s, not {durations[row]:g}"
        )
    columns = np.array([table.numbers(name) for name in _CRAZYSWARM[1:]])
    rising = columns.reshape(3, 8, -1).transpose(1, 2, 0)  # power, piece, axis
    reference = Reference(np.append(0.0, np.cumsum(durations)), rising[::-1])
    ends = polyval(durations[:, None], rising, tensor=False)
    jumps = np.linalg.norm(rising[0, 1:] - ends[:-1], axis=1)
    for row in np.flatnonzero(jumps > MAX_JUMP_M):
        raise ValueError(
            f"line {table.lines[row + 1]}: this piece starts {jumps[row]:.2f} m from where the "
            "one before it ends"
        )
    return reference
