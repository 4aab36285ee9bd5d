import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from flightctl.mission.reference import Reference

metres = st.floats(-100, 100)
steps = st.lists(st.tuples(st.floats(0.5, 5), metres, metres, metres), min_size=1, max_size=8)


def rows_of(steps):
    rows = np.array(steps)
    rows[:, 0] = np.cumsum(rows[:, 0])
    return rows


@given(steps)
def test_it_passes_every_waypoint_smoothly_and_holds_both_ends(steps):
    rows = rows_of(steps)
    reference = Reference.through(rows)
    assert_allclose(reference.position(rows[:, 0]), rows[:, 1:], atol=1e-9)
    assert_allclose(reference.position(np.array([0.0, 1e4])), rows[[0, -1], 1:], atol=1e-9)
    assert not reference.derivative(np.array([0.0, 1e4]), 1).any()
    joints = rows[1:-1, 0]
    before, after = (reference.derivative(joints + dt, 1) for dt in (-1e-9, 1e-9))
    assert_allclose(before, after, atol=1e-3)


def test_the_slope_at_a_waypoint_is_akimas():
    # Chords of slope 1, 2, 4 and 8: (|8 − 4|·2 + |2 − 1|·4) / (4 + 1).
    reference = Reference.through([[t, x, 0, 0] for t, x in enumerate([0, 1, 3, 7, 15])])
    assert reference.derivative(np.array([2.0]), 1)[0, 0] == pytest.approx(2.4)


def test_a_step_between_two_holds_does_not_ring():
    reference = Reference.through([[t, x, 0, 0] for t, x in enumerate([0, 0, 0, 5, 5, 5])])
    assert np.diff(reference.position(reference.times)[:, 0]).min() >= -1e-12


@given(steps, st.floats(-7, 7), st.tuples(metres, metres, metres))
def test_moving_turns_counter_clockwise_and_then_shifts(steps, angle, offset):
    reference = Reference.through(rows_of(steps))
    east, north, up = reference.position(reference.times).T
    turned = (east + 1j * north) * complex(math.cos(angle), math.sin(angle))
    expected = np.column_stack([turned.real, turned.imag, up]) + offset
    assert_allclose(reference.moved(angle, offset).position(reference.times), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[-1, 0, 0, 5]], "row 1: the time must be from 0"),
        ([[0, 0, 0, 5], [1.7e9, 0, 0, 5]], "row 2: the time must be from 0 to 21600 s"),
        ([[0, 0, 0, 5], [2, 0, 0, 5], [2, 1, 0, 5]], "row 3: times must increase"),
        ([[0, 0, 0, 5], [2, 1e300, 0, 5]], "row 2: more than 50 km"),
        ([[0, 0, 0, 5], [0.001, 4e4, 0, 5], [900, 0, 0, 5]], "goes more than 50 km"),
    ],
)
def test_bad_rows_are_named(rows, cause):
    with pytest.raises(ValueError, match=cause):
        Reference.through(rows)
