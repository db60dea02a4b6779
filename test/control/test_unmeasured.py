"""An unmeasured state starts again from its limits, or from a range that is proved."""

import pytest

import rampc_ros as rampc
from rampc_ros.reachability.unmeasured import unmeasured_ranges


def cart(drag=0, **speed):
    return {
        "sample_time": 0.1,
        "horizon": 12,
        "states": {
            "x": {"weight": 1, "noise": 0.001},
            "v": {"weight": 0.1, "measured": False, **speed},
        },
        "inputs": {"u": {"min": -10, "max": 10, "weight": 0.01, "safe": 0}},
        "parameters": {"gain": {"min": 0.9, "max": 1.1}},
        "disturbances": {"d": {"min": -0.01, "max": 0.01}},
        "derivatives": {"x": "v", "v": f"gain * u + d - {drag} * v"},
        "setpoint": {"x": 20},
    }


@pytest.mark.parametrize(
    ("speed", "least", "most"),
    [
        ({"initial": 0}, -50, 50),
        ({"initial": {"min": -0.2, "max": 0.1}, "min": -3}, -3, 200),
        ({"initial": 0, "min": -9, "max": 9}, -9, 9),
    ],
)
def test_a_fast_state_stays_in_its_bounds_over_a_reset(speed, least, most):
    controller = rampc.AdaptiveController(cart(**speed))
    assert any(f" {least} and {most} " in line for line in controller.design.certificate.theorems)
    x = v = 0.0
    for k in range(16):
        if k == 4:
            controller.reset(plant_runs_on=True)
        step = controller.step([x])
        if k == 4:
            assert v > 3 and (step.state_min[1], step.state_max[1]) == pytest.approx((least, most))
        assert step.state_min[1] <= v <= step.state_max[1]
        codes = {objection.code for objection in step.reasons}
        assert (
            ("guessed_range" in codes) == ("max" not in speed) == (not controller.estimator.proved)
        )
        x, v = x + 0.1 * v + 0.005 * step.input[0], v + 0.1 * step.input[0]
    assert step.guaranteed == controller.design.certificate.guaranteed == ("max" in speed)


@pytest.mark.parametrize("kind", ["derivatives", "next_state"])
def test_a_damped_state_needs_no_limits(kind):
    document = cart(drag=0.1, initial=0)
    if kind == "next_state":
        del document["derivatives"]
        document[kind] = {"x": "x + 0.1 * v", "v": "0.99 * v + 0.1 * (gain * u + d)"}
    lower, upper, guessed = unmeasured_ranges(rampc.load_problem(document))
    assert not guessed and 110.1 < -lower[1] == upper[1] < 221


def test_a_state_that_a_measured_one_can_drive_anywhere_has_no_proved_range():
    document = cart(drag=1, initial=0)
    document["states"]["x"] |= {"min": -30, "max": 30}
    document["derivatives"]["v"] += " + sin(x)"
    assert not unmeasured_ranges(rampc.load_problem(document)).guessed
    document["derivatives"]["v"] += " + 0.01 * x"
    assert unmeasured_ranges(rampc.load_problem(document)).guessed == ("v",)


def test_a_start_that_is_all_but_unknown_costs_one_plan_and_no_more():
    controller = rampc.AdaptiveController(cart(initial={"min": -0.2, "max": 0.1}, min=-3, max=200))
    x, v, guaranteed = 0.0, 0.0, []
    for k in range(45):
        if k == 8:
            controller.reset(plant_runs_on=True)
        step = controller.step([x])
        guaranteed.append(step.guaranteed)
        x, v = x + 0.1 * v + 0.005 * step.input[0], v + 0.1 * step.input[0]
        assert x < 20.5
    assert all(guaranteed[9:]) and x == pytest.approx(20, abs=0.05)
