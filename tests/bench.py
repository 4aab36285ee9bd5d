"""Whole flights in simulated time: real agents on the stand-in's vehicles, with no I/O."""

import itertools
import math
from dataclasses import replace

import numpy as np
from msgspec import structs

from flightctl.agent.agent import Agent
from flightctl.agent.messages import Command, Phase, Target, Verb
from flightctl.agent.signals import Action, Inputs, Mode, VehicleState
from sim.vehicles.plant import PX4
from sim.vehicles.standin.commander import FlightMode
from sim.vehicles.standin.vehicle import Vehicle

MODES = {
    FlightMode.OFFBOARD: Mode.OFFBOARD,
    FlightMode.HOLD: Mode.HOLD,
    FlightMode.LAND: Mode.LAND,
    FlightMode.POSITION: Mode.PILOT,
}
TOKENS = (f"c{n}" for n in itertools.count())


class Drone:
    """Tests make faults by setting the attributes in the second group."""

    def __init__(self, mission, drone_id, airframe, seed, planner):
        self.mission, self.id, self.planner = mission, drone_id, planner
        self.vehicle = Vehicle(airframe, seed * 1000 + drone_id, 0.0)
        self.spot = mission.references[drone_id].first * (1, 1, 0)
        self.boots, self.events, self.outputs, self.odometry = 0, [], None, None
        self.inbox, self.commands, self.acks = [], [], {}
        self.start_service(0.0)

        self.running = self.connected = self.telemetry = True
        self.stopping = self.pilot = False
        self.problems = ()
        self.distort = lambda odometry: odometry

    def start_service(self, t, **options):
        self.boots += 1
        self.boot = f"boot{self.id}-{self.boots}"
        self.clock = 1000.0 * self.id + 37.3 * self.boots
        self.agent = Agent(self.mission, self.id, self.boot, planner=self.planner, **options)
        self.due, self.running, self.stopping, self.inbox = t, True, False, []

    @property
    def position(self):
        return self.spot + self.vehicle.plant.truth().position

    @property
    def speed(self):
        return math.hypot(*self.vehicle.plant.truth().velocity)

    @property
    def armed(self):
        return self.vehicle.commander.armed

    @property
    def mode(self):
        return MODES[self.vehicle.commander.mode]

    @property
    def status(self):
        return self.agent.status(0.0)

    @property
    def phase(self):
        return self.status.phase

    def take_over(self):
        self.pilot, self.vehicle.commander.sticks_at = True, self.vehicle.t
        self.vehicle.commander.choose(FlightMode.POSITION)

    def drain_battery(self, pct):
        self.vehicle.commander.parameters["SIM_BAT_MIN_PCT"] = self.vehicle.battery_pct = pct

    def step(self, t):
        now, vehicle, commander = t + self.clock, self.vehicle, self.vehicle.commander
        if self.telemetry:
            estimate = vehicle.estimate()
            position = tuple((self.spot + estimate.position).tolist())
            self.odometry = self.distort(structs.replace(estimate, t=now, position=position))
            self.state = VehicleState(
                now, self.armed, self.mode, commander.in_air, vehicle.battery_pct
            )
        inputs = Inputs(
            self.odometry,
            self.state,
            self.inbox,
            self.commands,
            self.problems,
            stopping=self.stopping,
        )
        self.inbox, self.commands = [], []
        outputs = self.outputs = self.agent.step(now, inputs)
        self.events += [event.text for event in outputs.events]
        self.acks |= {ack.command: ack for ack in outputs.acks}
        if outputs.setpoint is not None:
            vehicle.offboard(outputs.setpoint)
        if outputs.action is Action.ARM:
            commander.arm()
        elif outputs.action is not None:
            commander.choose(FlightMode[outputs.action.name])
        self.due = self.agent.next_step(now) - self.clock
        self.running = not self.stopping or self.agent.commanding
        return outputs.prediction


class Bench:
    def __init__(self, mission, seed=0, planner=None, **airframe):
        self.mission, self.t, self.closest = mission, 0.0, math.inf
        airframe = replace(PX4, **airframe)
        self.drones = {i: Drone(mission, i, airframe, seed, planner) for i in mission.ids}

    def __getitem__(self, drone_id):
        return self.drones[drone_id]

    def __iter__(self):
        return iter(self.drones.values())

    def advance(self):
        running = [drone for drone in self if drone.running]
        drone = min(running, key=lambda d: d.due, default=None)
        self.t = max(self.t, drone.due) if drone else self.t + 0.1
        for each in self:
            if each.pilot:
                each.vehicle.commander.sticks_at = self.t
            each.vehicle.advance(self.t)
        for a, b in itertools.combinations([each.position for each in self], 2):
            self.closest = min(self.closest, float(np.linalg.norm(a - b)))
        prediction = drone and drone.step(self.t)
        if prediction and drone.connected:
            for other in running:
                if other.connected:
                    other.inbox.append((self.t + other.clock, prediction))

    def run(self, seconds, each=lambda: None):
        end = self.t + seconds
        while self.t < end:
            self.advance()
            each()

    def until(self, condition, within=90):
        """Returns how long it took."""
        began = self.t
        while not condition():
            assert self.t - began < within, [(d.phase, d.position, d.events[-3:]) for d in self]
            self.advance()
        return self.t - began

    def send(self, verb, *ids, lead=0.0, lifetime=2.0):
        """The acknowledgements, by drone id."""
        drones, token = [self[i] for i in ids or self.drones], next(TOKENS)
        at = self.t + lead
        targets = {d.id: Target(d.boot, at + d.clock, self.t + d.clock + lifetime) for d in drones}
        for drone in drones:
            drone.commands.append(Command(token, verb, targets))
        self.until(lambda: all(token in drone.acks for drone in drones))
        return {drone.id: drone.acks[token] for drone in drones}

    def order(self, verb, *ids, **options):
        acks = self.send(verb, *ids, **options)
        assert all(ack.accepted for ack in acks.values()), acks

    def ready(self):
        self.until(lambda: self.t > 1.5 and all(drone.phase is Phase.READY for drone in self))
        return self

    def airborne(self):
        self.ready().order(Verb.TAKEOFF)
        self.until(lambda: all(drone.status.on_station for drone in self))
        return self

    def flying(self, until_s=0.0):
        """Take off, start, and fly to this mission time."""
        self.airborne().order(Verb.START, lead=1.0)
        self.until(lambda: next(iter(self)).status.mission_t >= until_s)
        return self

    def finish(self):
        self.until(lambda: all(d.status.arrived and d.phase is Phase.HOLD for d in self))
        for drone in self:
            assert math.dist(drone.position, self.mission.references[drone.id].last) < 2

    def land(self):
        self.order(Verb.LAND)
        self.until(lambda: not any(drone.armed for drone in self))
