"""Setpoints, references, desired inputs and obstacles, as the controller passes them on."""

import math

import numpy as np
import pytest
from support.control_plants import edited

import rampc_ros as rampc
from rampc_ros import Reason
from rampc_ros.core.obstacles import MAX_OBSTACLES
from rampc_ros.costs.reference import StatedReference, TabulatedReference
from rampc_ros.costs.setpoint import Setpoint

TURTLEBOT = rampc.load_problem("turtlebot")


@pytest.fixture
def robot():
    return rampc.AdaptiveController(edited("turtlebot_lidar", design__tube="zonotope"))


def run(controller, plant, count, offset=0.0, **options):
    steps = []
    for _ in range(count):
        steps.append(controller.step(plant.measure() + offset, **options))
        plant.advance(steps[-1].input)
    return steps


def codes(step):
    return [reason.code for reason in step.reasons]


def test_a_free_heading_goes_the_short_way_round_and_its_targets_stay_one_object():
    cost, state = Setpoint(TURTLEBOT, {"heading": 3.0}), np.array([0, 0, -3.0 - 2 * math.tau])
    targets = cost.targets(0.0, state)
    assert targets.values[0, 2] == pytest.approx(3.0 - 3 * math.tau)
    assert cost.targets(0.1, state) is targets


def test_a_trajectory_is_previewed_unwrapped_and_then_held():
    series = {"x": [0, 1], "heading": [3.0, -3.0]}
    cost, state = TabulatedReference(TURTLEBOT, [0, 2], series, {"y": 0.5}), np.array([0, 0, -3.0])
    rows = cost.targets(7.0, state).values
    assert rows.shape == (31, 3)
    assert rows[10] == pytest.approx([0.5, 0.5, -math.pi])
    assert cost.targets(9.5, state).values == pytest.approx(np.array([[1, 0.5, -3.0]]))


def test_a_stated_heading_that_wraps_has_no_jump():
    reference = {"heading": "atan2(sin(t), cos(t))"}
    cost = StatedReference(
        rampc.load_problem(edited(TURTLEBOT, setpoint=None, reference=reference))
    )
    for time in np.arange(0, 8, 0.5):
        rows = cost.targets(time, np.array([0, 0, time])).values
        assert rows[:, 2] == pytest.approx(time + 0.1 * np.arange(31))


def test_a_reference_counts_from_the_next_step_and_a_setpoint_ends_it():
    controller = rampc.AdaptiveController("joint")
    plant = rampc.Plant("joint")
    run(controller, plant, 1)
    controller.set_reference([0, 1], {"q": [0.2, 1.2]})
    assert [step.targets[0, 0] for step in run(controller, plant, 2)] == pytest.approx([0.2, 0.25])
    controller.set_setpoint({})
    assert run(controller, plant, 1)[0].targets[:, 0] == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("set_reference", ([0, 0], {"x": [0, 1]})),
        ("set_reference", ([0, 1], {"x": [0, math.nan]})),
        ("set_reference", ([0, 1], {"x": [0]})),
        ("set_reference", ([], {"x": []})),
        ("set_reference", ([0], {"z": [0]})),
        ("set_setpoint", ({"x": "far"},)),
        ("set_cost", ("quickly",)),
        ("set_path", ([], 0.1)),
        ("set_reference", ([-9, -5], {"x": [0, 1]})),
        ("set_obstacles", ([(1, 2)],)),
        ("set_obstacles", ([(1, 2, -0.1)],)),
        ("set_obstacles", ([(1, math.inf, 0.1)],)),
        ("set_obstacles", (np.ones((MAX_OBSTACLES + 1, 3)),)),
        ("set_obstacles", (None,)),
    ],
)
def test_bad_input_is_refused_and_ends_only_a_task_that_it_was_to_replace(robot, method, arguments):
    supervisor = robot.tube_controller.supervisor
    robot.set_obstacles([(1, 0, 0.1)])
    before = supervisor.task
    with pytest.raises(rampc.InputError):
        getattr(robot, method)(*arguments)
    assert supervisor.task is (before if method == "set_obstacles" else None)
    assert supervisor.surroundings.objection(0.0) is None
    assert supervisor.surroundings.obstacles.centres.tolist() == [[1, 0]]


def test_a_plan_inside_an_obstacle_is_sent_but_not_guaranteed(robot):
    step = robot.step([0, 0, 0], desired_input=[0.0, 0.0])
    assert step.guaranteed and step.input.tolist() == [0, 0]
    robot.set_obstacles([(0.02, 0, 0.1)])
    step = robot.step([0, 0, 0], desired_input=[0.0, 0.0])
    assert step.status != "lost" and step.reason_code is Reason.OBSTACLE and not step.guaranteed
    robot.set_obstacles([])
    assert robot.step([0, 0, 0]).guaranteed


def test_no_tube_is_never_guaranteed():
    step = rampc.AdaptiveController(edited("joint", design={"tube": "none"})).step([0, 0])
    assert step.status == "optimal" and step.reason_code is Reason.UNPROVED and not step.guaranteed


def drive(controller, plant, seconds, each_tick):
    """Run the loop as a node does, with the time of each sample as an argument."""
    steps = []
    for tick in range(round(seconds / 0.1)):
        now, measured = 100 + 0.1 * tick, plant.measure()
        each_tick(now, measured)
        controller.history.read(measured, 0.0)
        begun = controller.take_up(None, 0, now)
        steps.append(controller.finish(begun, controller.solve(begun)))
        plant.advance(steps[-1].input)
    return steps


def test_the_robot_rests_once_its_commands_are_too_old_and_goes_on_when_they_return(robot):
    controller = robot.tube_controller
    controller.supervisor.stop()

    def joystick(now, measured):
        if not 100.95 < now < 102.45:
            controller.supervisor.offer_command([0.1, 0.0], now, timeout=0.55)

    steps = drive(controller, rampc.Plant(robot.design.problem), 3, joystick)
    assert all(step.guaranteed for step in steps)
    assert [step.task for step in steps] == ["running"] * 15 + ["idle"] * 10 + ["running"] * 5
    assert [reason.code for reason in steps[15].reasons] == ["command_too_old"]
    assert [steps[k].input[0] for k in (14, 20, 29)] == [0.1, 0, 0.1]


def test_the_robot_rests_once_its_scans_are_too_old_and_goes_on_when_they_return(robot):
    controller, problem = robot.tube_controller, robot.design.problem
    angles = np.radians(np.arange(360))
    robot.set_setpoint({"x": 1.0, "y": 0.0, "heading": 0.0})

    def lidar(now, measured):
        if not 100.95 < now < 102.45:
            middle = -complex(*measured[:2]) * np.exp(-1j * (measured[2] + angles))
            robot.add_scan(middle.real + np.sqrt(4 - middle.imag**2), angles, measured)

    steps = drive(controller, rampc.Plant(problem, obstacles=[]), 3, lidar)
    assert [step.guaranteed for step in steps] == [True] * 15 + [False] * 10 + [True] * 5
    assert [reason.code for reason in steps[15].reasons] == ["stale_scan"]
    assert [abs(steps[k].input[0]) > 0.1 for k in (14, 29)] == [1, 1] and not steps[20].input.any()
