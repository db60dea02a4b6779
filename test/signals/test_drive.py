"""Commands that jump by more than max_rate leave a drive on its ramp for several samples."""

import numpy as np
import pytest

import rampc_ros as rampc
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.estimator_feed import EstimatorFeed

TICKS, GAIN = 100, 1.1
CARRIAGE = {
    "sample_time": 0.1,
    "horizon": 12,
    "latency": 0.01,
    "states": {"x": {"min": -20, "max": 20, "weight": 1, "noise": 2e-4}},
    "inputs": {"u": {"min": -1, "max": 1, "weight": 0.01, "safe": 0, "max_rate": 2}},
    "parameters": {"gain": {"min": 0.8, "max": 1.2}},
    "derivatives": {"x": "gain * u"},
}


def joystick(offset=0):
    """Yield each millisecond, with the position and a command that jumps every 1.5 s."""
    x = speed = 0.0
    for tick in range(60 * TICKS):
        command = np.array([(0.0, 1.0, -0.6, 0.8)[max(tick - offset, 0) // (15 * TICKS)]])
        yield tick, np.array([x]), command
        speed += min(max(command[0] - speed, -0.002), 0.002)
        x += 0.001 * GAIN * speed


def learned(estimator):
    bounds = estimator.bounds
    low, high = bounds.parameter_min[0], bounds.parameter_max[0]
    return estimator.contradictions == 0 and GAIN - 0.01 < low <= GAIN <= high < GAIN + 0.01


@pytest.mark.parametrize("previous", [False, True])
def test_an_estimator_allows_for_the_whole_ramp(previous):
    estimator, samples = rampc.Estimator(CARRIAGE), list(joystick())[::TICKS]
    for before, (_, x, u), after in zip(samples, samples[1:], samples[2:], strict=False):
        estimator.update(x, u, after[1], previous_input=before[2] if previous else None)
    assert learned(estimator)


@pytest.mark.parametrize(
    ("input_delay", "spacing", "offset"),
    [(None, TICKS, 0), (0.0, 10, 0), (0.0, 10, 50)],
    ids=["table", "on the grid", "between samples"],
)
def test_a_stream_of_messages_allows_for_the_whole_ramp(input_delay, spacing, offset):
    estimator = rampc.Estimator(CARRIAGE)
    feed = EstimatorFeed(estimator.problem, estimator, input_delay=input_delay)
    for tick, x, command in joystick(offset):
        stamp = SECOND + tick * SECOND // 1000
        if tick % TICKS == 0:
            feed.add_state(stamp, x)
        if tick % spacing == 0:
            feed.add_input(stamp, command)
    assert feed.used > 50 and learned(estimator)
