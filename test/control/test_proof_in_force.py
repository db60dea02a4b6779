"""A guarantee outlasts late measurements, ramping drives and pauses, and commands keep limits."""

from dataclasses import replace

import numpy as np
import pytest
from support.documents import variant

import rampc_ros as rampc
from rampc_ros import Plant, Reason
from rampc_ros.control.commands import CommandHistory
from rampc_ros.control.controller import TubeController
from rampc_ros.estimation.sets import UNKNOWN_GAP
from rampc_ros.planners.document import sealed
from rampc_ros.planners.storage import from_document

PERIOD = 0.1
#: The share of the longest delay by which each sample is late.
DELAYS = {"steady": lambda k: 1, "once": lambda k: k == 3, "by turns": lambda k: k % 2}


def slide(gain=(), tube="zonotope", latency=0.01, **limits):
    return {
        "sample_time": PERIOD,
        "horizon": 12,
        "latency": latency,
        "states": {"x": {"min": -2, "max": 2, "weight": 1, "noise": 1e-4}},
        "inputs": {"u": {"min": -1, "max": 1, "weight": 0.01, "safe": 0, **limits}},
        "parameters": {"gain": {"min": 0.8, "max": 1.2, **dict(gain)}},
        "derivatives": {"x": "gain * u"},
        "setpoint": {"x": 1},
        "design": {"tube": tube},
    }


def late_run(design, share, samples=30, idle=range(4, 20)):
    """Return the steps and true states. Each command takes the longest latency."""
    problem, period = design.problem, design.problem.sample_time
    controller, plant = rampc.AdaptiveController(design), Plant(problem, disturbance="extreme")
    whole, part = divmod(problem.latency, period)
    sent, steps, states = [np.zeros(len(problem.inputs))] * 3, [], []

    def flow(start, end, age):
        plant.flow(sent[-2 - age], max(min(end, part) - start, 0))
        plant.flow(sent[-1 - age], max(end - max(start, part), 0))

    for k in range(samples):
        delay = share(k) * min(problem.latency, 0.99 * period)
        states.append(plant.state.copy())
        sent.append(sent[-1])
        flow(0, delay, int(whole))
        steps.append(controller.step(plant.measure(), delay=delay, solve=k not in idle))
        sent[-1] = steps[-1].input
        flow(delay, period, int(whole))
    return steps, np.array(states)


@pytest.mark.parametrize("delays", DELAYS)
@pytest.mark.parametrize(
    "source",
    [
        "joint_latency",
        "turtlebot",
        variant("joint_encoder", latency={"min": 0.025, "max": 0.035}),
        slide(tube="ellipsoid"),
    ],
    ids=["joint", "turtlebot", "encoder", "ellipsoid"],
)
def test_no_delay_within_the_latency_costs_the_guarantee(source, delays):
    steps, states = late_run(rampc.synthesize(source), DELAYS[delays])
    assert [step.reason for step in steps if not step.guaranteed] == []
    for step, state in zip(steps, states[1:], strict=False):
        assert (step.tube_min[1] <= state).all() and (state <= step.tube_max[1]).all()
    assert np.abs(states[-1] - states[0]).max() > 0.3


def test_a_design_that_covers_only_short_delays_says_so_at_a_longer_one():
    design = rampc.synthesize(slide())
    design = replace(design, settings=replace(design.settings, lateness=0.004))
    design = from_document(sealed(design.document()))
    assert any("0.004 s" in line for line in design.certificate.theorems)
    steps, _ = late_run(design, lambda k: 1 if k == 3 else 0.3, samples=6, idle=())
    assert [step.guaranteed for step in steps] == [k != 3 for k in range(6)]
    assert steps[3].reasons[0].code == "beyond_design"


def test_a_plant_too_fast_to_take_back_keeps_its_design_for_shorter_delays():
    fast = slide(latency=0.05) | {"derivatives": {"x": "40 * (3 * gain * u - x)"}}
    design = rampc.synthesize(fast)
    assert 0 < design.settings.lateness < 0.05
    assert all(step.guaranteed for step in late_run(design, lambda k: 0.09, 6, idle=[3])[0])
    # A file of an earlier release names no delay, and gets the longest that its numbers allow.
    document = {key: value for key, value in design.document().items() if key != "lateness"}
    assert from_document(sealed(document)).settings.lateness == design.settings.lateness


def test_a_plant_that_can_stop_moves_although_its_lag_is_shorter_than_its_latency():
    lagging = slide(latency=0.08) | {"derivatives": {"x": "v", "v": "15 * (gain * u - v)"}}
    lagging["states"]["v"] = {"min": -2, "max": 2, "weight": 0, "noise": 1e-3}
    design = rampc.synthesize(lagging)
    document = {key: value for key, value in design.document().items() if key != "lateness"}
    for one in (design, from_document(sealed(document))):
        steps, states = late_run(one, lambda k: 0.09, idle=())
        assert one.settings.lateness < 0.08 and all(step.guaranteed for step in steps)
        assert states[-1, 0] == pytest.approx(1, abs=0.05)


def test_a_command_outside_the_proof_s_bounds_is_an_escape_and_keeps_its_limits():
    """Two rooms share one disturbance. They then stray apart, each within its own bounds."""
    room = {"min": -3, "max": 3, "weight": 10}
    rooms = slide(latency=0, weight=0.001) | {
        "horizon": 20,
        "plan_ahead": True,
        "states": {"x": room, "y": room},
        "parameters": {"gain": {"min": 0.99, "max": 1.01}},
        "disturbances": {"d": {"min": -1, "max": 1}},
        "derivatives": {"x": "d - x + gain * u", "y": "d - y - gain * u"},
        "setpoint": {"x": 0.8, "y": -0.8},
    }
    controller, x, steps = TubeController(rampc.synthesize(rooms)), 0.0, []
    for k in range(6):
        steps.append(controller.step([x, -x]))
        x += -np.expm1(-PERIOD) * (steps[-1].input[0] - 0.9 * (k == 2) - x)
    assert all(abs(step.input[0]) <= 1 for step in steps)
    assert [step.guaranteed for step in steps] == [k < 3 for k in range(6)]
    assert steps[3].reasons[0].code == "left_tube"


@pytest.mark.parametrize("plan_ahead", [False, True])
@pytest.mark.parametrize("tube", ["zonotope", "ellipsoid", "none"])
def test_commands_keep_their_limits_whatever_is_measured(tube, plan_ahead):
    rate = np.inf if tube == "ellipsoid" else 2.0
    problem = slide(tube=tube, max_rate=rate) | {"plan_ahead": plan_ahead}
    controller, rng = rampc.AdaptiveController(problem), np.random.default_rng(0)
    readings = rng.normal(size=60) * rng.choice([1e-3, 0.05, 1, 1e3, 1e200], 60)
    commands = np.array([controller.step([x], solve=rng.random() < 0.7).input[0] for x in readings])
    assert (
        np.abs(commands).max() <= 1 and np.abs(np.diff(commands, prepend=0)).max() <= rate * PERIOD
    )


def test_a_plan_that_does_not_start_with_the_command_already_sent_is_dropped(monkeypatch):
    controller = TubeController(rampc.synthesize(slide() | {"plan_ahead": True}))
    first = controller.step([0.0])
    controller.supervisor.set_setpoint({"x": -1})
    tick, solve = controller.begin(0.95 * PERIOD * first.input), controller.planner.solve
    assert tick.pinned
    assert controller.solve(tick).first_input.tolist() == tick.start.first_input.tolist()
    monkeypatch.setattr(controller.planner, "solve", lambda *arguments: solve(*arguments[:3]))
    assert controller.solve(tick) is None


def ramped_run(problem, stop_at=None, speed=0):
    """Drive a carriage whose drive limits its acceleration to 2 at each of 100 updates a sample."""
    controller, x, command, steps, inside = rampc.AdaptiveController(problem), 0, speed, [], []
    for k in range(20):
        applied = [0.0] if k - 1 == stop_at else None
        steps.append(step := controller.step([x], applied))
        for update in range(100):
            command = command if update < 5 else 0.0 if k == stop_at else step.input[0]
            speed += np.clip(command - speed, -0.002, 0.002)
            x += 0.001 * speed
        promised = step.guaranteed and k != stop_at
        inside.append(not promised or step.tube_min[1, 0] <= x <= step.tube_max[1, 0])
    return steps, all(inside), x


def test_a_drive_may_ramp_each_command_unless_the_file_says_that_it_does_not():
    steps, inside, x = ramped_run(slide(max_rate=2))
    assert inside and all(step.guaranteed for step in steps) and x == pytest.approx(1, abs=0.02)
    assert not ramped_run(slide(max_rate=2, ramps=False))[1]


def test_there_is_no_guarantee_while_a_drive_may_still_be_ramping_to_an_override():
    steps, inside, _ = ramped_run(slide(max_rate=2), stop_at=6)
    assert inside and steps[-1].guaranteed
    assert {step.reason_code for step in steps if not step.guaranteed} == {Reason.TIMING}


def test_there_is_no_guarantee_while_a_drive_may_still_be_ramping_from_an_unknown_input():
    steps, inside, _ = ramped_run(slide(max_rate=2, initial={"min": -1, "max": 1}), speed=-0.5)
    assert inside and steps[-1].guaranteed
    assert {step.reasons[0].code for step in steps if not step.guaranteed} == {"still_ramping"}


@pytest.mark.parametrize("pause", [0.1, 1.0])
def test_after_a_stop_the_drive_needs_time_to_ramp_to_the_safe_input(pause):
    commands = CommandHistory(rampc.load_problem(slide(max_rate=2)))
    for speed in np.arange(1, 6) * 0.2:
        commands.add(np.array([speed]))
    assert not commands.lagging
    commands.restart()
    commands.count_from(np.zeros(1))
    commands.wait(pause)
    commands.add(np.array([0.1]))
    assert commands.upper[0, 0] == pytest.approx(0.6 if pause < 0.5 else 0.1)
    assert commands.lagging == (pause < 0.5)


@pytest.mark.parametrize("drift", [1e-3, 1e-13])
def test_a_parameter_may_drift_anywhere_over_a_pause_of_unknown_length(drift):
    controller, x = rampc.AdaptiveController(slide({"drift": drift}, latency=0)), 0.0
    estimator = rampc.Estimator(controller.design.problem)
    for _ in range(6):
        step = controller.step([x])
        estimator.update([x], step.input, [x := x + PERIOD * step.input[0]])
    assert step.parameter_max[0] < 1.05 and estimator.bounds.parameter_max[0] < 1.05
    assert estimator.skip(UNKNOWN_GAP).parameter_max[0] == 1.2
    controller.forget_state()
    x = -1.0
    for _ in range(6):
        step = controller.step([x])
        assert step.guaranteed and step.parameter_max[0] >= 1.19
        x += 1.19 * PERIOD * step.input[0]
