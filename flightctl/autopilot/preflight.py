"""What a vehicle must be, and how its parameters must be set, to fly in a swarm. No I/O."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from flightctl.autopilot.telemetry import Fields
from flightctl.checks import Check

_PX4 = 12
_MULTICOPTERS = {2, 13, 14, 15, 29, 35, 43}


class Rule(NamedTuple):
    advice: int | float
    """The value to set; its type is the parameter's."""
    accepts: Callable[[float], bool]
    otherwise: str
    """What happens with a value that is not accepted."""
    level: Literal["warn", "fail"] = "warn"
    tolerates: Callable[[float], bool] = lambda _: False
    """Values for which a failure is only a warning."""
    shipped: bool = True
    """False where PX4's default is sound and the user's own choice should be left alone."""


def _no_return(advice: int, returns: int, trigger: str, shipped: bool = True) -> Rule:
    effect = f"{trigger} starts PX4's Return, which is blind to the other drones"
    return Rule(advice, lambda value: value != returns, effect, shipped=shipped)


RULES = {
    "COM_OF_LOSS_T": Rule(
        0.5,
        lambda value: 0.299 <= value <= 0.501,
        "the last acceleration of a dead service is flown for this many seconds, and too short "
        "a time drops out of Offboard at one late setpoint",
        "fail",
        tolerates=lambda value: 0.25 <= value <= 1,
    ),
    "COM_OBL_RC_ACT": Rule(
        5, lambda value: value == 5, "the drone does not Hold when setpoints stop", "fail"
    ),
    "COM_RC_OVERRIDE": Rule(
        3, lambda value: bool(int(value) & 2), "the sticks do not take over in Offboard", "fail"
    ),
    "COM_RCL_EXCEPT": Rule(
        6, lambda value: bool(int(value) & 4), "losing the RC link ends Offboard in mid-swarm"
    ),
    "COM_RC_IN_MODE": Rule(
        3, lambda value: value != 4, "sticks are disabled, so no pilot can take over", shipped=False
    ),
    "COM_DISARM_LAND": Rule(
        2.0, lambda value: value > 0, "the drone stays armed after landing", shipped=False
    ),
    "MPC_TILTMAX_LND": Rule(
        35.0,
        lambda value: value >= 30,
        "PX4 leans no further than this just after lift-off, so a strong wind carries the drone "
        "metres from its pad",
    ),
    "NAV_RCL_ACT": _no_return(1, 2, "losing the RC link"),
    "NAV_DLL_ACT": _no_return(0, 2, "losing the ground station", shipped=False),
    "COM_LOW_BAT_ACT": Rule(
        2,
        lambda value: value not in (1, 3),
        "a critical battery starts PX4's Return, which is blind to the other drones",
    ),
    "COM_FLTT_LOW_ACT": _no_return(1, 3, "a low remaining flight time"),
    "COM_POS_LOW_ACT": _no_return(1, 3, "a poor position in Hold"),
    "GF_ACTION": _no_return(2, 3, "crossing PX4's geofence", shipped=False),
    "COM_WIND_MAX_ACT": _no_return(1, 3, "strong wind", shipped=False),
    "COM_ACT_FAIL_ACT": _no_return(2, 3, "a motor failure", shipped=False),
    "COM_IMB_PROP_ACT": _no_return(0, 1, "an imbalanced propeller", shipped=False),
    "COM_FLT_TIME_MAX": Rule(
        -1,
        lambda value: value <= 0,
        "after that many seconds PX4 starts its Return, which is blind to the other drones",
        shipped=False,
    ),
}
RECOMMENDED = {name: rule.advice for name, rule in RULES.items() if rule.shipped}
"""What the simulators set, and what configs/px4/beamflock.params holds."""


def unreachable(url: str, system_id: int, strangers: list[int]) -> Check:
    if strangers:
        heard = ", ".join(map(str, strangers))
        advice = f"set MAV_SYS_ID to {system_id} and reboot it, or correct the drone's id or URL"
        return Check("system id", "fail", f"{url} has system {heard}, not {system_id}: {advice}")
    advice = "check its power, the cable, the port or baud rate, and PX4's MAV_1_CONFIG"
    return Check("autopilot", "fail", f"no heartbeat on {url}: {advice}")


def check_identity(url: str, system_id: int, heartbeat: Fields) -> list[Check]:
    if heartbeat["autopilot"] != _PX4:
        problem = f"the firmware is not PX4 (MAV_AUTOPILOT {heartbeat['autopilot']}): install PX4"
        airframe = Check("airframe", "fail", problem)
    elif heartbeat["type"] not in _MULTICOPTERS:
        problem = f"not a multicopter (MAV_TYPE {heartbeat['type']}): choose such an airframe"
        airframe = Check("airframe", "fail", problem)
    else:
        airframe = Check("airframe", "ok", "PX4 multicopter")
    return [
        Check("autopilot", "ok", f"heard on {url}"),
        Check("system id", "ok", str(system_id)),
        airframe,
    ]


def check_parameters(values: Mapping[str, float]) -> list[Check]:
    if not values:
        problem = "PX4 answers no request: check the wire or route towards the autopilot"
        return [Check("parameters", "fail", problem)]
    return [_check_parameter(name, rule, values.get(name)) for name, rule in RULES.items()]


def _check_parameter(name: str, rule: Rule, value: float | None) -> Check:
    if value is None:
        advice = f"if it has been renamed, set its successor as for {name} = {rule.advice}"
        return Check(name, "warn", f"this PX4 does not report it: {advice}")
    if rule.accepts(value):
        return Check(name, "ok", f"{value:g}")
    level = "warn" if rule.tolerates(value) else rule.level
    return Check(name, level, f"is {value:g}: {rule.otherwise}. Set {name} to {rule.advice}")
