"""One mission from its first waypoints to arrival, as fast as the computer goes."""

import heapq
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from flightctl.agent.agent import Agent
from flightctl.agent.signals import Inputs, Mode, VehicleState
from flightctl.control.mpc.planner import Planner, planner_for
from flightctl.control.vehicle.model import DOUBLE_INTEGRATOR
from flightctl.mission.model import ARRIVAL_M, OVERTIME_S, Mission
from flightctl.service.stopwatch import timed
from sim.fast.network import Network
from sim.results.flown import TRUTH_HZ, Flown
from sim.vehicles.plant import IDEAL, Airframe, Plant

_INTRODUCTIONS_S = 1.5
"""Before the start the drones hang still and exchange messages, as they would after take-off."""


@dataclass(frozen=True)
class Conditions:
    airframe: Airframe = IDEAL
    seed: int = 0
    max_delay_s: float = 0.0
    """Each copy of a message is delayed by a uniform draw up to this."""
    loss: float = 0.0
    facing_away: bool = False
    """Start with the back to the peer, rather than facing it."""


def fly(mission: Mission, conditions: Conditions, planner: Planner | None = None) -> Flown:
    """The same mission and conditions give the same flight; only the solve times differ."""
    if conditions.airframe == IDEAL:
        model = DOUBLE_INTEGRATOR.model_dump()
        mission = mission.with_settings({f"vehicle.{key}": value for key, value in model.items()})
    ids, random = mission.ids, np.random.default_rng(conditions.seed)
    # No two clocks agree, so the agents must align their predictions as they do in the field.
    clocks = random.uniform(100, 10_000, len(ids)).tolist()
    network = Network(clocks, conditions.max_delay_s, conditions.loss, random)
    solve_s: list[float] = []
    # Processor time, so that the other flights of a study do not count against this one.
    planner = planner or planner_for(mission.settings.control)
    planner = timed(planner, solve_s.append, time.thread_time)
    agents = [Agent(mission, i, f"sim{i}", planner=planner) for i in ids]
    plants = [
        Plant(
            conditions.airframe,
            tuple(mission.references[i].first.tolist()),
            _facing_peer(mission, i) + math.pi * conditions.facing_away,
            int(random.integers(2**32)),
            clock,
        )
        for i, clock in zip(ids, clocks, strict=True)
    ]

    times = np.arange(math.ceil((mission.duration_s + OVERTIME_S) * TRUTH_HZ) + 1) / TRUTH_HZ
    states, traced = np.empty((len(times), len(ids), 4)), [0] * len(ids)
    goals = np.array([mission.references[i].last for i in ids])
    last = math.ceil(mission.duration_s * TRUTH_HZ - 1e-9)
    flying = [False] * len(ids)
    flown = Flown(times, states, solve_s=solve_s)
    turns = [(-_INTRODUCTIONS_S, n) for n in range(len(ids))]
    while True:
        t, n = turns[0]
        agent, plant, now = agents[n], plants[n], t + clocks[n]
        if t >= 0:
            upto = min(int(t * TRUTH_HZ) + 1, len(times))
            states[traced[n] : upto, n] = plant.trace(times[traced[n] : upto] + clocks[n])
            traced[n] = upto
            if upto > last and min(traced) > last:
                errors = np.linalg.norm(states[last, :, :3] - goals, axis=1)
                if errors.max() <= ARRIVAL_M or last + 1 == len(times):
                    break
                last += 1
            plant.advance(now)
            if not flying[n]:
                flying[n] = True
                agent.fly_mission(now, clocks[n])
        vehicle = VehicleState(now, armed=True, mode=Mode.OFFBOARD, in_air=True)
        outputs = agent.step(now, Inputs(plant.estimate(), vehicle, network.take(n, now)))
        if outputs.setpoint is not None:
            plant.command(outputs.setpoint)
            flown.note(outputs)
        if outputs.prediction is not None:
            network.publish(t, outputs.prediction)
        heapq.heapreplace(turns, (agent.next_step(now) - clocks[n], n))
    return replace(flown, times=times[: last + 1], states=states[: last + 1])


def _facing_peer(mission: Mission, drone_id: int) -> float:
    peer = mission.peer_of(drone_id)
    if peer is None:
        return 0.0
    there = mission.stations[peer] if peer in mission.stations else mission.references[peer].first
    east, north, _ = there - mission.references[drone_id].first
    return math.atan2(north, east) - math.radians(mission.radio_of(drone_id).mount_yaw_deg)
