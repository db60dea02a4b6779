import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.documents import variant

from rampc_ros.signals.transitions import CHANGED_INPUT, UNCONFIRMED_INPUT, UNKNOWN_INPUT, Pairing

MS = 1_000_000


def pairing_for(latency=0.002, **options):
    return Pairing(variant("joint", latency=latency), **options)


def state(ms):
    return ("state", ms, ms)


def command(ms, value):
    return ("input", ms, value)


def loop(steps, start=0):
    """States every 50 ms, each answered a millisecond later with its number."""
    return [e for k in steps for e in (state(start + 50 * k), command(start + 50 * k + 1, k))]


def feed(events, pairing=None):
    pairing = pairing or pairing_for()
    intervals = []
    for kind, ms, value in events:
        vector = None if value is None else np.array([float(value)])
        intervals += getattr(pairing, f"add_{kind}")(round(ms * MS), vector)
    return intervals


def used(intervals):
    return [
        (i.start.state[0], i.input[0], i.end.state[0]) for i in intervals if i.input is not None
    ]


def test_each_interval_gets_its_own_input_and_the_one_before():
    intervals = feed(loop(range(4)))
    assert used(intervals) == [(0, 0, 50), (50, 1, 100), (100, 2, 150)]
    previous = [(i.commands[0][1, 0], i.commands[1][1, 0]) for i in intervals[1:]]
    assert previous == [(-12, 12), (0, 0), (1, 1)]


@given(st.lists(st.booleans(), min_size=40, max_size=40))
def test_no_order_of_the_two_topics_pairs_a_state_with_the_wrong_input(choices):
    events = loop(range(20))
    queues = {True: events[::2], False: events[1::2]}
    mixed = [(queues[choice] or queues[not choice]).pop(0) for choice in choices]
    intervals = feed(mixed)
    assert len(intervals) == 20
    assert all((x, x_next) == (50 * u, 50 * u + 50) for x, u, x_next in used(intervals))


@pytest.mark.parametrize(
    ("second", "fault"),
    [
        ([], UNKNOWN_INPUT),
        ([command(51, None)], UNKNOWN_INPUT),
        ([command(50.5, 7), command(51, 1)], UNKNOWN_INPUT),
        ([command(53, 1)], CHANGED_INPUT),
        ([command(51, 1), command(80, 0)], CHANGED_INPUT),
    ],
)
def test_an_interval_whose_input_is_not_one_timely_value_is_skipped(second, fault):
    intervals = feed([*loop([0]), state(50), *second, *loop([2, 3, 4])])
    assert [i.fault for i in intervals] == ["", "", fault, "", ""]
    assert intervals[2].input is None


def test_an_override_that_arrives_after_the_next_state_still_counts():
    intervals = feed([*loop([0]), state(50), command(30, 9), command(51, 1)])
    assert intervals[1].fault == CHANGED_INPUT


def test_an_input_reported_at_its_own_high_rate_is_one_value():
    events = []
    for ms in range(201):
        events += [state(ms), command(ms, (ms - 1) // 50)]
    assert used(feed(events)) == [(50 * k, k, 50 * k + 50) for k in range(1, 4)]


def test_no_transition_spans_a_gap_or_a_jump_in_time():
    events = [*loop([0, 1, 2, 4, 5], 5000), *loop([0, 1, 2]), state(5300), *loop([3])]
    pairs = [(x, x_next) for x, _, x_next in used(feed(events))]
    assert pairs == [(5000, 5050), (5050, 5100), (5200, 5250), (50, 100), (100, 150)]


def out_of_phase(until):
    """A 500 Hz sensor heard from 14 ms on, under a controller that ticks at multiples of 50 ms."""
    for ms in range(14, until, 2):
        yield state(ms)
        if ms % 50 == 0:
            yield command(ms + 1, ms // 50)


def test_a_listener_that_starts_between_instants_finds_the_grid_from_the_inputs():
    found = used(feed(out_of_phase(1000)))
    assert len(found) >= 13
    assert all(0 <= x - 50 * u <= 2 and x_next == 50 * u + 50 for x, u, x_next in found)


def test_the_controllers_grid_is_adopted_at_once():
    pairing, events = pairing_for(), list(out_of_phase(260))
    feed(events[:20], pairing)
    pairing.align(50 * MS)
    assert used(feed(events[20:], pairing)) == [(100, 2, 150), (150, 3, 200), (200, 4, 250)]


def test_lock_step_waits_for_one_command_only_and_flush_for_none():
    pairing = pairing_for(0.0, lock_step=True)
    assert used(feed([state(0), state(50)], pairing)) == []
    assert used(feed([command(0, 3)], pairing)) == [(0, 3, 50)]
    pairing = pairing_for()
    assert used(feed([*loop([0]), state(50)], pairing)) == []
    assert used(pairing.flush()) == [(0, 0, 50)]


def test_nothing_from_before_a_reset_is_used():
    pairing = pairing_for()
    feed(loop([0, 1]), pairing)
    pairing.forget()
    assert used(feed(loop([2, 3]), pairing)) == [(100, 2, 150)]


def confirmed(steps, late=()):
    """A pairing that has heard the controller's plans for these steps."""
    pairing = pairing_for()
    for k in steps:
        pairing.align(50 * k * MS)
        pairing.confirm(50 * k * MS, [float(k)], on_time=k not in late)
    return pairing


def test_a_command_that_the_controller_calls_late_or_does_not_mention_is_not_learned_from():
    intervals = feed(loop(range(7)), confirmed([0, 1, 2, 3, 5, 6], late=[1]))
    assert [u for _, u, _ in used(intervals)] == [0, 2, 3]
    assert intervals[2].fault == intervals[5].fault == UNCONFIRMED_INPUT


def test_commands_that_are_all_dated_one_sample_late_are_not_learned_from():
    events = [e for k in range(1, 7) for e in (state(50 * k), command(50 * k, k - 1))]
    assert used(feed(events))
    assert not used(feed(events, confirmed(range(7))))


def test_learning_goes_on_after_the_controller_has_fallen_silent():
    assert used(feed(loop(range(30)), confirmed([0])))[-1] == (1400, 28, 1450)


@pytest.mark.parametrize(
    ("latency", "input_delay", "offsets"),
    [
        ({"min": 0.055, "max": 0.065}, 0.0, [55, 65, 60]),
        ({"min": 0.055, "max": 0.065}, 0.03, [25, 35, 26]),
        ({"min": 0.055, "max": 0.065}, None, [0, 0, 0]),
        ({"min": 0.025, "max": 0.075}, 0.0, [25, 74, 50]),
        ({"min": 0.025, "max": 0.075}, None, [0, 0, 0]),
        ({"min": 0.1, "max": 0.1}, None, [0, 0, 0]),
        ({"min": 0.16, "max": 0.17}, 0.0, [160, 170, 165]),
    ],
)
def test_a_long_latency_gives_every_command_in_flight(latency, input_delay, offsets):
    sent = [k // 2 + k // 3 for k in range(14)]
    events = [state(50 * k) for k in range(14)]
    events += [command(50 * k + offsets[k % 3], u) for k, u in enumerate(sent)]
    pairing = pairing_for(latency, input_delay=input_delay)
    intervals = feed(sorted(events, key=lambda event: event[1]), pairing)[6:]
    assert len(intervals) >= 6
    for interval in intervals:
        k, (lower, upper) = round(interval.start.state[0] / 50), interval.commands
        assert lower.ravel().tolist() == upper.ravel().tolist() == sent[k::-1][: len(lower)]


@pytest.mark.parametrize("offset", [50, 70])
def test_a_command_that_acts_too_soon_or_too_late_spoils_the_intervals_that_it_reaches(offset):
    events = [state(50 * k) for k in range(12)]
    events += [command(50 * k + (offset if k == 5 else 60), k) for k in range(12)]
    pairing = pairing_for({"min": 0.055, "max": 0.065}, input_delay=0.0)
    intervals = feed(sorted(events, key=lambda event: event[1]), pairing)
    assert intervals[7].fault == CHANGED_INPUT and intervals[7].start.state[0] == 300
    assert not intervals[5].fault and not intervals[9].fault
