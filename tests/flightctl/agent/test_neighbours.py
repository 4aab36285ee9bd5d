"""Predictions are aligned in time without any shared clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flightctl.agent.messages import Motion, Prediction
from flightctl.agent.neighbours import Neighbours
from flightctl.control.safety.margins import Margins
from flightctl.control.safety.traffic import CLAIM_END, CLAIM_START
from tests.support import mission_of

MISSION = mission_of([[0, 0, 0, 10]], [[0, 10, 0, 10]])
SPEED = 3.0


def table(drone_id):
    margins = Margins.of(MISSION, MISSION.settings.vehicle)
    return Neighbours(MISSION, drone_id, f"b{drone_id}", margins)


def message(drone_id, stamp, t, lags=None, boot=None):
    """From a drone that flies north at SPEED; `t` is true time."""
    path = [(10.0, SPEED * (t + 0.1 * k), 10.0) for k in range(16)]
    return Prediction(
        id=drone_id,
        boot=boot or f"b{drone_id}",
        t=stamp,
        mission=MISSION.digest,
        motion=Motion.COOPERATIVE,
        position=path[0],
        velocity=(0.0, SPEED, 0.0),
        yaw=0.0,
        sigma=0.3,
        path_start=0.0,
        path_step=0.1,
        path=path,
        lags=lags or {},
    )


def converse(one, two, clock, delay, times):
    """Drone 1's clock is true time; `clock(t)` is drone 2's."""
    for t in times:
        arrival = t + delay()
        one.receive(arrival, [(arrival, message(2, clock(t), t, two.lags()))])
        arrival = clock(t + delay())
        two.receive(arrival, [(arrival, message(1, t, t, one.lags()))])


@given(st.floats(-1e9, 1e9), st.floats(-1e-4, 1e-4), st.floats(0, 0.25), st.integers(0, 999))
def test_a_peer_is_placed_where_it_is_whatever_its_clock_reads(offset, drift, latency, seed):
    one, two, random = table(1), table(2), np.random.default_rng(seed)

    def delay():
        return latency + random.uniform(0, 0.05)

    converse(one, two, lambda t: offset + t * (1 + drift), delay, np.arange(0, 5, 0.1))
    assert one.peer(5.3).position[1] == pytest.approx(SPEED * 5.3, abs=0.05)


def test_a_clock_that_stood_still_is_learnt_again():
    one, two = table(1), table(2)
    converse(one, two, lambda t: t + 50, lambda: 0.01, np.arange(0, 2, 0.1))
    converse(one, two, lambda t: t + 20, lambda: 0.01, np.arange(32, 33, 0.1))
    assert one.silent == []
    assert one.peer(33.0).position[1] == pytest.approx(SPEED * 33, abs=0.1)


def test_an_older_message_does_not_replace_a_newer():
    one = table(1)
    one.receive(1.0, [(1.0, message(2, 7.0, 1.0)), (1.0, message(2, 6.5, -40.0))])
    assert one.peer(1.0).position[1] > 0


def test_the_distance_kept_grows_with_age_and_a_silent_drone_claims_its_whole_stop():
    one, two = table(1), table(2)
    converse(one, two, lambda t: t, lambda: 0.0, np.arange(0, 1.05, 0.1))
    fresh, old, silent = (one.traffic(t, 0.1, (0.0, 0.0, 10.0), 0.3) for t in (1.0, 1.8, 600.0))
    assert 3.5 < fresh.keep[0] < old.keep[0] < silent.keep[0]
    assert (old.cooperative[0], silent.cooperative[0]) == (True, False)
    start, end = silent.motion[0, 0, [CLAIM_START, CLAIM_END], 1]
    assert start == pytest.approx(SPEED * 1.0)
    assert end > SPEED * (1.0 + 1.0 + 1.0)


def test_a_restarted_drone_replaces_the_obstacle_that_it_left():
    one = table(1)
    one.receive(0.0, [(0.0, message(2, 100.0, 0.0))])
    one.receive(5.0, [])
    assert one.silent == [2]
    one.receive(6.0, [(6.0, message(2, 3.0, 0.0, boot="again"))])
    assert (one.silent, len(one.traffic(6.0, 0.1, (0.0, 0.0, 10.0), 0.3).keep)) == ([], 1)
