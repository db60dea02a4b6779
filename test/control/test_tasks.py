"""How a task ends, how it stands, and what a filter may send."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import rampc_ros as rampc
from benchmarks.small_plants import PLANTS
from rampc_ros import Reason, Targets
from rampc_ros.control.progress import Progress


class Loop:
    def __init__(self, name, start=None, **changes):
        problem = {**PLANTS[name].problem, **changes}
        self.controller = rampc.AdaptiveController(problem)
        start = start or [0.0] * len(problem["states"])
        self.plant, self.offset = rampc.Plant(problem, initial_state=start), 0.0

    def run(self, count, **options):
        steps = []
        for _ in range(count):
            steps.append(self.controller.step(self.plant.measure() + self.offset, **options))
            self.plant.advance(steps[-1].input)
        return steps


def codes(step):
    return [reason.code for reason in step.reasons]


def test_a_stopped_robot_brakes_at_once_and_a_later_setpoint_revives_no_old_target():
    loop = Loop("rover")
    loop.controller.set_setpoint({"x": 1.0, "y": 0.8})
    assert loop.run(8)[-1].task == "running"
    loop.controller.stop()
    steps = loop.run(10)
    assert all(step.guaranteed and step.task == "idle" and not step.reason for step in steps)
    assert not np.any([step.input for step in steps[3:]])
    y = loop.plant.state[1]
    loop.controller.set_setpoint({"x": 0.0})
    assert loop.controller.setpoint == pytest.approx({"x": 0.0, "y": y}, abs=0.005)


def test_a_stopped_heater_holds_its_temperature():
    loop = Loop("heater")
    loop.run(3)
    loop.controller.stop()
    held = loop.plant.state[0]
    assert all(step.guaranteed for step in loop.run(60))
    assert 1 < held < 2 and loop.plant.state[0] == pytest.approx(held, abs=0.15)


@pytest.mark.parametrize("way_on", ["reset", "set_setpoint"])
def test_after_a_contradiction_the_robot_waits_for_a_reset_or_a_new_target(way_on):
    loop = Loop("rover")
    loop.run(2)
    loop.offset = np.array([0, -0.04, 0])
    steps = loop.run(20)
    assert steps[0].reason_code is Reason.CONTRADICTED and codes(steps[-1])[-1] == "awaits_reset"
    assert not np.any([step.input for step in steps[2:]]) and steps[-1].task == "blocked"
    if way_on == "reset":
        loop.controller.reset()
    else:
        loop.controller.set_setpoint({"x": 0.5, "y": 0.2})
    last = loop.run(80)[-1]
    assert last.task == "arrived" and last.guaranteed == (way_on == "reset")
    assert last.state_estimate[:2] == pytest.approx([0.5, 0.2], abs=0.03)


def test_after_a_contradiction_a_filter_waits_for_a_reset():
    loop = Loop("rover")
    loop.run(2)
    loop.offset = np.array([0, -0.04, 0])
    assert not loop.run(6, desired_input=[0.2, 0.0])[-1].input.any()
    loop.controller.reset()
    assert loop.run(4, desired_input=[0.2, 0.0])[-1].input.tolist() == [0.2, 0.0]


@pytest.mark.parametrize(("desired", "code"), [(0.1, "no_command"), (math.nan, "refused")])
def test_the_task_that_a_desired_input_replaced_does_not_come_back(desired, code):
    loop = Loop("rover")
    with suppress(rampc.InputError):
        loop.run(1, desired_input=[desired, 0.0])
    steps = loop.run(6)
    assert all(step.guaranteed and step.task == "idle" and code in codes(step) for step in steps)
    assert not np.any([step.input for step in steps[1:]])


@pytest.mark.parametrize("name", ["cart", "arm_ellipsoid", "arm_zonotope"])
def test_a_stop_is_obeyed_by_steps_that_skip_the_solver(name):
    travel = {}
    for stopped in (False, True):
        loop = Loop(name)
        loop.run(1)
        if stopped:
            loop.controller.stop()
        assert all(step.guaranteed for step in loop.run(15, solve=False))
        travel[stopped] = abs(loop.plant.state[0])
    assert travel[True] < 0.5 * travel[False]


def test_a_jump_ends_the_task_for_good():
    loop = Loop("rover")
    loop.run(4)
    loop.offset = np.array([0, -0.6, 0])
    jump = loop.run(5)[0].reasons[0]
    assert (jump.code, jump.values["name"]) == ("jump", "y")
    loop.controller.reset()
    steps = loop.run(5)
    assert all(step.guaranteed and step.task == "idle" and not step.input.any() for step in steps)


def test_a_jump_is_noticed_where_the_equations_end_just_beyond_the_limits():
    tank = {
        "sample_time": 1,
        "horizon": 10,
        "states": {"level": {"min": 0.2, "max": 4, "weight": 1, "noise": 0.001}},
        "inputs": {"pump": {"min": 0, "max": 0.1, "weight": 0.01, "safe": 0}},
        "parameters": {"outlet": {"min": 0.029, "max": 0.031}},
        "derivatives": {"level": "pump - outlet * sqrt(level)"},
        "setpoint": {"level": 2},
    }
    controller = rampc.AdaptiveController(tank)
    assert controller.step([2.0]).guaranteed
    step = controller.step([3.5])
    assert (codes(step)[0], step.task) == ("jump", "idle")


def test_a_reset_revives_neither_a_stopped_task_nor_a_timed_one():
    for end in (lambda c: c.stop(), lambda c: None):
        loop = Loop("slide")
        loop.controller.set_reference([0, 5], {"x": [0, 0.8]})
        loop.run(5)
        loop.offset = -0.03
        assert (
            loop.run(2)[0].reasons[0].code != "jump"
            and loop.controller.tube_controller.contradicted
        )
        end(loop.controller)
        loop.controller.reset()
        assert {step.task for step in loop.run(5)} == {"idle"}


def test_a_reference_that_is_held_up_past_its_own_end_does_not_go_on_later():
    loop = Loop("rover", obstacles={"position": ["x", "y"], "clearance": 0.1})
    angles = np.linspace(0, math.tau, 60)
    loop.controller.set_obstacles([(0.4 * math.cos(a), 0.4 * math.sin(a), 0.03) for a in angles])
    loop.controller.set_reference([0, 2], {"x": [0, 0.9], "y": [0, 0]})
    steps = loop.run(90)
    assert "obstacle" in codes(next(step for step in steps if step.task == "blocked"))
    loop.controller.set_obstacles([])
    assert [(codes(s), s.input.any()) for s in loop.run(5)] == [(["out_of_time"], False)] * 5


def test_a_stale_state_moves_nothing_and_the_task_goes_on_with_a_fresh_one():
    loop = Loop("rover")
    stale = loop.run(4, delay=1.0)
    assert all("stale_state" in codes(step) and not step.input.any() for step in stale)
    assert loop.run(5)[-1].input.any()


@pytest.mark.parametrize("name", ["arm_ellipsoid", "arm_zonotope"])
def test_a_target_beyond_a_limit_is_blocked_by_that_limit(name):
    loop = Loop(name)
    tasks = [step.task for step in loop.run(30)]
    assert (tasks[0], tasks[-1]) == ("running", "arrived")
    loop.controller.set_setpoint({"q": 2.0})
    step = loop.run(70)[-1]
    assert (step.task, step.reason_code, step.guaranteed) == ("blocked", Reason.BLOCKED, True)
    assert step.reasons[0].values == {"limit": "q <= 1.2"}


def test_a_plant_that_has_arrived_stays_so_while_its_tube_varies():
    loop = Loop("arm_zonotope")
    step, task = loop.run(30)[-1], loop.controller.tube_controller.supervisor.task
    progress = Progress(loop.plant.problem)

    def standing(error, width):
        state = np.array([step.targets[0, 0] + error, 0.0])
        tube = {"tube_min": state[None] - width, "tube_max": state[None] + width}
        return progress.of_task(task, replace(step, state_estimate=state, **tube), None)

    assert [standing(0.05, width) for width in (0.05, 0.04)] == ["arrived"] * 2
    assert standing(0.1, 0.04) == "running"


def test_a_filter_that_holds_a_robot_at_a_limit_says_so():
    loop = Loop("rover", start=[0.8, 0, 0])
    steps = loop.run(60, desired_input=[0.4, 0.0])
    assert (steps[2].task, steps[-1].task) == ("running", "blocked")
    assert steps[-1].reasons[0].values == {"limit": "x <= 1.2"}


@pytest.mark.parametrize("plan_ahead", [False, True])
@pytest.mark.parametrize("name", ["cart", "slide"])
def test_a_filter_sends_no_more_than_is_asked_now_and_passes_a_steady_command(name, plan_ahead):
    loop, random = Loop(name, plan_ahead=plan_ahead), np.random.default_rng(0)
    assert [step.input[0] for step in loop.run(6, desired_input=[0.2])[2:]] == pytest.approx(
        [0.2] * 4, abs=0.02
    )
    for asked in random.choice([0.0, 0.1, 0.3, 0.5, -0.2], 80):
        (step,) = loop.run(1, desired_input=[asked], solve=random.random() < 0.6)
        assert step.guaranteed and min(asked, 0) - 0.01 <= step.input[0] <= max(asked, 0) + 0.01


def test_a_filter_outside_its_limits_does_not_drive_back_unasked():
    steps = Loop("slide", start=[1.5]).run(5, desired_input=[0.0])
    assert all(step.status == "lost" and not step.input.any() for step in steps)


class Returning:
    def __init__(self, targets):
        self.given = targets

    def targets(self, time, state, predicted):
        state[:] = 99.0
        return self.given


@pytest.mark.parametrize(
    "targets",
    [
        None,
        Targets(np.zeros((1, 3))),
        Targets(np.zeros((12, 2))),
        Targets(np.array([[math.inf, 0]])),
        Targets([["far", 0]]),
        Targets(np.vstack([np.zeros((12, 2)), [[math.nan, 0]]])),
    ],
)
def test_a_cost_that_returns_bad_targets_is_refused_and_its_task_ends(targets):
    loop = Loop("arm_ellipsoid")
    loop.run(3)
    loop.controller.set_cost(Returning(targets))
    with pytest.raises(rampc.InputError) as refusal:
        loop.run(1)
    assert (refusal.value.code, refusal.value.values) == ("bad_targets", {"rows": 13, "columns": 2})
    step = loop.run(3)[-1]
    assert step.guaranteed and step.task == "idle" and "refused" in codes(step)


def test_a_cost_may_write_into_its_arguments_and_into_the_array_that_it_returned():
    loop, values = Loop("arm_ellipsoid"), np.array([[0.2, math.nan]])
    loop.controller.set_cost(Returning(Targets(values)))
    first = loop.run(5)[0]
    values[0, 0] = -0.7
    assert loop.run(40)[-1].guaranteed and first.targets[0, 0] == 0.2
    assert loop.plant.state[0] == pytest.approx(-0.7, abs=0.01)
