"""Whether a simulator's time may run on between two messages of its clock."""

import pytest

from rampc_ros.control.runtime.simulated_clock import SimulatedClock

MS = 1_000_000


@pytest.mark.parametrize(
    ("clock_every", "state_every", "transport", "step"),
    [(100, 50, 20, 100), (10, 50, 20, 10), (4, 50, 0, 4), (50, 50, 0, 0)],
)
def test_the_step_counts_unless_the_clock_comes_with_each_state(
    monkeypatch, clock_every, state_every, transport, step
):
    clock = SimulatedClock()
    for ms in range(1000, 1300):
        monkeypatch.setattr("time.monotonic", lambda ms=ms: ms / 1000)
        if ms % clock_every == 0:
            clock.show(ms * MS)
        if ms % state_every == transport:
            clock.hear((ms - transport) * MS)
    assert clock.step == step * MS


def test_the_reading_before_the_newest_is_never_ahead_of_the_clock():
    clock = SimulatedClock(100)
    for now, previous in ((300, 100), (500, 300), (50, 50)):
        clock.show(now)
        assert clock.previous == previous


def test_a_busy_node_does_not_take_its_own_delay_for_the_simulator_s(monkeypatch):
    clock = SimulatedClock()
    for ms in range(1000, 1300, 50):
        monkeypatch.setattr("time.monotonic", lambda ms=ms: ms / 1000)
        clock.show(ms * MS)
        monkeypatch.setattr("time.monotonic", lambda ms=ms: (ms + 40) / 1000)
        clock.hear(ms * MS, waited=0.039)
    assert clock.step == 0
