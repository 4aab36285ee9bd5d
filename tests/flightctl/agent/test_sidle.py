"""A sidle, on an autopilot whose velocity is wrong."""

import math

import numpy as np
import pytest
from pytest import approx

from flightctl.agent.guidance.sidle import Sidle

START = np.array([0.0, 0.0, 12.0])


def flown(spots, error):
    sidle, track = Sidle(tuple(START)), [START]
    for spot in spots:
        velocity = sidle.velocity(tuple(track[-1]), spot)
        assert math.hypot(*velocity) < 1 + 1e-9
        track.append(track[-1] + 0.1 * np.add(velocity, error))
    return np.array(track)


@pytest.mark.parametrize("error", [(0, 0.3, 0), (0, 0, -0.3), (0, -0.2, 0.2)])
def test_it_keeps_near_its_line_to_a_far_spot(error):
    track = flown([(45.0, 0.0)] * 600, error)
    assert np.abs(track - START)[:, 1:].max() < 0.9
    assert math.dist(track[-1], (45, 0, 12)) < 0.8


def test_to_a_new_spot_it_goes_straight_from_where_it_is_at_the_height_that_it_began_at():
    track = flown([(40.0, 0.0)] * 100 + [(10.0, 20.0)] * 400, (0, 0, 0))
    assert track[100:, 0] == approx(10)
    assert track[-1] == approx((10, 20, 12), abs=0.01)
