"""The bounds on another drone's clock, and what is remembered of its messages."""

import numpy as np
import pytest
from pytest import approx

from flightctl.agent.messages import Way
from flightctl.agent.tracks import Track
from tests.flightctl.scenes import at, hovering, prediction

MISSION = hovering(2)


def message(t, aside=None):
    return prediction(MISSION, 2, t, at(0), way=aside and Way(at(0), aside))


def track(aside=None):
    """This clock is 49.9 to 50.3 s ahead."""
    heard = Track(message(7.0, aside), 50.3, 49.9)
    heard.hear(heard.message, 50.3, None)
    return heard


@pytest.mark.parametrize("seed", range(4))
def test_the_true_offset_always_lies_between_the_bounds(seed):
    random = np.random.default_rng(seed)
    heard, rate = track(), random.uniform(-2e-4, 2e-4)
    for t in 7 + np.cumsum(random.uniform(0.1, 30, 20)):
        offset, (there, back) = 50 + rate * (t - 7), random.uniform(0, 0.3, 2)
        heard.hear(message(t), offset + back, there - offset if there < 0.1 else None)
        assert heard.lower <= offset <= heard.upper


def test_a_message_is_dated_by_the_middle_of_the_quickest_trips_each_way():
    heard = track()
    heard.hear(message(7.1), 50.1, -49.7)
    assert (heard.lower, heard.upper, heard.sent) == approx((49.7, 50.1, 57.0))


def test_a_slow_message_widens_the_bounds_only_by_the_drift_of_the_clocks():
    heard = track()
    heard.hear(message(107.0), 53.0, None)
    assert (heard.lower, heard.upper) == approx((49.9 - 0.02, 50.3 + 0.02))


def test_an_absurd_report_cannot_age_a_drone_by_more_than_half_the_worst_round_trip():
    heard = track()
    heard.hear(message(7.1), 50.1, 1000.0)
    assert heard.sent == approx(57.2 - 8 / 2)


def test_bounds_that_meet_are_kept():
    heard = track()
    heard.hear(message(7.0), 51.0, -50.3)
    assert (heard.lower, heard.upper) == (50.3, 50.3)


@pytest.mark.parametrize(
    ("lag", "ours", "bounds"), [(80.1, -79.9, (79.9, 80.1)), (20.1, None, (20.1, 20.1))]
)
def test_after_either_clock_has_stood_still_the_bounds_start_afresh(lag, ours, bounds):
    heard = track()
    heard.hear(message(7.1), lag, ours)
    assert (heard.lower, heard.upper) == approx(bounds)


@pytest.mark.parametrize(("later", "missed"), [(0.5, 2.5), (2.9, 0.1), (9.0, 0.0)])
def test_a_message_makes_up_only_for_the_deafness_before_it_was_sent(later, missed):
    heard = track()
    heard.missed_s = 3.0
    heard.hear(message(7.0 + later), 60.0, None)
    assert heard.missed_s == approx(missed)


@pytest.mark.parametrize(
    ("before", "after", "remembered"),
    [
        ((3.0, 1.0), (3.0, 2.1), True),
        ((3.0, 1.0), (3.0, 2.0), False),
        ((3.0, 1.0), (3.5, 1.0), False),
        (None, (3.0, 1.0), False),
        ((3.0, 1.0), None, False),
    ],
)
def test_a_way_down_is_remembered_when_it_moves_by_more_than_a_metre(before, after, remembered):
    heard = track(before)
    heard.hear(message(7.1, after), 50.1, None)
    assert heard.former_asides(1.0) == [before] * remembered
