"""What the controller is told of lateness and overrides counts, in whatever combination."""

import math

import pytest

import rampc_ros as rampc
from rampc_ros import Reason

PERIOD = 0.1


def slide(latency, **limits):
    """A carriage whose speed is its command times an unknown gain. The true gain is 1."""
    return {
        "sample_time": PERIOD,
        "horizon": 8,
        "latency": latency,
        "states": {"x": {"min": -1, "max": 1, "weight": 1}},
        "inputs": {"u": {"min": -1, "max": 1, "weight": 0.01, "safe": 0, **limits}},
        "parameters": {"gain": {"min": 0.8, "max": 1.2}},
        "disturbances": {"d": {"min": -0.001, "max": 0.001}},
        "derivatives": {"x": "gain * u + d"},
        "setpoint": {"x": 0.9},
        "design": {"tube": "zonotope"},
    }


def position(commands, time):
    """Return the true state, given the time at which each command takes effect, and its value."""
    ends = [start for start, _ in commands[1:]] + [math.inf]
    spans = zip(commands, ends, strict=False)
    return -0.5 + sum(u * max(0.0, min(time, end) - start) for (start, u), end in spans)


@pytest.mark.parametrize("reset", [False, True])
def test_a_late_command_stays_late_when_it_is_reported_as_applied(reset):
    controller = rampc.AdaptiveController(slide(0.001))
    late = controller.step([-0.5], delay=0.095)
    if reset:
        controller.reset()
    # It takes effect only after the next instant, so that the plant has not yet moved by then.
    step = controller.step([-0.5], applied_input=late.input)
    assert late.input[0] > 0.9 and step.guaranteed
    assert step.parameter_min[0] <= 1 <= step.parameter_max[0]
    assert controller.tube_controller.history.commands.lower[1, 0] <= 0


def test_a_state_that_is_over_a_sample_late_is_not_guaranteed_and_contradicts_nothing():
    controller = rampc.AdaptiveController(slide({"min": 0.15, "max": 0.16}))
    commands, reasons = [], []
    for k in range(9):
        instant, delay = k * PERIOD, 0.14 * (k == 6)
        step = controller.step([position(commands, instant + delay)], delay=delay)
        commands.append((instant + 0.155, step.input[0]))
        reasons.append(step.reason_code)
    assert reasons == [*[Reason.NONE] * 6, Reason.TIMING, Reason.NONE, Reason.NONE]


def test_max_rate_counts_from_an_override_that_carried_the_plant_away_during_a_reset():
    controller = rampc.AdaptiveController(slide(0.001, max_rate=1.5))
    controller.step([0.5])
    controller.reset()
    step = controller.step([0.38], applied_input=[-1.0])
    assert step.input[0] <= -1 + 1.5 * PERIOD


@pytest.mark.parametrize("tube", ["zonotope", "sum"])
def test_the_estimator_does_not_take_the_answer_to_a_late_state_as_punctual(tube):
    estimator = rampc.Estimator({**slide(0.001), "design": {"tube": tube}})
    estimator.update([0], [0], [0], previous_input=[0], delay=0.015)
    for x, x_next in ((0, 0.085), (0.085, 0.185)):
        bounds = estimator.update([x], [1], [x_next])
        assert bounds.consistent and bounds.parameter_min[0] <= 1 <= bounds.parameter_max[0]
    assert bounds.parameter_max[0] - bounds.parameter_min[0] < 0.1
