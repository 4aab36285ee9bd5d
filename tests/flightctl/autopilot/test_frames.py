import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from flightctl.autopilot.frames import LocalFrame, swap, swap_attitude, swap_body

angles = st.floats(-3, 3)
metres = st.floats(-50_000, 50_000)


@given(st.tuples(angles, angles, angles))
def test_a_body_vector_points_the_same_way_in_both_conventions(turn):
    theirs, body = Rotation.from_rotvec(turn), (1.0, 2.0, 3.0)
    attitude = swap_attitude(theirs.as_quat(scalar_first=True))
    ours = Rotation.from_quat(attitude, scalar_first=True)
    assert ours.apply(swap_body(body)) == pytest.approx(np.array(swap(theirs.apply(body))))


@given(st.floats(-89, 89), st.floats(-180, 180), st.tuples(metres, metres, metres))
def test_the_projection_inverts(lat, lon, position):
    frame = LocalFrame(lat, lon, 100.0)
    assert frame.to_local(*frame.to_geodetic(position)) == pytest.approx(position, abs=1e-5)


def test_the_projection_is_on_px4s_sphere():
    degree = 6_371_000 * math.pi / 180
    assert LocalFrame(47, 8, 400).to_geodetic((degree, 0, -5)) == pytest.approx((48, 8, 405))
    assert LocalFrame(0, 179.5, 0).to_geodetic((0, degree, 0)) == pytest.approx((0, -179.5, 0))
