"""The harness's view of a flight, from statuses that are scripted."""

from types import SimpleNamespace

import numpy as np

from flightctl.agent.messages import Phase, Status
from flightctl.agent.signals import Odometry
from flightctl.swarm.roster import Roster
from sim.results.track import Track
from sim.sitl.recorder import Recorder
from tests.support import mission_of

PAIR = mission_of([[0, 0, 0, 3]], [[0, 10, 0, 3]])


def test_a_start_that_was_called_off_is_not_the_missions_start():
    roster = Roster(PAIR.digest)
    roster.age_s = lambda *_: 0.0
    swarm = SimpleNamespace(roster=roster, statuses=roster.statuses, predictions={})
    recorder = Recorder(PAIR, swarm)
    for now, phase, mission_t, start in [
        (10, Phase.MISSION, -1, 11),
        (10.6, Phase.HOLD, None, None),
        (70, Phase.MISSION, -1, 71),
        (71.1, Phase.LAND, None, 71),  # A mission of no length is over before a clock shows it.
        (73, Phase.MISSION, 1.5, 71),
        (99, Phase.READY, None, 71),
    ]:
        for i in PAIR.ids:
            status = Status(id=i, boot="b", t=now, mission="m", phase=phase, mission_t=mission_t)
            roster.hear(now, status)
        recorder.poll(now)
        assert recorder.start == start


def test_a_gap_in_a_track_is_not_passed_off_as_data():
    track = Track()
    for t in (0.0, 0.1, 0.2, 5.0, 5.1):
        track.add(Odometry(t, (t, 0, 0), (1, 0, 0), (1, 0, 0, 0), (0, 0, 0), 0.0))
    assert track.covers(np.array([-1, 0.15, 3, 5.05, 9])).tolist() == [0, 1, 0, 1, 0]
