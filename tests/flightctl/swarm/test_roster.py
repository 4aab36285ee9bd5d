import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flightctl.agent.messages import Phase, Verb
from flightctl.swarm.roster import Roster
from flightctl.swarm.wire import Presence
from tests.flightctl.swarm.drones import MISSION, status


def roster_of(*arrivals):
    roster = Roster(MISSION.digest)
    for now, message in arrivals:
        roster.hear(now, message)
    return roster


@given(st.floats(-1e6, 1e6), st.floats(-2e-4, 2e-4), st.integers(0, 99))
def test_a_drifting_clock_is_followed_through_random_delays(offset, drift, seed):
    times = np.arange(0, 600, 0.2)
    arrivals = times + np.random.default_rng(seed).uniform(0, 0.2, len(times))
    clock = times * (1 + drift) - offset
    roster = roster_of(*((now, status(t=t)) for now, t in zip(arrivals, clock, strict=True)))
    [service] = roster.services(600, 1)
    assert service.offset == pytest.approx(times[-1] - clock[-1], abs=0.04)


def test_a_status_held_up_on_the_way_is_stale_on_arrival():
    roster = roster_of((10.0, status(t=0.0)), (13.2, status(t=0.2)))
    assert roster.age_s(13.2, roster.statuses[1][1]) == pytest.approx(3.0, abs=0.01)
    assert roster.objection(13.2, Verb.TAKEOFF, 1) == "no recent status"
    assert [service.boot for service in roster.services(99, 1)] == ["boot"]


def test_a_last_will_ends_freshness_until_the_drone_is_heard_again():
    roster = roster_of((0.0, status(t=0.0)), (0.1, Presence(1, "boot", False)))
    assert roster.fresh_status(0.1, 1) is None
    roster.hear(0.2, status(t=0.2))
    assert roster.fresh_status(0.2, 1)


def test_a_restart_is_no_twin_but_taking_turns_is():
    roster = roster_of((0.0, status(1, 50.0, "old")), (0.2, status(1, 0.0, "new")))
    assert [(s.boot, s.offset) for s in roster.services(0.2, 1)] == [("new", 0.2)]
    roster.hear(0.3, status(1, 50.3, "old"))
    assert roster.has_twin(0.3, 1)
    roster.hear(0.4, status(1, 0.2, "new"))
    assert roster.has_twin(0.4, 1)
    assert not roster.has_twin(2.0, 1)


@pytest.mark.parametrize(
    ("verb", "state", "objection"),
    [
        (Verb.TAKEOFF, {}, None),
        (Verb.TAKEOFF, {"phase": Phase.HOLD, "armed": True}, None),
        (Verb.TAKEOFF, {"phase": Phase.PREFLIGHT}, "preflight checks have not passed"),
        (Verb.TAKEOFF, {"mission": "another"}, "different mission"),
        (Verb.START, {"phase": Phase.HOLD, "on_station": True}, None),
        (Verb.START, {"phase": Phase.TAKEOFF}, "not holding at its first waypoint"),
        (Verb.START, {"on_station": True, "mission": "another"}, "different mission"),
        (Verb.START, {"phase": Phase.HOLD, "failsafes": ("late step",)}, "failsafe: late step"),
        (Verb.RESUME, {"phase": Phase.RELEASED}, None),
        (Verb.RESUME, {"mission": "another"}, "different mission"),
    ],
)
def test_objections(verb, state, objection):
    found = roster_of((0.0, status(**state))).objection(0.1, verb, 1)
    assert found is None if objection is None else objection in found
