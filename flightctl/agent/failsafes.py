"""The failsafe table: what each fault makes the drone do, and when it is over."""

import math
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from flightctl.agent.signals import Event
from flightctl.mission.settings import Safety

TELEMETRY_STALE_S = 0.3
MODE_STALE_S = 2.5
"""The mode may come only with the autopilot's heartbeat, once a second."""
LATE_STEPS = 2.5
STALL_S = 0.5
"""After a gap this long the autopilot may have left Offboard, and streaming would re-enter it."""


class Response(Enum):
    AVOID = auto()
    """Carry on; the safety filter does what is needed."""
    PAUSE = auto()
    """Hold position, and carry on by itself once the fault has cleared."""
    STOP_UNHEARD = auto()
    """Brake along the claim that the others last heard, and stay there."""
    RETURN = auto()
    LAND = auto()
    BRAKE = auto()
    """Ask the autopilot for zero velocity, by its own estimate."""
    AUTOPILOT_LAND = auto()
    RELEASE = auto()
    """Fall silent, so that the autopilot's Offboard-loss action takes over."""


class Failsafe(StrEnum):
    NEIGHBOUR_SILENT = "neighbour silent"
    LATE_STEP = "late step"
    SOLVE_FAILED = "solve failed"
    TWIN = "another service has this id"
    BROKER_LOST = "broker lost"
    POSITION_DEGRADED = "position degraded"
    TELEMETRY_STALE = "telemetry stale"
    BATTERY_LOW = "battery low"
    BATTERY_CRITICAL = "battery critical"


@dataclass(frozen=True)
class Rule:
    response: Response
    clears_after_s: float
    """How long the trigger must stay away. Infinite: until the drone has landed."""
    escalates_after_s: float = math.inf
    escalation: Response = Response.RELEASE


def rules(safety: Safety) -> dict[Failsafe, Rule]:
    return {
        Failsafe.NEIGHBOUR_SILENT: Rule(Response.AVOID, 0.0),
        Failsafe.LATE_STEP: Rule(Response.PAUSE, 1.0),
        Failsafe.SOLVE_FAILED: Rule(Response.PAUSE, 1.0, 5.0),
        Failsafe.TWIN: Rule(Response.PAUSE, 2.0),
        Failsafe.BROKER_LOST: Rule(
            Response.STOP_UNHEARD, 1.0, safety.broker_loss_land_s, Response.LAND
        ),
        Failsafe.POSITION_DEGRADED: Rule(Response.PAUSE, 2.0, 5.0, Response.AUTOPILOT_LAND),
        Failsafe.TELEMETRY_STALE: Rule(Response.BRAKE, 0.2, 1.5),
        Failsafe.BATTERY_LOW: Rule(Response.RETURN, math.inf),
        Failsafe.BATTERY_CRITICAL: Rule(Response.LAND, math.inf),
    }


class Failsafes:
    def __init__(self, safety: Safety) -> None:
        self._rules = rules(safety)
        self._since: dict[Failsafe, float] = {}
        self._last_seen: dict[Failsafe, float] = {}
        self.responses: set[Response] = set()

    @property
    def active(self) -> tuple[Failsafe, ...]:
        return tuple(self._since)

    def update(self, now: float, triggered: dict[Failsafe, str], events: list[Event]) -> None:
        """`triggered` holds each fault that is present now, with a detail for people."""
        for failsafe, detail in triggered.items():
            if failsafe not in self._since:
                self._since[failsafe] = now
                events.append(Event("warn", "failsafe", f"{failsafe}: {detail}"))
            self._last_seen[failsafe] = now
        self.responses = set()
        for failsafe in self.active:
            rule, last_seen = self._rules[failsafe], self._last_seen[failsafe]
            if failsafe not in triggered and now - last_seen >= rule.clears_after_s:
                del self._since[failsafe]
                events.append(Event("info", "cleared", failsafe))
                continue
            self.responses.add(rule.response)
            if failsafe in triggered and now - self._since[failsafe] >= rule.escalates_after_s:
                self.responses.add(rule.escalation)

    def reset(self) -> None:
        """The drone is on the ground."""
        self._since.clear()
        self.responses = set()
