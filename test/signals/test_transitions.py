import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampc_ros.signals.transitions import CHANGED_INPUT, UNCONFIRMED_INPUT, UNKNOWN_INPUT, Pairing

MS = 1_000_000


def state(ms):
    return ("state", ms, ms)


def command(ms, value):
    return ("input", ms, value)


def loop(steps, start=0):
    """States every 50 ms, each answered a millisecond later with its number."""
    return [e for k in steps for e in (state(start + 50 * k), command(start + 50 * k + 1, k))]


def feed(events, pairing=None):
    pairing = pairing or Pairing(0.05, 0.002)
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
    assert [i.previous_input for i in intervals[1:]] == [None, [0], [1]]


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
    pairing, events = Pairing(0.05, 0.002), list(out_of_phase(260))
    feed(events[:20], pairing)
    pairing.align(50 * MS)
    assert used(feed(events[20:], pairing)) == [(100, 2, 150), (150, 3, 200), (200, 4, 250)]


def test_lock_step_waits_for_one_command_only_and_flush_for_none():
    pairing = Pairing(0.05, 0.0, lock_step=True)
    assert used(feed([state(0), state(50)], pairing)) == []
    assert used(feed([command(0, 3)], pairing)) == [(0, 3, 50)]
    pairing = Pairing(0.05, 0.002)
    assert used(feed([*loop([0]), state(50)], pairing)) == []
    assert used(pairing.flush()) == [(0, 0, 50)]


def test_nothing_from_before_a_reset_is_used():
    pairing = Pairing(0.05, 0.002)
    feed(loop([0, 1]), pairing)
    pairing.forget()
    assert used(feed(loop([2, 3]), pairing)) == [(100, 2, 150)]


def confirmed(steps, late=()):
    """A pairing that has heard the controller's plans for these steps."""
    pairing = Pairing(0.05, 0.002)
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
