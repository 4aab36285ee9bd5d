"""The harness as the operator, with drones whose answers are scripted."""

import time

import numpy as np
import pytest

from flightctl.agent.messages import Ack, Phase, Status, Verb
from flightctl.agent.signals import Odometry
from flightctl.swarm.roster import Roster
from sim.errors import RunError
from sim.sitl import flight
from sim.sitl.progress import Progress
from sim.sitl.recorder import Recorder, Track
from sim.sitl.rig import Rig
from sim.sitl.setup import Setup
from tests.support import mission_of

PAIR = mission_of([[0, 0, 0, 3]], [[0, 10, 0, 3]])


class Swarm:
    """In the operator's place. Drone 2 refuses its first take-offs; the rest is done at once."""

    connected = True

    def __init__(self, refusals=0):
        self.roster = Roster(PAIR.digest)
        self.statuses, self.predictions = self.roster.statuses, self.roster.predictions
        self.roster.fresh_status = lambda _, i: self.statuses[i][1]
        self.refusals, self.sent = refusals, []
        self.report(time.monotonic(), Phase.READY)

    def report(self, now, phase, ids=PAIR.ids, **more):
        armed = phase is not Phase.READY
        for i in ids:
            status = Status(id=i, boot="b", t=now, mission="m", phase=phase, armed=armed, **more)
            self.roster.hear(now, status)

    async def send(self, verb, ids=None, timeout_s=None):
        self.sent.append(verb)
        ids, now = ids or PAIR.ids, time.monotonic()
        obeying = ids
        if verb is Verb.TAKEOFF:
            obeying, self.refusals = [1] if self.refusals else ids, max(self.refusals - 1, 0)
            self.report(now, Phase.HOLD, obeying, on_station=True)
        elif verb is Verb.START:
            self.report(now, Phase.MISSION, mission_t=100.0)
        else:
            self.report(now, Phase.READY, ids)
        return {i: Ack(i, "c", i in obeying, "no fix") for i in ids}


async def operate(swarm, folder):
    rig = Rig(Setup(PAIR, folder), swarm, Recorder(PAIR, swarm), None)
    await flight.Flight(rig, Progress(PAIR.ids)).run()


async def test_a_take_off_that_one_drone_refused_is_given_again(tmp_path):
    swarm = Swarm(refusals=1)
    await operate(swarm, tmp_path)
    assert swarm.sent == [Verb.TAKEOFF, Verb.TAKEOFF, Verb.START, Verb.LAND]


async def test_the_others_are_landed_when_one_drone_never_takes_off(tmp_path, monkeypatch):
    monkeypatch.setattr(flight, "_READY_S", 0.4)
    swarm = Swarm(refusals=100)
    with pytest.raises(RunError, match="drone 2: no fix"):
        await operate(swarm, tmp_path)
    assert swarm.sent[-1] is Verb.LAND


def test_a_start_that_was_called_off_is_not_the_missions_start():
    swarm = Swarm()
    swarm.roster.age_s = lambda *_: 0.0
    recorder = Recorder(PAIR, swarm)
    for now, phase, mission_t, start in [
        (10, Phase.MISSION, -1, 11),
        (10.6, Phase.HOLD, None, None),
        (70, Phase.MISSION, -1, 71),
        (71.1, Phase.LAND, None, 71),  # A mission of no length is over before a clock shows it.
        (73, Phase.MISSION, 1.5, 71),
        (99, Phase.READY, None, 71),
    ]:
        swarm.report(now, phase, mission_t=mission_t)
        recorder.poll(now)
        assert recorder.start == start


def test_a_gap_in_a_track_is_not_passed_off_as_data():
    track = Track()
    for t in (0.0, 0.1, 0.2, 5.0, 5.1):
        track.add(Odometry(t, (t, 0, 0), (1, 0, 0), (1, 0, 0, 0), (0, 0, 0), 0.0))
    assert track.covers(np.array([-1, 0.15, 3, 5.05, 9])).tolist() == [0, 1, 0, 1, 0]
