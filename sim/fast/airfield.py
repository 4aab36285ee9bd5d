"""A world whose drones stand on their pads, and meet the faults of a script."""

from collections.abc import Callable, Mapping

import numpy as np

from beamflock_base.numeric import Vec3
from flightctl.agent.signals import Event
from flightctl.autopilot.preflight import check_parameters
from flightctl.control.mpc.planner import Planner
from flightctl.mission.model import Mission
from sim.fast.engine import Conditions
from sim.fast.whole_drone import WholeDrone
from sim.fast.world import World
from sim.faults.effects import parameters_for
from sim.faults.script import Script
from sim.faults.timeline import Timeline
from sim.results.flown import Happening
from sim.vehicles.standin.parameters import PUBLIC
from sim.vehicles.standin.vehicle import Vehicle
from sim.vehicles.terrain import Terrain

Drifts = Mapping[int, Callable[[float], Vec3]]
"""By drone id: the error of its GNSS, east, north and up, at any time since power-on."""


class Airfield(World[WholeDrone]):
    """Raises InputError for a script that does not fit. Nobody gives orders here."""

    drone_type = WholeDrone

    def __init__(
        self,
        mission: Mission,
        conditions: Conditions,
        script: Script,
        planner: Planner | None = None,
        drifts: Drifts | None = None,
    ) -> None:
        script.check(mission)
        for parameter in script.parameters:
            parameter.check(PUBLIC, "the stand-in")
        super().__init__(conditions.network(mission, np.random.default_rng(conditions.seed)))
        self.mission, self.timeline = mission, Timeline(mission.ids, script.faults)
        pads = {i: script.pad(mission, i) for i in mission.ids}
        self.terrain = Terrain.under(mission, list(pads.values()))
        for i, pad in pads.items():
            own = script.parameters_of(i)
            at_boot = dict(own)
            for kind, value in script.at_boot(i).items():
                at_boot |= parameters_for(kind, value, mission.settings.safety, own)
            seed = conditions.seed * 1000 + i
            vehicle = Vehicle(
                conditions.airframe, seed, 0.0, pad=pad, terrain=self.terrain, parameters=at_boot
            )
            vehicle.estimator.drift = (drifts or {}).get(i)
            vehicle.commander.sticks_held = script.meets(i, "rc")
            self.drones[i] = self.drone_type(self, mission, i, planner, vehicle, own)
            self._check_parameters(self.drones[i])
        self.strike()

    def strike(self) -> None:
        """Begin and end the faults that are due. Call it again after changing the timeline."""
        for turn in self.timeline.take(self.t):
            self.events.append(Happening(self.t, turn.fault.drone_id, turn.event))
            for kind, drone_id, value in turn.changes:
                if drone_id is None:
                    self.network.broker_up = value is None
                else:
                    self[drone_id].suffer(kind, value)
        self.at(self.timeline.next_t(), self.strike)

    def _check_parameters(self, drone: WholeDrone) -> None:
        for check in check_parameters(drone.vehicle.commander.parameters):
            text = f"{check.name}: {check.message}"
            if check.level == "fail":
                drone.problems += (text,)
            if check.level != "ok":
                drone.report(Event("error" if check.level == "fail" else "warn", "check", text))
