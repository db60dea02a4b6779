"""``rampc design`` says how its ticks compare with the sample, and what to change."""

import pytest
from support.zonotopes import cart

import rampc_ros as rampc
from rampc_ros.simulation.tick_times import TickTimes, time_ticks


def test_every_kind_of_tick_is_timed():
    times, trace = time_ticks(rampc.synthesize(cart()))
    assert times.first > 0 and 0 < times.median <= times.longest and len(trace) == 30


def test_a_long_sample_is_given_in_seconds():
    assert "5 ms of a sample of 900 s" in TickTimes(1.0, 0.005, 0.02).text(cart(sample_time=900))


@pytest.mark.parametrize(
    ("longest", "entries", "advice"),
    [
        (0.02, {}, set()),
        (0.02, {"latency": 0.01}, {"plan_ahead"}),
        (0.02, {"latency": 0.01, "plan_ahead": True}, set()),
        (0.3, {"latency": 0.01}, {"sample_time", "horizon"}),
    ],
)
def test_advice_names_the_keys_to_change_only_if_a_tick_does_not_fit(longest, entries, advice):
    text = TickTimes(1.0, 0.005, longest).text(cart(**entries))
    assert {key for key in ("plan_ahead", "sample_time", "horizon") if key in text} == advice


@pytest.mark.parametrize(("latency", "warned"), [(0, False), (0.002, True), (0.01, False)])
def test_a_latency_that_the_nodes_cannot_keep_is_named(latency, warned):
    assert ("seldom keep" in TickTimes(1e-4, 1e-4, 1e-4).text(cart(latency=latency))) == warned
