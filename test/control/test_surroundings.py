"""A robot with a lidar, through the public interface. The base shares no code with the package."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rampc_ros as rampc
from benchmarks.barn import runs, worlds
from benchmarks.barn.lidars import Lidar
from benchmarks.barn.robot import HALF_LENGTH, Robot, World
from rampc_ros.cli.main import main
from rampc_ros.problem.schema import MAX_BEAMS

AHEAD, BACK = np.array([1.0, 0.0]), np.array([-0.5, 0.0])
ANGLES = np.radians(np.arange(360))


def in_room(front=3.0, posts=(), lidars=None):
    corners = [-2 - 2j, front - 2j, front + 2j, -2 + 2j, -2 - 2j]
    world = World(posts, [corners[i : i + 2] for i in range(4)])
    return runs.Loop(Robot(world, 0j, 0.0, seed=1), lidars or [Lidar()])


def drive(loop, desired, samples):
    return [loop.step(desired) for _ in range(samples)]


def codes(step):
    return [reason.code for reason in step.reasons]


@pytest.mark.parametrize("pursue", [False, True], ids=["follower", "filter"])
@pytest.mark.parametrize("spare", [0.2, 0.15])
def test_the_robot_passes_a_gap_that_is_narrower_than_its_circle(spare, pursue):
    result = runs.pass_gap(spare, 1.2, seed=1, pursue=pursue)
    assert (result.outcome, result.slowest >= 0, result.reasons) == ("arrived", True, {})


@pytest.mark.skipif(not worlds.FILE.exists(), reason="../shared/data/barn is absent")
def test_the_robot_crosses_a_cluttered_world_and_survives_failing_lidars_there():
    posts, path = worlds.load_worlds(worlds.FILE)[265]
    assert runs.cross(posts, path, 1.2, seed=0, pursue=False).outcome == "arrived"
    assert [runs.joystick(posts, path, 100, seed).outcome for seed in (2, 3)] == ["free"] * 2


def test_a_path_without_a_heading_is_followed_as_with_the_heading_of_the_body():
    inputs = []
    for options in ({}, {"heading": "heading"}):
        loop = in_room()
        loop.controller.set_path([(0, 0), (0.5, 0), (0.5, 1)], 0.5, **options)
        inputs.append([step.input for step in drive(loop, None, 15)])
    assert np.allclose(*inputs, atol=1e-3)


def test_a_car_that_must_slow_down_keeps_its_steering_and_takes_the_bend(tmp_path):
    main(["new", "--robot", "ackermann", str(tmp_path / "car.yaml")])
    course = {**rampc.load_problem("jackal").document["simulation"], "speed": 1.0}
    course.update(initial_state={"x": 0, "y": 0, "heading": 0}, true_parameters={})
    car = {**rampc.load_problem(tmp_path / "car.yaml").document, "simulation": course}
    trace = rampc.simulate(rampc.synthesize(car), steps=70)
    assert rampc.audit(trace).ok and trace.states[-1, 0] > 2.2


def test_the_robot_stops_at_a_wall_says_so_and_backs_out_the_way_that_it_came():
    loop = in_room(front=1.2)
    steps = drive(loop, AHEAD, 60)
    assert 0.02 < loop.robot.least_gap < 0.09 and all(step.guaranteed for step in steps)
    assert (steps[-1].task, codes(steps[-1])) == ("blocked", ["obstacle_in_the_way"])
    steps = drive(loop, BACK, 70)
    assert -0.05 < loop.robot.place.real < 0.2 and all(step.guaranteed for step in steps)
    assert (
        codes(steps[-1]) == ["unseen_space"] and "behind" in steps[-1].reasons[0].values["unseen"]
    )


def test_no_return_is_no_free_space_and_the_reason_names_the_remedy():
    controller, ranges = rampc.AdaptiveController(runs.design()), np.full(360, math.inf)
    ranges[170:190] = 3.0
    for _ in range(30):
        controller.add_scan(ranges, ANGLES, [0, 0, 0])
        step = controller.step(np.zeros(5), desired_input=[0.0, 1.0], applied_input=[0, 0])
    assert step.task == "blocked" and "scan_empty_range" in step.reason
    controller.add_scan(ranges, ANGLES, [0, 0, 0], empty_range=2.0)
    assert controller.step(np.zeros(5), desired_input=[0.0, 0.5]).input.tolist() == [0, 0.5]


@pytest.mark.parametrize("yaw", [0.0, math.pi])
def test_a_wall_that_runs_into_a_blind_ring_at_the_start_is_not_taken_for_open_space(yaw):
    lidar = Lidar(mount=(0.24, 0.0, yaw), view=6.27, blind_ring=0.3, too_near=math.inf)
    loop = in_room(front=0.45, lidars=[lidar])
    drive(loop, AHEAD / 2, 25)
    assert loop.robot.least_gap > 0.02
    drive(loop, BACK, 20)
    assert loop.robot.place.real < -0.3


@pytest.mark.parametrize(("ahead", "half_width"), [(0.36, 3.0), (0.45, 0.36)])
def test_a_wall_is_noticed_although_little_of_it_lies_just_outside_the_ring(ahead, half_width):
    wall = [ahead - 1j * half_width, ahead + 1j * half_width]
    lidar = Lidar(mount=(0.15, 0.0, 0.0), blind_ring=0.45, too_near=math.inf)
    loop = runs.Loop(Robot(World([-1 + 3j], [wall]), 0j, 0.0, seed=1), [lidar])
    drive(loop, AHEAD / 2, 25)
    assert loop.robot.place.real < ahead - HALF_LENGTH - 0.02


@pytest.mark.parametrize(("range_min", "drives"), [(0.2, True), (0.45, False)])
def test_no_return_frees_nothing_behind_unknown_space_within_range_min(range_min, drives):
    controller, ranges = rampc.AdaptiveController(runs.design()), np.full(360, math.inf)
    ranges[170:190] = 3.0
    controller.add_scan(ranges, ANGLES, [0, 0, 0], empty_range=2.0, range_min=range_min)
    assert (controller.step(np.zeros(5), desired_input=[0.4, 0]).input[0] > 0.39) == drives


def test_a_post_near_the_start_does_not_hide_the_open_space_beside_it():
    loop = runs.Loop(Robot(World([0.2 + 0.4j, 3 + 1j]), 0j, 0.0, seed=1), [Lidar()])
    assert all(step.guaranteed for step in drive(loop, AHEAD / 2, 25))
    assert loop.robot.place.real > 1


@pytest.mark.parametrize(
    ("fault", "code"),
    [("frozen", "frozen_scan"), ("silent", "stale_scan"), ("covered", "blind_scan")],
)
def test_the_robot_rests_while_one_of_its_lidars_fails(fault, code):
    loop = in_room(lidars=[Lidar(), Lidar("rear", (-0.05, 0.0, math.pi))])
    drive(loop, AHEAD / 2, 5)
    loop.lidars[1].fault = fault
    step = drive(loop, AHEAD / 2, 12)[-1]
    assert code in codes(step) and not step.guaranteed and not step.input.any()
    assert step.reasons[codes(step).index(code)].values["source"] == "rear"
    loop.lidars[1].fault = "none"
    step = drive(loop, AHEAD / 2, 4)[-1]
    assert step.guaranteed and step.input.tolist() == [0.5, 0]


def test_scans_without_a_return_free_nothing_and_the_robot_drives_on_in_what_it_has_seen():
    loop = in_room(front=1.2, lidars=[Lidar(fault="no return")])
    step = drive(loop, AHEAD, 3)[-1]
    assert "blind_scan" in codes(step) and not step.input.any()
    loop.lidars[0].fault = "none"
    drive(loop, 0 * AHEAD, 3)
    loop.lidars[0].fault, loop.robot.world = "no return", World([20])
    steps = drive(loop, AHEAD, 30)
    assert 0.7 < loop.robot.place.real < 1.2 - HALF_LENGTH
    steps += drive(loop, BACK, 15)
    assert loop.robot.place.real < 0.4 and all(step.guaranteed for step in steps)


def test_a_plan_in_force_is_checked_against_what_appears_in_free_space():
    loop = in_room()
    drive(loop, AHEAD, 10)
    post = loop.robot.place + HALF_LENGTH + 0.075 + 0.26
    loop.robot.world = World([post], loop.robot.world.walls)
    steps = drive(loop, AHEAD, 2)
    assert steps[0].guaranteed and steps[1].reason_code == "obstacle"
    assert steps[1].input[0] == pytest.approx(steps[0].input[0] - 0.4, abs=1e-3)


def test_a_plan_from_before_the_first_scan_is_checked_against_the_whole_fence():
    controller, ranges = rampc.AdaptiveController(runs.design()), np.full(360, math.inf)
    ranges[180] = 3.0
    assert controller.step(np.zeros(5), desired_input=[0.4, 0]).guaranteed
    controller.add_scan(ranges, ANGLES, [0, 0, 0])
    step = controller.step([0.003, 0, 0, 0.15, 0], desired_input=[0.4, 0], solve=False)
    assert step.reason_code == "obstacle"


def test_a_robot_that_is_too_near_may_only_creep_away():
    loop = in_room(HALF_LENGTH + 0.012, lidars=[Lidar(view=math.radians(359.5))])
    for desired in (AHEAD, np.array([0.0, 1.0]), np.array([0.3, -1.0])):
        assert not np.any([step.input for step in drive(loop, desired, 5)])
    steps = drive(loop, BACK, 15)
    assert steps[0].reason_code == "obstacle" and -0.25 < steps[0].input[0] < 0
    assert loop.robot.least_gap == pytest.approx(0.012) and loop.robot.place.real < -0.2
    assert steps[-1].guaranteed


def test_one_thing_too_near_does_not_hide_another():
    loop = in_room()
    loop.lidars.clear()
    loop._scans.clear()
    loop.controller.set_obstacles([(-HALF_LENGTH, 0, 0.05), (HALF_LENGTH + 0.12, 0, 0.1)])
    drive(loop, AHEAD, 15)
    assert loop.robot.place.real < 0.015


def test_a_reset_clears_the_map_and_no_scan_from_before_a_jump_is_used():
    loop = in_room()
    drive(loop, AHEAD / 2, 10)
    old, controller = loop.lidars[0].scan(loop.robot), loop.controller
    controller.reset()
    controller.add_scan(**old)
    step = controller.step([5, 5, 0, 0, 0], desired_input=AHEAD)
    space = controller.tube_controller.supervisor.surroundings.space
    assert "no_scan" in codes(step) and np.count_nonzero(space.grid.cells) < 0.35 / 0.01**2


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"ranges": np.ones(MAX_BEAMS + 1), "angles": np.zeros(MAX_BEAMS + 1)}, "beam_count"),
        ({"angles": ANGLES[1:]}, "bad_scan"),
        ({"angles": ANGLES * math.nan}, "bad_scan"),
        ({"angles": np.degrees(ANGLES)}, "bad_scan"),
        ({"ranges": "near"}, "bad_scan"),
        ({"noise": -1}, "bad_scan"),
        ({"mount": (0, 0)}, "bad_mount"),
        ({"pose": [0, 0]}, None),
        ({"pose": [0, math.inf, 0]}, None),
        ({"source": "ninth"}, "too_many_lidars"),
    ],
)
def test_a_bad_scan_is_refused(changes, code):
    controller = rampc.AdaptiveController(runs.design())
    scan = {"ranges": np.ones(360), "angles": ANGLES, "pose": [0, 0, 0], "source": "0"}
    for source in range(8):
        controller.add_scan(**{**scan, "source": str(source)})
    with pytest.raises(rampc.InputError) as caught:
        controller.add_scan(**{**scan, **changes})
    assert code in (None, caught.value.code)


@pytest.mark.parametrize(
    "changes",
    [
        {"ranges": np.full(360, 1e300)},
        {"ranges": np.append(1e308, np.ones(359)), "noise_share": 5.0},
        {"pose": [1e300, -1e300, 1e300]},
        {"mount": (1e200, 0, 0)},
        {"noise": 1e300, "empty_range": 1e300},
        {"ranges": [1.0], "angles": [0.0]},
    ],
)
def test_an_absurd_scan_frees_nothing_wrongly_and_breaks_nothing(changes):
    controller = rampc.AdaptiveController(runs.design())
    scan = {"ranges": np.ones(360), "angles": ANGLES, "pose": [0, 0, 0]}
    controller.add_scan(**{**scan, **changes})
    assert np.isfinite(controller.step(np.zeros(5), desired_input=AHEAD).input).all()
    for _ in range(2):
        controller.add_scan(**{**scan, "ranges": np.full(360, 1.001)})
        step = controller.step(np.zeros(5), desired_input=AHEAD / 4, applied_input=[0, 0])
    assert step.input.tolist() == [0.25, 0]


def test_a_robot_that_cannot_use_a_scan_is_told_why():
    with pytest.raises(rampc.InputError) as caught:
        rampc.AdaptiveController("joint").add_scan([1], [0], [0, 0, 0])
    assert caught.value.code == "no_position"


def test_the_example_threads_its_clutter_and_its_report_shows_what_it_saw(tmp_path):
    trace = rampc.simulate(runs.design())
    result = rampc.audit(trace)
    assert result.ok and result.guaranteed_steps == len(trace) and trace.inputs[:, 0].min() > -0.1
    assert 0.02 < result.obstacle_distance < 0.12 and trace.steps[-1].task == "arrived"
    x, y, free = trace.survey.free()
    seen = [free[np.abs(y - b).argmin(), np.abs(x - a).argmin()] for a, b in ((4, -1), (2.3, -0.8))]
    assert seen == [1, -1]
    rampc.write_run_report(tmp_path / "run.html", trace)
    page = (tmp_path / "run.html").read_text()
    assert all(name in page for name in ("footprint", "seen to be free", "the last fence", "wall"))
    # Its corner meets the door's post, although its middle is 0.2 m from there.
    states = trace.states.copy()
    states[5, :3] = 5.3, -0.38, 0.0
    assert rampc.audit(replace(trace, states=states)).violations == 1
