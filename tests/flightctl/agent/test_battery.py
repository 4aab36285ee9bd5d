"""The rate at which the battery runs down."""

import pytest
from pytest import approx

from flightctl.agent.battery import Battery


def flown(charge, seconds, endurance_s=None):
    """Armed at 2 s; `charge` is of the time since then."""
    battery = Battery(endurance_s)
    for t in range(seconds + 1):
        battery.update(2.0 + t, charge(t), True)
    return battery


def test_before_any_measurement_the_rate_is_the_stated_one_or_zero():
    assert (Battery(None).pct_per_s, Battery(800).pct_per_s) == (0, 0.125)


@pytest.mark.parametrize(("seconds", "rate"), [(14, 0), (15, 0.5), (40, 0.5)])
def test_the_sag_at_lift_off_is_ignored_and_ten_seconds_after_it_give_a_rate(seconds, rate):
    assert flown(lambda t: 100 if t < 5 else 85 - t / 2, seconds).pct_per_s == approx(rate)


@pytest.mark.parametrize(
    ("drop", "span", "rate"), [(2, 20, 0), (3, 20, 0.15), (1, 60, 0), (1, 61, 1 / 61)]
)
def test_a_drop_that_may_be_rounding_counts_only_over_more_than_a_minute(drop, span, rate):
    assert flown(lambda t: 90 - drop * (t > 5), 5 + span).pct_per_s == approx(rate)


def test_the_rate_is_that_of_the_last_two_minutes():
    battery = flown(lambda t: 100 - t * t / 1000, 200)
    assert battery.pct_per_s == approx((200**2 - 80**2) / 1000 / 120)


def test_a_long_gap_in_the_readings_leaves_nothing_from_before_it():
    assert flown(lambda t: None if 20 < t < 200 else 100 - t / 4, 200).pct_per_s == 0


@pytest.mark.parametrize(("measured", "rate"), [(0.5, 0.5), (0.1, 0.25), (-0.5, 0.25)])
def test_the_faster_of_the_measured_and_the_stated_rate_counts(measured, rate):
    assert flown(lambda t: 50 - measured * t, 70, 400).pct_per_s == approx(rate)


def test_each_flight_is_measured_afresh():
    battery = flown(lambda t: 100 - t, 30)
    battery.update(33.0, 70, False)
    assert battery.pct_per_s == 0
    for t in range(30):
        battery.update(40.0 + t, 100 if t < 5 else 80 - t / 4, True)
    assert battery.pct_per_s == approx(0.25)
