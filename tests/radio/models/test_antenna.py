import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from radio.models.antenna import array_gain, cone_angle, direction_to, hybrid_gain, mounting, wrap
from radio.settings import RadioSettings

DEFAULT = RadioSettings()
LEVEL = (1, 0, 0, 0)
angles = st.floats(-math.pi, math.pi)


def level(angle):
    return np.stack([np.cos(angle), np.sin(angle), 0 * np.asarray(angle)], axis=-1)


@given(st.floats(-100, 100))
def test_wrap_keeps_the_direction(angle):
    assert abs(wrap(angle)) <= math.pi
    assert level(wrap(angle)) == pytest.approx(level(angle), abs=1e-9)


def test_hybrid_gain_is_the_papers():
    edge = 16 * 0.5**1.3
    gains = hybrid_gain(np.radians([0, 60, -63.2, 360 + 60, 180]), DEFAULT)
    assert gains == pytest.approx([16, edge, edge / 2, edge, 0])


@given(st.floats(-1.5, 1.5), st.floats(-1, 1))
def test_array_gain_is_the_sum_over_half_wave_elements(target, steering):
    settings = RadioSettings(beamwidth_deg=math.degrees(2 * math.asin(0.443 / 8)))
    field = np.exp(1j * np.pi * np.arange(16) * (math.sin(target) - math.sin(steering))).sum()
    expected = abs(field) ** 2 / 16 * math.cos(target) ** 1.3
    assert array_gain(level(target), steering, settings) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("elements", "width"), [(16, 6.4), (6, 18), (64, 6)])
def test_the_beam_is_as_wide_as_the_settings_say(elements, width):
    settings = RadioSettings(elements=elements, beamwidth_deg=width)
    gains = array_gain((1, 0, 0), np.radians([0, width / 2]), settings)
    assert gains == pytest.approx([elements, elements / 2], rel=0.025)


def test_nothing_radiates_backwards():
    assert array_gain(level(math.pi), 0, RadioSettings(scan_loss_exponent=0)) == 0


@given(angles, angles, angles, st.floats(-180, 180), st.floats(-90, 90), st.floats(-180, 180))
def test_direction_agrees_with_scipy(yaw, pitch, roll, mount_yaw, mount_pitch, mount_roll):
    body = Rotation.from_euler("ZYX", [yaw, pitch, roll])
    mount = Rotation.from_euler("ZYX", [mount_yaw, -mount_pitch, mount_roll], degrees=True)
    settings = RadioSettings(
        mount_yaw_deg=mount_yaw, mount_pitch_deg=mount_pitch, mount_roll_deg=mount_roll
    )
    seen = direction_to([[3, -4, 12]], body.as_quat(scalar_first=True), mounting(settings))
    assert seen[0] == pytest.approx((body * mount).inv().apply([3, -4, 12]) / 13, abs=1e-9)


def test_signs_of_the_steering_angle():
    assert cone_angle(direction_to((1, 1, 0), LEVEL, mounting(DEFAULT))) == pytest.approx(np.pi / 4)
    to_the_left = mounting(RadioSettings(mount_yaw_deg=90))
    assert direction_to((0, 5, 0), LEVEL, to_the_left) == pytest.approx([1, 0, 0])
    upwards = mounting(RadioSettings(mount_pitch_deg=90))
    assert direction_to((0, 0, 5), LEVEL, upwards) == pytest.approx([1, 0, 0])
    assert cone_angle(direction_to((0, 0, 0), LEVEL, upwards)) == 0
