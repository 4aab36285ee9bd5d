import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

from flightctl.mission.fence import Fence, circle
from flightctl.mission.homing import Homing
from flightctl.mission.routes import Routes
from tests.support import mission_of

U = [[-5, -5], [5, -5], [5, 35], [25, 35], [25, -5], [35, -5], [35, 45], [-5, 45]]


def fence(keep_in=(), keep_out=()):
    inside, outside = (tuple(np.array(p, float) for p in ps) for ps in (keep_in, keep_out))
    return Fence(inside, outside, 0.0, 120.0)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north]]


def least_clearance(walls, places):
    legs = [np.linspace(a, b, 200) for a, b in itertools.pairwise(places)]
    return walls.side_clearance(np.concatenate(legs)).min()


def length(places):
    return sum(map(math.dist, places, places[1:]))


def test_an_open_field_and_a_clear_line_need_no_corners():
    assert Routes(fence()).find((0, 0), (900, 0), 3.0) == []
    assert Routes(fence([U])).find((0, 0), (0, 40), 3.0) == []


def test_a_u_shaped_field_is_followed():
    corners = Routes(fence([U])).find((30, 0), (0, 0), 3.5)
    assert np.array(corners) == pytest.approx(np.array([(28.6, 38.6), (1.4, 38.6)]))


def test_a_wide_gap_is_preferred_to_a_near_narrow_one_which_serves_if_it_must():
    walls = [box(-1, -30, 1, -2.5), box(-1, 2.5, 1, 20)]
    assert Routes(fence([box(-40, -30, 40, 40)], walls)).find((-9, 0), (9, 0), 3.0)[0][1] > 20
    assert Routes(fence([box(-40, -30, 40, 20)], walls)).find((-9, 0), (9, 0), 3.0) == []


def test_a_field_cut_in_two_has_no_route_even_from_beside_the_wall():
    routes = Routes(fence([box(-20, -20, 20, 20)], [box(-0.1, -30, 0.1, 30)]))
    assert routes.find((-9, 0), (9, 0), 3.0) is None
    assert routes.find((-0.3, 0), (0.3, 0), 3.0) is None
    assert not routes.in_sight((-9, 0), (9, 0))


def test_a_drone_outside_is_led_in_by_the_nearest_way():
    routes = Routes(fence([U]))
    assert routes.outside((10, 0)) == pytest.approx(5)
    assert routes.outside((0, 0)) == 0
    assert routes.find((10, 0), (0, 20), 3.5) == [pytest.approx((1.4, 0))]


def test_a_fence_that_leaves_nothing_is_no_error():
    routes = Routes(fence([box(0, 0, 9, 9), box(20, 0, 29, 9)]))
    assert routes.find((1, 1), (2, 2), 1.0) is None
    assert routes.outside((1, 1)) > 0
    assert routes.cut_off((1, 1), np.array([[2.0, 2.0]]), 1.0) == [0]


@given(st.integers(0, 10**6))
def test_a_route_keeps_its_clearance_and_is_as_short_as_a_full_search_finds(seed):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, math.tau, 10, endpoint=False)
    star = random.uniform(25, 60, (10, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    masts = [circle(random.uniform(-25, 25, 2), random.uniform(1, 6), False) for _ in range(3)]
    walls, places = fence([star], masts), random.uniform(-50, 50, (200, 2))
    start, goal = map(tuple, places[walls.side_clearance(places) > 3.5][:2].tolist())
    corners = Routes(walls).find(start, goal, 2.0)

    holes = shapely.union_all([shapely.Polygon(mast) for mast in masts])
    free = shapely.Polygon(star).difference(holes).buffer(-2, join_style="mitre", mitre_limit=1.5)
    nodes = np.vstack([start, goal, shapely.get_coordinates(free)])
    lines = shapely.linestrings(np.stack(np.broadcast_arrays(nodes[:, None], nodes), axis=2))
    sight = free.buffer(1e-6, join_style="mitre")
    shapely.prepare(sight)
    shortest = shortest_path(shapely.length(lines) * sight.covers(lines), indices=0)[1]
    if math.isfinite(shortest):
        assert least_clearance(walls, [start, *corners, goal]) > 1.85
        assert length([start, *corners, goal]) < 1.01 * shortest
    else:
        assert corners is None or least_clearance(walls, [start, *corners, goal]) > 0.4


def test_a_return_clears_the_pad_but_never_climbs_above_the_mission():
    high, low = (Homing(mission_of([[0, 0, 0, up]]), 1) for up in (30, 2.5))
    assert [high.height(up, 1.0) for up in (-15, 5, 25)] == [11, 11, 25]
    assert low.height(2.0, 0.0) == 2.5


def test_the_allowance_for_a_return_counts_its_detour():
    route, far, pad = [[0, 0, 0, 10]], (30.0, 0.0, 10.0), (0.0, 0.0, 0.0)
    straight = Homing(mission_of(route), 1).allowance_s(far, pad, 3.0, 2.0)
    around = Homing(mission_of(route, fence={"polygon": U}), 1).allowance_s(far, pad, 3.0, 2.0)
    assert straight > 30 / 2 + 10 / 1.5
    assert around - straight > (2 * 38.6 - 2.8) / 2


@pytest.mark.parametrize(
    ("reach", "limits", "speed"),
    [(30, {}, 2), (400, {}, 5), (400, {"speed_mps": 3}, 3), (30, {"return_mps": 6}, 6)],
)
def test_a_long_way_home_is_flown_faster(reach, limits, speed):
    mission = mission_of([[0, 0, 0, 9], [1000, reach, 0, 9]], limits=limits)
    assert mission.return_speed == speed <= mission.top_speed
