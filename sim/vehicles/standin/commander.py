"""The stand-in's modes, arming and failsafes, as PX4's commander decides them. No I/O."""

import math
from enum import IntEnum

from flightctl.agent.signals import BRAKE
from sim.vehicles.launch import PARAMETERS

ACCEPTED, REJECTED = 0, 1
_CRITICAL, _INFO = 2, 6
_BOOT_S = 1.0
_STICK_LOSS_S = 0.5
_CRITICAL_BATTERY_PCT = 7.0

_PX4_DEFAULTS: dict[str, int | float] = {
    "COM_ACT_FAIL_ACT": 0,
    "COM_DISARM_LAND": 2.0,
    "COM_DISARM_PRFLT": 10.0,
    "COM_FLT_TIME_MAX": -1,
    "COM_IMB_PROP_ACT": 0,
    "COM_RC_IN_MODE": 1,
    "COM_WIND_MAX_ACT": 0,
    "GF_ACTION": 2,
    "NAV_DLL_ACT": 0,
    "SIM_BAT_MIN_PCT": 50.0,
    "SIM_GPS_USED": 10,
}


class FlightMode(IntEnum):
    """The values are PX4's custom modes."""

    POSITION = 3 << 16
    HOLD = 4 << 16 | 3 << 24
    LAND = 4 << 16 | 6 << 24
    OFFBOARD = 6 << 16


class Commander:
    """`intended` is the mode last chosen; `mode` differs from it while a failsafe acts."""

    def __init__(self, t: float) -> None:
        self.parameters = _PX4_DEFAULTS | PARAMETERS
        self.armed = False
        self.mode = self.intended = FlightMode.HOLD
        self.texts: list[tuple[int, str]] = []
        """MAV_SEVERITY and text, for the caller to take."""
        self.setpoint = BRAKE
        self.setpoint_at = self.sticks_at = -math.inf
        self.armed_at = -math.inf
        self.position_valid = True
        self._t = self._boot = t
        self._after_disarming = FlightMode.HOLD
        self.in_air = False
        self._landed_at: float | None = None

    def obstacle(self, mode: FlightMode) -> str | None:
        """Why this mode cannot run now."""
        if mode is FlightMode.OFFBOARD:
            if self._t - self.setpoint_at > self.parameters["COM_OF_LOSS_T"]:
                return "No offboard signal"
            if self.armed and self.setpoint.kind == "acceleration":
                return None  # PX4 needs only its attitude to fly these.
        elif mode is FlightMode.POSITION and self._t - self.sticks_at > _STICK_LOSS_S:
            return "No manual control input"
        booting = self._t - self._boot < _BOOT_S
        if mode is not FlightMode.LAND and (booting or not self.position_valid):
            return "Navigation error: No valid position estimate"
        return None

    def arming_obstacle(self) -> str | None:
        if self.intended is FlightMode.LAND:
            return "Mode not suitable for arming"
        return self.obstacle(self.intended)

    def choose(self, mode: FlightMode) -> int:
        """Disarmed, any mode is accepted. Returns a MAV_RESULT, as `arm` and `disarm` do."""
        if self.armed and (obstacle := self.obstacle(mode)):
            name = mode.name.title()
            return self._refuse(f"Switching to mode '{name}' is currently not possible: {obstacle}")
        self.mode = self.intended = mode
        if mode is not FlightMode.LAND:
            self._after_disarming = mode
        return ACCEPTED

    def arm(self) -> int:
        if self.armed:
            return ACCEPTED
        if obstacle := self.arming_obstacle():
            return self._refuse(f"Arming denied: Resolve system health failures first: {obstacle}")
        self.armed, self.armed_at, self._landed_at = True, self._t, None
        self.texts.append((_INFO, "Armed by external command"))
        return ACCEPTED

    def disarm(self, cause: str = "external command") -> int:
        if self.in_air:
            return self._refuse("Disarming denied: not landed")
        if self.armed:
            self.armed = False
            self.mode = self.intended = self._after_disarming
            self.texts.append((_INFO, f"Disarmed by {cause}"))
        return ACCEPTED

    def update(self, t: float, in_air: bool, battery_pct: float) -> None:
        self._t = t
        if in_air != self.in_air:
            self.in_air, self._landed_at = in_air, None if in_air else t
            self.texts.append((_INFO, "Takeoff detected" if in_air else "Landing detected"))
        if self.armed and not in_air:
            if self._landed_at is None:
                if 0 < self.parameters["COM_DISARM_PRFLT"] <= t - self.armed_at:
                    self.disarm("auto preflight disarming")
            elif 0 < self.parameters["COM_DISARM_LAND"] <= t - self._landed_at:
                self.disarm("landing")
        mode, cause = self._failsafe(battery_pct) if self.armed else (self.intended, None)
        if cause and mode is not self.mode:
            text = f"Failsafe activated: switching to {mode.name.title()}: {cause}"
            self.texts.append((_CRITICAL, text))
        self.mode = mode

    def _failsafe(self, battery_pct: float) -> tuple[FlightMode, str | None]:
        """A failsafe ends with its cause: returning setpoints bring Offboard back unasked."""
        if battery_pct < _CRITICAL_BATTERY_PCT and self.parameters["COM_LOW_BAT_ACT"]:
            return FlightMode.LAND, "Critical battery"
        obstacle = self.obstacle(self.intended)
        if obstacle is None:
            return self.intended, None
        return FlightMode.HOLD if self.position_valid else FlightMode.LAND, obstacle

    def _refuse(self, text: str) -> int:
        self.texts.append((_CRITICAL, text))
        return REJECTED
