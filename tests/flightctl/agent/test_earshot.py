"""Who is followed in full, and that a drone that is known by beacons alone is still avoided."""

import math

import pytest

from flightctl.agent.earshot import Earshot
from flightctl.agent.messages import Phase, Way
from flightctl.agent.neighbours import Neighbours
from sim.fast.network import Network
from tests.bench import Bench
from tests.flightctl.scenes import at, hovering, margins_of, prediction, towards
from tests.support import mission_of

TEN = hovering(10)
GAP_M = 3.5 + 0.3 + 2 * 5 + 1 + TEN.settings.safety.sigmas * 2 * 0.3


def beacon(i, place, velocity=(0, 0, 0), t=0.0, **changes):
    changes = {"way": Way(place), "beacon": True} | changes
    return prediction(TEN, i, t, place, velocity, **changes)


def placed(mission=TEN):
    """Drone 1 has heard all the others, far away. Its link is to drone 2, and 10's to it."""
    one = Earshot(mission, 1)
    for i in mission.ids[1:]:
        one.place(beacon(i, at(500 + 20 * i)), 0.0)
    one.update(0.0, beacon(1, at(0)))
    return one


def test_all_are_followed_until_heard_and_then_only_the_ends_of_its_links():
    assert Earshot(TEN, 1).followed == set(range(2, 11))
    assert placed().followed == {2, 10}


@pytest.mark.parametrize("mission", [hovering(6), hovering(10, network={"follow_all": True})])
def test_a_small_swarm_follows_all_and_so_does_one_that_is_told_to(mission):
    assert placed(mission).followed == set(mission.ids[1:])


@pytest.mark.parametrize(
    ("further_m", "changes"),
    [
        (0, lambda m: {}),
        (0, lambda m: {"position": at(m, 0, 90), "way": Way(at(m, 0, 90))}),
        (12, lambda m: {"way": Way(at(m - 12))}),
        (7, lambda m: {"way": Way(at(m), towards(0, 7)[:2])}),
        (6, lambda m: {"velocity": towards(-4)}),
        (20, lambda m: {"velocity": towards(-4), "way": None}),
        (2 * TEN.settings.safety.sigmas, lambda m: {"sigma": 2.3}),
    ],
    ids=["still", "overhead", "rest", "aside", "speed", "no way", "deviation"],
)
def test_a_drone_is_followed_once_all_that_it_claims_comes_near(further_m, changes):
    for metres, near in ((GAP_M + further_m + 0.05, False), (GAP_M + further_m - 0.05, True)):
        one = placed()
        one.place(beacon(5, at(metres), **changes(metres)), 0.0)
        assert one.update(1.0, None) is near
        assert (5 in one.followed) is near


def test_its_own_way_counts_too_and_one_that_leaves_is_followed_five_seconds_more():
    one = placed()
    one.place(beacon(5, at(40)), 0.0)
    one.update(1.0, beacon(1, at(0), way=Way(at(30))))
    for now, followed in ((5.9, True), (6.1, False)):
        one.update(now, beacon(1, at(0)))
        assert (5 in one.followed) is followed


def test_a_far_drone_is_silent_after_three_beacons_and_a_near_one_as_ever():
    one = Neighbours(TEN, 1, "b1", margins_of(TEN))
    silent_since = {}
    for step in range(100):
        t, own = step / 10, beacon(1, at(0), t=step / 10)
        others = [beacon(i, at(100 * i), t=t) for i in range(2, 11) if not step or i > 5]
        one.receive(t, [(t, message) for message in (own, *others)])
        one.follow(t, own)
        silent_since = dict.fromkeys(one.silent, t) | silent_since
    assert silent_since.keys() == {2, 3, 4, 5}
    assert silent_since[2] <= 1
    assert 6.5 < silent_since[5] < 8


def two_rows(speed):
    """Eight drones, in pairs that fly at each other from far out of earshot."""
    seconds = 120 / speed
    routes = (
        [[0, 60 * side, 60 * n, 10], [seconds, -60 * side, 60 * n, 10]]
        for side in (1, -1)
        for n in range(4)
    )
    return mission_of(*routes, limits={"speed_mps": speed + 1})


def test_drones_from_out_of_earshot_are_followed_in_time_and_pass():
    bench = Bench(two_rows(6), drag=0.2).flying()
    assert 6 not in bench[2].agent.neighbours.followed
    bench.until(lambda: not bench[2].agent.neighbours.newest[6].distant)
    assert math.dist(bench[2].position, bench[6].position) > 40
    bench.finish()
    assert bench.closest > 5


def test_they_keep_apart_on_beacons_alone_if_the_broker_never_grants_more(monkeypatch):
    follow = Network.follow

    def only_the_links(network, t, drone, senders):
        follow(network, t, drone, senders & {(drone + 1) % 8, (drone - 1) % 8})

    monkeypatch.setattr(Network, "follow", only_the_links)
    bench = Bench(two_rows(6), drag=0.2).flying(15)
    assert bench[2].agent.neighbours.newest[6].distant
    assert bench.closest > 8
    assert {drone.phase for drone in bench} <= {Phase.MISSION, Phase.HOLD}
