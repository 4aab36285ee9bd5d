"""An overloaded computer is named, and one that is only starting services is not."""

import pytest

from sim.sitl.strain import Counters, Strain, read_counters


def found_at(idle, own, starting=lambda t: 0):
    now = 0.0
    strain = Strain(lambda: Counters(now, idle * now, own * now))
    while now < 120:
        strain.watch(starting(now), now)
        if strain.found:
            return now, strain.found
        now += 0.5
    return None


def test_full_cores_are_named_in_five_seconds():
    at, text = found_at(idle=0.02, own=0.5)
    assert (at, "98% busy" in text) == (5, True)
    assert found_at(idle=0.1, own=0.5) is None


def test_so_is_a_harness_that_is_held_back_among_idle_cores():
    assert "not kept up" in found_at(idle=0.8, own=1.0)[1]


@pytest.mark.parametrize(("each_s", "at"), [(6, 65), (20, 15)])
def test_starting_services_fill_the_cores_rightly_while_one_is_soon_up(each_s, at):
    assert found_at(0.0, 0.5, lambda t: max(10 - int(t / each_s), 0))[0] == at


def test_the_system_s_counters_show_work():
    before = read_counters()
    sum(range(10**7))
    assert read_counters().own > before.own
