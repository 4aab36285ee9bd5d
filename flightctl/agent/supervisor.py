"""The flight's one state machine: who flies the drone, and to what end."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from flightctl.agent.failsafes import Response
from flightctl.agent.messages import Phase, Verb
from flightctl.agent.signals import Action, Event, Mode, VehicleState

LIFT_OFF_M = 1.5
HAND_OVER_M = 2.5
"""The autopilot lands the last stretch: it detects the ground and disarms."""
_STREAM_FIRST_S = 0.5
_RETRY_S = 1.0
_ENGAGE_TIMEOUT_S = 6.0
_LIFT_TIMEOUT_S = 15.0
_STOP_TIMEOUT_S = 3.0
_HAND_OVER_TIMEOUT_S = 2.0
_STOPPED_MPS = 0.4
_LANDABLE_MPS, _LAST_MOMENT_M = 1.0, 1.0
"""The autopilot lands blind, so it gets a drone that has nearly stopped, unless it is this low."""
_ON_GROUND = (Phase.PREFLIGHT, Phase.READY)


class Stage(Enum):
    """What is being sent to the autopilot."""

    SILENT = auto()
    ENGAGING = auto()
    """Zero velocity, while asking for Offboard and, on the ground, for arming."""
    LIFTING = auto()
    FLYING = auto()
    """The controller's accelerations."""
    STOPPING = auto()
    """The controller's braking, before the service exits."""
    HANDING_OVER = auto()
    """Zero velocity, while asking for Hold or Land."""


class Situation(NamedTuple):
    vehicle: VehicleState | None
    """None when the autopilot is not heard."""
    responses: set[Response]
    problems: tuple[str, ...] = ()
    height: float = 0.0
    """Above the take-off point."""
    speed: float = 0.0
    goal_reached: bool = False
    on_station: bool = False
    stalled: bool = False
    stopping: bool = False
    unheard: Sequence[int] = ()
    """Drones of which nothing is known, after a restart in the air."""
    ground_speed: float = 0.0
    touched_down: bool = False


class Supervisor:
    def __init__(self) -> None:
        self.intent = Phase.PREFLIGHT
        """What the drone does when no failsafe pauses it."""
        self.stage = Stage.SILENT
        self.paused = False
        self.events: list[Event] = []
        self._since = self._asked = -math.inf
        self._mode_before = Mode.OTHER
        self._from_ground = False
        self._hand_over = Action.HOLD
        self._obeyed: set[Response] = set()

    @property
    def phase(self) -> Phase:
        return Phase.HOLD if self.paused else self.intent

    def fly_mission(self) -> None:
        """Skip take-off and start: the drone is already in the air, in Offboard."""
        self.intent, self.stage = Phase.MISSION, Stage.FLYING

    def command(self, now: float, verb: Verb, goal: Phase, s: Situation) -> str:
        """Obey the operator, who wants the phase `goal`. Returns why not, or an empty string."""
        if s.stopping:
            return "the service is stopping"
        if s.vehicle is None:
            return "the autopilot is not heard"
        if verb is Verb.TAKEOFF:
            return self._take_off(now, s.vehicle, s)
        if self.intent in _ON_GROUND:
            return "on the ground; take off first" if verb in (Verb.START, Verb.RESUME) else ""
        if self.stage is Stage.LIFTING or (self.stage is Stage.ENGAGING and self._from_ground):
            if verb in (Verb.START, Verb.RESUME):
                return "still lifting off"
            self._abandon_take_off(now, s.vehicle)
            return ""
        if self.intent is Phase.LAND and verb is Verb.LAND:
            return ""
        refusal = self._refusal(verb, s.vehicle, s)
        if not refusal:
            self.intent = goal
            if self.stage in (Stage.SILENT, Stage.HANDING_OVER):
                self._engage(now, s.vehicle, from_ground=False)
        return refusal

    def _refusal(self, verb: Verb, vehicle: VehicleState, s: Situation) -> str:
        if vehicle.mode is Mode.PILOT:
            return "a pilot is flying it; the pilot hands it back by switching to Hold"
        if not vehicle.in_air:
            return "armed, but not in the air"
        if s.responses & {Response.BRAKE, Response.AUTOPILOT_LAND, Response.RELEASE}:
            return "a failsafe has left it to the autopilot"
        if Response.LAND in s.responses and verb is not Verb.LAND:
            return "a failsafe is landing it"
        if Response.RETURN in s.responses and verb in (Verb.START, Verb.RESUME):
            return "the battery is low"
        if verb is Verb.START and not s.on_station:
            return "not holding at its first waypoint"
        return ""

    def _take_off(self, now: float, vehicle: VehicleState, s: Situation) -> str:
        if self.intent is Phase.READY and not s.problems:
            self.intent = Phase.TAKEOFF
            self._engage(now, vehicle, from_ground=True)
            return ""
        if self.intent in _ON_GROUND:
            return "; ".join(s.problems) or "not ready yet"
        if self.intent in (Phase.TAKEOFF, Phase.HOLD, Phase.MISSION):
            return ""
        return f"already armed, in the phase {self.intent}"

    def step(self, now: float, s: Situation) -> Action | None:
        vehicle, action = s.vehicle, None
        arming = self.stage is Stage.ENGAGING and self._from_ground
        if vehicle is not None and not vehicle.armed and not arming:
            self.stage, self._obeyed = Stage.SILENT, set()
            self.intent = Phase.PREFLIGHT if s.problems else Phase.READY
        elif self.stage is Stage.SILENT:
            self._watch(vehicle)
        elif s.stalled:
            self._release("the service stalled")
        elif vehicle is None or Response.RELEASE in s.responses:
            self._release("a failsafe did not clear")
        elif self.stage is Stage.ENGAGING:
            action = self._while_engaging(now, vehicle, s)
        elif self.stage is Stage.HANDING_OVER:
            action = self._while_handing_over(now, vehicle)
        elif vehicle.mode is not Mode.OFFBOARD:
            self._release(f"the flight mode changed to {vehicle.mode}")
        else:
            self._while_flying(now, vehicle, s)
        self.paused = (
            self.stage is Stage.FLYING
            and self.intent is not Phase.LAND
            and bool(s.responses & {Response.PAUSE, Response.STOP_UNHEARD, Response.BRAKE})
        )
        return action

    def _watch(self, vehicle: VehicleState | None) -> None:
        if vehicle is None:
            if self.intent is Phase.READY:
                self.intent = Phase.PREFLIGHT
        elif self.intent is not Phase.LAND or (vehicle.in_air and vehicle.mode is not Mode.LAND):
            self.intent = Phase.RELEASED

    def _while_engaging(self, now: float, vehicle: VehicleState, s: Situation) -> Action | None:
        offboard = vehicle.mode is Mode.OFFBOARD
        if not offboard and vehicle.mode is not self._mode_before:
            self._release(f"the flight mode changed to {vehicle.mode}")
        elif not offboard and vehicle.armed and self._from_ground:
            self._release("someone else has armed it")
        elif offboard and vehicle.armed:
            self._enter(now, Stage.LIFTING if self._from_ground else Stage.FLYING)
        elif s.stopping or now - self._since > _ENGAGE_TIMEOUT_S:
            self._release("the autopilot did not arm" if offboard else "no change to Offboard")
        elif now - self._since >= _STREAM_FIRST_S:
            if offboard and self._mode_before is not Mode.OFFBOARD:
                self._mode_before, self._asked = Mode.OFFBOARD, -math.inf
            return self._ask(now, Action.ARM if offboard else Action.OFFBOARD)
        return None

    def _while_handing_over(self, now: float, vehicle: VehicleState) -> Action | None:
        if vehicle.mode is not Mode.OFFBOARD:
            self._enter(now, Stage.SILENT)
            self._watch(vehicle)
        elif now - self._since > _HAND_OVER_TIMEOUT_S:
            self._release(f"the autopilot did not change to {self._hand_over}")
        else:
            return self._ask(now, self._hand_over)
        return None

    def _while_flying(self, now: float, vehicle: VehicleState, s: Situation) -> None:
        if Response.AUTOPILOT_LAND in s.responses or s.touched_down:
            self._begin_hand_over(now, Action.LAND)
        elif self.stage is Stage.LIFTING:
            if s.stopping or now - self._since > _LIFT_TIMEOUT_S:
                self._abandon_take_off(now, vehicle)
            elif s.height >= LIFT_OFF_M:
                self._enter(now, Stage.FLYING)
        elif self.stage is Stage.STOPPING:
            if s.speed < _STOPPED_MPS or now - self._since > _STOP_TIMEOUT_S:
                must_land = Response.LAND in s.responses
                self._begin_hand_over(now, Action.LAND if must_land else Action.HOLD)
        elif s.stopping:
            self.intent = Phase.HOLD
            self._enter(now, Stage.STOPPING)
        else:
            self._advance(now, vehicle, s)

    def _advance(self, now: float, vehicle: VehicleState, s: Situation) -> None:
        if Response.RETURN in s.responses and Response.RETURN not in self._obeyed:
            # Once only, so that the operator can still stop a return.
            self._obeyed.add(Response.RETURN)
            self.intent = Phase.LAND if self.intent is Phase.LAND or s.unheard else Phase.RETURN
        if Response.LAND in s.responses:
            self.intent = Phase.LAND
        if self.intent is Phase.LAND:
            low = s.height <= (HAND_OVER_M if s.ground_speed < _LANDABLE_MPS else _LAST_MOMENT_M)
            if Response.BRAKE not in s.responses and (low or not vehicle.in_air):
                self._begin_hand_over(now, Action.LAND)
        elif s.goal_reached:
            self.intent = Phase.LAND if self.intent is Phase.RETURN else Phase.HOLD

    def _abandon_take_off(self, now: float, vehicle: VehicleState) -> None:
        if vehicle.armed:
            self._begin_hand_over(now, Action.LAND)
        else:
            self.intent = Phase.PREFLIGHT
            self._enter(now, Stage.SILENT)

    def _engage(self, now: float, vehicle: VehicleState, from_ground: bool) -> None:
        self._mode_before, self._from_ground = vehicle.mode, from_ground
        self._enter(now, Stage.ENGAGING)

    def _begin_hand_over(self, now: float, action: Action) -> None:
        self._hand_over = action
        self.intent = Phase.LAND if action is Action.LAND else Phase.HOLD
        self._enter(now, Stage.HANDING_OVER)

    def _release(self, why: str) -> None:
        self.events.append(Event("warn", "failsafe", f"released: {why}"))
        self.intent, self.stage = Phase.RELEASED, Stage.SILENT

    def _enter(self, now: float, stage: Stage) -> None:
        self.stage, self._since, self._asked = stage, now, -math.inf

    def _ask(self, now: float, action: Action) -> Action | None:
        if now - self._asked < _RETRY_S:
            return None
        self._asked = now
        return action
