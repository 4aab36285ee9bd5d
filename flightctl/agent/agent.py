"""One drone's whole behaviour. The same object flies in simulation, in the field and in replay."""

import math

import numpy as np

from flightctl.agent.commands import CommandDesk
from flightctl.agent.failsafes import STALL_S, Failsafes, Response
from flightctl.agent.guidance import Guidance
from flightctl.agent.health import Health
from flightctl.agent.messages import Motion, Phase, Prediction, Status, Target, Verb
from flightctl.agent.neighbours import Neighbours
from flightctl.agent.pointing import Pointer
from flightctl.agent.signals import BRAKE, Event, Inputs, Odometry, Outputs, Setpoint
from flightctl.agent.supervisor import Situation, Stage, Supervisor
from flightctl.control.controller import Controller, Flight
from flightctl.control.mpc.planner import Planner, planner_for
from flightctl.control.safety.traffic import empty_traffic
from flightctl.mission.model import Mission
from radio.signals import RadioInfo, Reading

_LIFT = Setpoint("velocity", (0.0, 0.0, 1.0), 0.0)
_GOALS = {
    Verb.TAKEOFF: Phase.TAKEOFF,
    Verb.START: Phase.MISSION,
    Verb.HOLD: Phase.HOLD,
    Verb.RETURN: Phase.RETURN,
    Verb.LAND: Phase.LAND,
}


class Agent:
    """Time and inputs come in as arguments; nothing here reads a clock or touches a device.

    `boot` names this run of the service. A `passive` agent only watches, tells the others where
    it is and steers the beam: it refuses every command and never returns a setpoint or action.
    """

    def __init__(
        self,
        mission: Mission,
        drone_id: int,
        boot: str,
        passive: bool = False,
        planner: Planner | None = None,
    ) -> None:
        settings = mission.settings
        self._mission, self._id, self._boot, self._passive = mission, drone_id, boot, passive
        self.pointer = Pointer(mission.radio_of(drone_id), settings.channel)
        self._controller = Controller(mission, drone_id, planner or planner_for(settings.control))
        self.neighbours = Neighbours(mission, drone_id, boot, self._controller.margins)
        self._guidance = Guidance(mission, drone_id, self._controller.delay_s)
        self._health = Health(mission, drone_id, self.neighbours)
        self._failsafes = Failsafes(settings.safety)
        self._supervisor = Supervisor()
        self._desk = CommandDesk(drone_id, boot)
        self._nobody = empty_traffic(0, settings.control.horizon)
        self._radio: RadioInfo | None = None
        self._problems: tuple[str, ...] = ()
        self._reported = Phase.PREFLIGHT
        self._guided: Phase | None = None
        """The phase that guidance is following."""
        self._observed: Odometry | None = None
        """The last sample under acceleration control."""
        self._solve_failed = self._filtered = False

    @property
    def commanding(self) -> bool:
        return self._supervisor.stage is not Stage.SILENT

    def next_step(self, now: float) -> float:
        """When `step` is next due: this drone's turn among the swarm's."""
        return self.neighbours.next_turn(now)

    def fly_mission(self, now: float, at: float) -> None:
        """For simulation: the drone is already in the air, and its mission starts at `at`."""
        self._supervisor.fly_mission()
        self._guidance.start(now, at)

    def steer(self, now: float, odometry: Odometry | None, readings: list[Reading]) -> float | None:
        """The array's steering angle. Call it at 50 Hz or more."""
        return self.pointer.steer(now, odometry, self.neighbours.peer(now), readings, self._radio)

    def step(self, now: float, inputs: Inputs) -> Outputs:
        supervisor, health = self._supervisor, self._health
        events = supervisor.events = []
        self._radio = inputs.radio
        self.neighbours.receive(now, inputs.predictions)
        health.update(now, inputs)
        situation = self._assess(now, inputs, events)
        acks = self._desk.answer(
            now, inputs.commands, lambda verb, to: self._obey(now, verb, to, situation), events
        )
        action = supervisor.step(now, situation)
        if supervisor.phase is not self._reported:
            self._reported = supervisor.phase
            events.append(Event("info", "phase", self._reported))

        flight, odometry = None, health.odometry
        blind = Response.BRAKE in situation.responses
        if supervisor.stage in (Stage.FLYING, Stage.STOPPING) and odometry and not blind:
            self._controller.aim_with(inputs.radio, inputs.heading_offset)
            flight = self._control(now, odometry)
            east, north, up, yaw_rate = flight.setpoint.tolist()
            setpoint: Setpoint | None = Setpoint("acceleration", (east, north, up), yaw_rate)
        else:
            self._observed = self._guided = None
            setpoint = _LIFT if supervisor.stage is Stage.LIFTING and not blind else BRAKE
        solution = flight.solution if flight else None
        self._filtered = flight is not None and flight.filtered
        health.note_setpoint(now, setpoint)
        self._solve_failed = solution is not None and not math.isfinite(solution.cost)
        return Outputs(
            self._reported,
            setpoint if self.commanding else None,
            action,
            self._predict(now, odometry, flight) if odometry else None,
            acks,
            events,
            self._guidance.target if solution else None,
            self._filtered,
            solution.iterations if solution else 0,
            solution is None or solution.converged,
        )

    def status(self, now: float) -> Status:
        odometry, vehicle = self._health.odometry, self._health.vehicle
        return Status(
            id=self._id,
            boot=self._boot,
            t=now,
            mission=self._mission.digest,
            phase=self._reported,
            armed=vehicle is not None and vehicle.armed,
            mode=vehicle.mode if vehicle else None,
            position=odometry.position if odometry else None,
            velocity=odometry.velocity if odometry else None,
            yaw=odometry.yaw if odometry else None,
            battery_pct=vehicle.battery_pct if vehicle else None,
            mission_t=self._guidance.clock,
            on_station=self._on_station(),
            arrived=odometry is not None and self._guidance.arrived(odometry.position),
            failsafes=self._failsafes.active,
            problems=self._problems,
        )

    def problems(self, now: float) -> list[str]:
        """What, by the latest step's inputs, would prevent take-off."""
        return self._health.problems(now)

    def _assess(self, now: float, inputs: Inputs, events: list[Event]) -> Situation:
        health, guidance = self._health, self._guidance
        odometry, vehicle = health.odometry, health.vehicle
        self._problems = ()
        if self._reported in (Phase.PREFLIGHT, Phase.READY) or (vehicle and not vehicle.armed):
            self._problems = (*inputs.problems, *health.problems(now))
            if self._passive:
                self._problems = ("mode: this service only records",)
        if vehicle is not None and not vehicle.armed:
            self._failsafes.reset()
            if odometry is not None:
                guidance.park(odometry.position)
        elif self._reported is not Phase.PREFLIGHT and not self._passive:
            self._failsafes.update(now, health.faults(now, self._solve_failed), events)
        position = odometry.position if odometry else (0.0, 0.0, math.nan)
        speed = math.hypot(*odometry.velocity) if odometry else math.inf
        return Situation(
            vehicle,
            self._failsafes.responses,
            self._problems,
            position[2] - guidance.ground,
            speed,
            self._guided is self._supervisor.intent and guidance.reached(position, speed),
            self._on_station(),
            health.gap_s > STALL_S,
            inputs.stopping,
            self.neighbours.never_heard(),
            math.hypot(*odometry.velocity[:2]) if odometry else math.inf,
            health.on_the_ground,
        )

    def _on_station(self) -> bool:
        odometry, supervisor = self._health.odometry, self._supervisor
        return (
            supervisor.intent is Phase.HOLD
            and supervisor.stage is Stage.FLYING
            and not supervisor.paused
            and odometry is not None
            and self._guidance.at_station(odometry.position)
        )

    def _obey(self, now: float, verb: Verb, target: Target, situation: Situation) -> str:
        if self._passive:
            return "this service only records"
        odometry, goal, clock = self._health.odometry, _GOALS.get(verb), None
        airborne = situation.vehicle is not None and situation.vehicle.armed
        if airborne and verb in (Verb.START, Verb.RESUME, Verb.RETURN) and situation.unheard:
            return f"drone {situation.unheard[0]} has not been heard, so it cannot be avoided"
        if goal is None:
            if odometry is None:
                return "no fresh position from the autopilot"
            goal, clock = self._guidance.resume(
                odometry.position, self.neighbours.furthest_mission_t
            )
        refusal = self._supervisor.command(now, verb, goal, situation)
        if not refusal and verb is Verb.START:
            self._guidance.start(now, target.at)
        elif not refusal and clock is not None:
            self._guidance.start(now, now - clock)
        elif not refusal and verb in (Verb.HOLD, Verb.RETURN, Verb.LAND):
            self._guidance.call_off_start()
        return refusal

    def _control(self, now: float, odometry: Odometry) -> Flight:
        controller, guidance, supervisor = self._controller, self._guidance, self._supervisor
        self._observe(odometry)
        position, sigma, phase = odometry.position, odometry.sigma, supervisor.phase
        controller.confine(sigma, position[2], guidance.ground, phase is Phase.LAND)
        if Response.STOP_UNHEARD in self._failsafes.responses and phase is not Phase.LAND:
            # The others keep clear of the claim that they last heard; dodging would leave it.
            self._guided = None
            return controller.brake(now, self._nobody)
        traffic = self.neighbours.traffic(now, controller.delay_s, position, sigma)
        if supervisor.stage is Stage.STOPPING:
            return controller.brake(now, traffic)
        if phase is not self._guided:
            guidance.enter(now, phase, position, odometry.velocity, self._guided)
            self._guided = phase
        swarm_t = self.neighbours.furthest_mission_t
        reference = guidance.path(now, position, traffic, swarm_t, self._filtered)
        peer = self.neighbours.peer_path(now, traffic)
        return controller.fly(now, reference, traffic, peer)

    def _observe(self, odometry: Odometry) -> None:
        observer, before = self._controller.observer, self._observed
        jumped = before is not None and before.resets != odometry.resets
        if before is None:
            observer.restart(odometry.t, odometry.position, odometry.velocity, odometry.attitude)
            self._controller.reset()
        elif jumped:
            expected = np.add(before.position, np.multiply(before.velocity, odometry.t - before.t))
            self._guidance.shift(odometry.position - expected)
            self._controller.reset()
        observer.measure(
            odometry.t,
            odometry.position,
            odometry.velocity,
            odometry.yaw,
            odometry.yaw_rate,
            jumped,
        )
        self._observed = odometry

    def _predict(self, now: float, odometry: Odometry, flight: Flight | None) -> Prediction:
        vehicle, (x, y, z), (u, v, w) = self._health.vehicle, odometry.position, odometry.velocity
        if flight is not None:
            motion, path = Motion.COOPERATIVE, list(map(tuple, flight.path.tolist()))
            start, step = self._controller.delay_s, self._mission.settings.control.step_s
        else:
            parked = vehicle is not None and not vehicle.armed and not self._passive
            motion = Motion.PARKED if parked else Motion.BLIND
            path, start, step = [(x, y, z), (x + u, y + v, z + w)], 0.0, 1.0
        return Prediction(
            id=self._id,
            boot=self._boot,
            t=now,
            mission=self._mission.digest,
            motion=motion,
            position=odometry.position,
            velocity=odometry.velocity,
            yaw=odometry.yaw,
            sigma=odometry.sigma,
            path_start=start,
            path_step=step,
            path=path,
            mission_t=self._guidance.clock,
            wants=self._guidance.wants if self._guided else None,
            lags=self.neighbours.lags(),
        )
