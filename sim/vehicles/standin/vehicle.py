"""The stand-in's vehicle: what each mode flies, its battery and its estimator. No I/O.

Positions are east-north-up from the place where it started. The timings are those measured on
PX4's SIH quadrotor.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from beamflock_base.numeric import Floats
from flightctl.agent.signals import Odometry, Setpoint
from sim.vehicles.plant import MOTORS_OFF, Airframe, Plant
from sim.vehicles.standin.commander import Commander, FlightMode

_STEP_S = 0.02
_SPOOL_UP_S = 1.0
_TAKEOFF_DETECTED_S = 0.9
_THRUST_RAMP_S = 2.0
"""Like the one before, from the first demand to climb after the spool-up."""
_LANDING_DETECTED_S = 2.5
_HEADING_RESET_M = 1.5
_POSITION_GAIN = 0.95
_BRAKING = {False: (4.0, 1.5), True: (8.0, 3.0)}
"""Jerk and deceleration that stop it where PX4 stops: in Hold and Land, and in Position."""
_LEAD_S = 0.5
"""Asking for the velocity this far ahead does the work of PX4's acceleration feed-forward."""
_DESCENT_BY_HEIGHT = ((5.0, 10.0), (0.7, 1.5))
_DEAD_RECKONING_S = 5.0
_DRIFT = 0.14
_REPORTED_DRIFT = 0.05
"""Acceleration error without GNSS, m/s²: the true one, and the one that PX4's sigma admits."""


class _Stop(NamedTuple):
    """A straight, level path to rest, with the deceleration ramped up at a limited jerk."""

    start: Odometry
    jerk: float
    deceleration: float

    def at(self, t: float) -> tuple[Floats, Floats]:
        """Position and velocity, east and north."""
        speed = math.hypot(*self.start.velocity[:2])
        elapsed = t - self.start.t
        ramp = min(elapsed, self.deceleration / self.jerk, math.sqrt(2 * speed / self.jerk))
        left = speed - self.jerk * ramp**2 / 2
        steady = min(elapsed - ramp, left / self.deceleration)
        distance = speed * ramp - self.jerk * ramp**3 / 6
        distance += left * steady - self.deceleration * steady**2 / 2
        direction = np.array(self.start.velocity[:2]) / (speed or 1.0)
        place = self.start.position[:2] + distance * direction
        return place, (left - self.deceleration * steady) * direction


class Vehicle:
    def __init__(self, airframe: Airframe, seed: int, t: float, height: float = 0.0) -> None:
        """Facing north and disarmed; or, given a height, armed and holding there."""
        self.t = t
        self.plant = Plant(airframe, (0.0, 0.0, height), math.pi / 2, seed, t)
        self.commander = Commander(t)
        self.commander.armed = height > 0
        self.battery_pct = 100.0
        self.resets = 0
        self._climbing_since: float | None = -math.inf if height > 0 else None
        self._touched_at: float | None = None
        self._heading_reset = False
        self._flown = self.commander.mode
        self._stop: _Stop | None = None
        self._fix_at = t
        self._drift_direction = np.random.default_rng(seed).uniform(0, math.tau)

    def offboard(self, setpoint: Setpoint) -> None:
        """Take a setpoint at the vehicle's present time."""
        self.commander.setpoint, self.commander.setpoint_at = setpoint, self.t

    def advance(self, t: float) -> None:
        while self.t < t:
            self.plant.command(self._guide())
            step = min(_STEP_S, t - self.t)
            self.t = min(t, self.t + _STEP_S)
            self.plant.advance(self.t)
            self._drain(step)
            self._watch_fix()
            self.commander.update(self.t, self._detect_flight(), self.battery_pct)

    def estimate(self) -> Odometry:
        estimate = self.plant.estimate()
        blind = self.t - self._fix_at
        if not blind:
            return estimate
        east, north, up = estimate.position
        drift = _DRIFT * blind**2 / 2
        east += drift * math.cos(self._drift_direction)
        north += drift * math.sin(self._drift_direction)
        sigma = estimate.sigma + _REPORTED_DRIFT * blind**2 / 2
        return replace(estimate, position=(east, north, up), sigma=sigma)

    def _guide(self) -> Setpoint:
        mode = self.commander.mode
        if mode is not self._flown:
            self._flown, self._stop = mode, None
        if not self.commander.armed:
            self._climbing_since = self._stop = None
            return MOTORS_OFF
        if mode is FlightMode.OFFBOARD:
            setpoint = self.commander.setpoint
        else:
            setpoint = self._hold_place(mode) if not self.plant.resting else MOTORS_OFF
        if self._climbing_since is None:
            if setpoint.vector[2] > 0 and self.t - self.commander.armed_at >= _SPOOL_UP_S:
                self._climbing_since = self.t
            return MOTORS_OFF
        return setpoint if self.t - self._climbing_since >= _THRUST_RAMP_S else MOTORS_OFF

    def _hold_place(self, mode: FlightMode) -> Setpoint:
        """Follow a smooth stop, and stay at its end; Land descends meanwhile."""
        now = self.estimate()
        self._stop = self._stop or _Stop(now, *_BRAKING[mode is FlightMode.POSITION])
        place, velocity = self._stop.at(self.t)[0], self._stop.at(self.t + _LEAD_S)[1]
        east, north = velocity + _POSITION_GAIN * (place - now.position[:2])
        up = _POSITION_GAIN * (self._stop.start.position[2] - now.position[2])
        if mode is FlightMode.LAND:
            up = -float(np.interp(now.position[2], *_DESCENT_BY_HEIGHT))
        return Setpoint("velocity", (east, north, up), 0.0)

    def _detect_flight(self) -> bool:
        if self._climbing_since is None:
            return False
        flying_for = self.t - self._climbing_since
        pushing_up = (
            self.commander.mode is FlightMode.OFFBOARD and self.commander.setpoint.vector[2] >= 0
        )
        if not self.plant.resting or pushing_up:
            self._touched_at = None
        elif self._touched_at is None:
            self._touched_at = self.t
        elif self.t - self._touched_at >= _LANDING_DETECTED_S:
            self._climbing_since, self._touched_at, self._heading_reset = None, None, False
            return False
        if not self._heading_reset and self.plant.truth().position[2] > _HEADING_RESET_M:
            # Clear of the ground's magnetic disturbances, PX4 aligns its heading once more.
            self._heading_reset = True
            self.resets += 1
        return flying_for >= _TAKEOFF_DETECTED_S

    def _drain(self, step: float) -> None:
        """Like PX4's simulated battery, it is full again when disarmed."""
        parameters = self.commander.parameters
        left = self.battery_pct - 100 * step / max(parameters["SIM_BAT_DRAIN"], 1.0)
        self.battery_pct = max(left, parameters["SIM_BAT_MIN_PCT"]) if self.commander.armed else 100

    def _watch_fix(self) -> None:
        if self.commander.parameters["SIM_GPS_USED"] >= 4:
            self.resets += not self.commander.position_valid
            self._fix_at = self.t
        self.commander.position_valid = self.t - self._fix_at < _DEAD_RECKONING_S
