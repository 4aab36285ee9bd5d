"""From one step's inputs to faults in flight, and to reasons not to take off."""

import math

import numpy as np

from flightctl.agent.failsafes import LATE_STEPS, MODE_STALE_S, TELEMETRY_STALE_S, Failsafe
from flightctl.agent.neighbours import Neighbours
from flightctl.agent.signals import Inputs, Odometry, Setpoint, VehicleState
from flightctl.mission.model import Mission

GROUND_TOLERANCE_M = 5.0
"""How far a parked drone may be above or below the origin's level."""
MAX_DISTANCE_TO_START_M = 200.0
_BELOW_GROUND_M = 1.5
"""How far a path may seem to dip under the take-off point: heights are that unsure."""
_PRESSING_MPS2, _NOT_SINKING_MPS, _PRESSING_S = 2.5, 0.45, 0.7


class Health:
    def __init__(self, mission: Mission, drone_id: int, neighbours: Neighbours) -> None:
        self._mission, self._neighbours = mission, neighbours
        self._safety = mission.settings.safety
        self._first = mission.references[drone_id].first
        self.odometry: Odometry | None = None
        """The latest step's, if fresh."""
        self.vehicle: VehicleState | None = None
        self.gap_s = 0.0
        """Since the step before."""
        self._t: float | None = None
        self._unpublished_t = -math.inf
        self._unheard = False
        self.on_the_ground = False
        """The drone has been pushed down hard for a while, and has not sunk."""
        self._pressing_since = math.inf
        self._pressing_mps2 = min(_PRESSING_MPS2, 0.95 * mission.settings.limits.accel_mps2)
        reference = mission.references[drone_id]
        self._lowest = float(reference.position(reference.times)[:, 2].min())

    def update(self, now: float, inputs: Inputs) -> None:
        odometry, vehicle = inputs.odometry, inputs.vehicle
        self.odometry = odometry if odometry and now - odometry.t <= TELEMETRY_STALE_S else None
        self.vehicle = vehicle if vehicle and now - vehicle.t <= MODE_STALE_S else None
        self.gap_s = 0.0 if self._t is None else now - self._t
        if self.odometry is None or self._t is None:
            self._unpublished_t = now  # No prediction goes out, so no echo is due.
        self._t = now
        # Once lost, only an echo shows that the broker is back.
        excused = -math.inf if self._unheard else self._unpublished_t
        self._unheard = now - max(self._neighbours.echoed_t, excused) > self._safety.silent_s

    def note_setpoint(self, now: float, setpoint: Setpoint | None) -> None:
        """Under accelerations PX4 does not detect the ground, so watch for it here."""
        pressing = (
            setpoint is not None
            and self.odometry is not None
            and setpoint.vector[2] < -self._pressing_mps2
            and setpoint.kind == "acceleration"
            and abs(self.odometry.velocity[2]) < _NOT_SINKING_MPS
        )
        self._pressing_since = min(self._pressing_since, now) if pressing else math.inf
        # A gentler push needs longer to show that it has no effect.
        needed_s = _PRESSING_S * (_PRESSING_MPS2 / self._pressing_mps2) ** 2
        self.on_the_ground = now - self._pressing_since >= needed_s

    def faults(self, now: float, solve_failed: bool) -> dict[Failsafe, str]:
        found, safety, neighbours = {}, self._safety, self._neighbours
        if neighbours.silent:
            found[Failsafe.NEIGHBOUR_SILENT] = "drone " + ", ".join(map(str, neighbours.silent))
        if self.gap_s > LATE_STEPS * self._mission.settings.control.step_s:
            found[Failsafe.LATE_STEP] = f"{self.gap_s:.2f} s since the last"
        if solve_failed:
            found[Failsafe.SOLVE_FAILED] = "the result is not finite"
        if now - neighbours.twin_heard <= safety.silent_s:
            found[Failsafe.TWIN] = "stop one of the two"
        if self._unheard:
            found[Failsafe.BROKER_LOST] = "this drone's own messages do not come back"
        if self.odometry is None:
            found[Failsafe.TELEMETRY_STALE] = "no fresh position from the autopilot"
        elif self.odometry.sigma > safety.max_sigma_m:
            found[Failsafe.POSITION_DEGRADED] = f"deviation {self.odometry.sigma:.1f} m"
        battery = self.vehicle.battery_pct if self.vehicle else None
        if battery is not None and battery <= safety.battery_return_pct:
            found[Failsafe.BATTERY_LOW] = f"{battery:.0f}%"
        if battery is not None and battery <= safety.battery_land_pct:
            found[Failsafe.BATTERY_CRITICAL] = f"{battery:.0f}%"
        return found

    def problems(self, now: float) -> list[str]:
        """Each is `topic: what is wrong; what to change`."""
        position = self.odometry.position if self.odometry else None
        found = self._vehicle_problems() + self._position_problems()
        if self._unheard:
            found.append("broker: own messages do not come back; check the broker and its rules")
        if now - self._neighbours.twin_heard <= self._safety.silent_s:
            found.append("peers: another service has this id; stop one of the two")
        return found + self._neighbours.problems(now, position)

    def _vehicle_problems(self) -> list[str]:
        if self.vehicle is None:
            return ["autopilot: no heartbeat; check its power, cable and address"]
        found, battery, least = [], self.vehicle.battery_pct, self._safety.battery_takeoff_pct
        if not self.vehicle.can_arm:
            found.append("autopilot: its own pre-arm checks fail; see its messages")
        if battery is not None and battery < least:
            found.append(f"battery: {battery:.0f}% is below {least:g}%; charge it")
        return found

    def _position_problems(self) -> list[str]:
        if self.odometry is None:
            return ["position: no estimate from the autopilot; wait for a GNSS fix"]
        found, position, most = [], self.odometry.position, self._safety.max_sigma_m
        if self.odometry.sigma > most:
            found.append(
                f"position: deviation {self.odometry.sigma:.1f} m is above {most:g} m; "
                "wait for a better fix"
            )
        distance = math.dist(position[:2], self._first[:2])
        if distance > MAX_DISTANCE_TO_START_M:
            found.append(
                f"position: {distance:.0f} m from its first waypoint; "
                "check [origin], or carry the drone nearer"
            )
        elif abs(position[2]) > GROUND_TOLERANCE_M:
            level = self._mission.settings.origin.alt_m + position[2]
            found.append(
                f"position: the ground is {position[2]:+.0f} m from the origin's level; "
                f"set origin.alt_m to {level:.0f}"
            )
        elif self._lowest < position[2] - _BELOW_GROUND_M and self._mission.fence.floor >= 0:
            found.append(
                f"position: the ground here is {position[2] - self._lowest:.1f} m above the "
                "path's lowest point; correct origin.alt_m, or raise the path"
            )
        elif self._mission.fence.side_clearance(np.array([position]))[0] < 0:
            found.append("position: outside the fence; carry the drone inside")
        return found
