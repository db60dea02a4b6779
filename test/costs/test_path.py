"""Paths, followed in closed loop by robots with different limits."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import rampc_ros as rampc
from rampc_ros.costs.path import MAX_PATH_POINTS, PathCost
from rampc_ros.simulation.plant import Plant

_X, _T = np.linspace(0, 2.65, 101), np.linspace(0, math.tau, 200)
WINDING = np.column_stack([_X, 0.27 * (1 - np.cos(math.pi * _X))])
EIGHT = np.column_stack([-0.3 + 0.3 * np.cos(_T), 0.6 * np.sin(2 * _T) / 2])
CORNERS = np.array([[0, 0], [0.4, 0], [0.4, 0.5], [0.4, 0.1], [-0.3, 0.1]])


def dense(points):
    return np.concatenate([np.linspace(a, b, 200) for a, b in pairwise(points)])


def gaps(points, others):
    """Return the distance from each point to the nearest of the others."""
    return np.linalg.norm(points[:, None] - others, axis=2).min(axis=1)


def drive(controller, plant, steps):
    """Return the true states. Every step must be guaranteed."""
    states = []
    for _ in range(steps):
        step = controller.step(plant.measure())
        assert step.guaranteed, step.reason
        plant.advance(step.input)
        states.append(plant.state.copy())
    return np.array(states)


def start(name="turtlebot"):
    design = rampc.synthesize(name)
    return rampc.AdaptiveController(design), Plant(design.problem, seed=1)


@pytest.mark.parametrize(
    ("points", "speed", "steps"),
    [(WINDING, 0.18, 220), (WINDING, 2.0, 220), (EIGHT, 0.2, 240), (CORNERS, 0.2, 200)],
    ids=["winding", "too_fast", "closed_eight", "corners_and_hairpin"],
)
def test_the_turtlebot_covers_the_whole_path_closely_and_stops_at_its_end(points, speed, steps):
    controller, plant = start()
    controller.set_path(points, speed, heading="heading")
    track = drive(controller, plant, steps)[:, :2]
    assert gaps(track, dense(points)).max() < 0.05
    assert gaps(points, track).max() < 0.05
    assert gaps(track[-10:], points[-1:]).max() < 0.03


def test_the_speed_is_kept_and_a_new_path_is_taken_up_at_once():
    controller, plant = start()
    controller.set_path([[0, 0], [-0.9, 0]], 0.1, heading="heading")
    xs = drive(controller, plant, 60)[:, 0]
    assert (xs[29] - xs[59]) / 3 == pytest.approx(0.1, rel=0.05)
    controller.set_path([[xs[-1], 0], [xs[-1], 0.3]], 0.2, heading="heading", final_heading=-1.0)
    x, y, heading = drive(controller, plant, 80)[-1]
    assert math.dist((x, y), (xs[-1], 0.3)) < 0.03
    assert math.remainder(heading + 1, math.tau) == pytest.approx(0, abs=0.1)


def through(*corners, spacing=0.05):
    pieces = [
        np.linspace(a, b, round(math.dist(a, b) / spacing) + 1)[:-1] for a, b in pairwise(corners)
    ]
    return np.vstack([*pieces, corners[-1]])


def follow(design, steps, send):
    """Drive from the origin, and call ``send(controller, k)`` before each step."""
    problem = design.problem
    plant = Plant(problem, seed=1, initial_state=dict.fromkeys(problem.states.names, 0.0))
    controller, states, results = rampc.AdaptiveController(design), [], []
    for k in range(steps):
        send(controller, k)
        results.append(controller.step(plant.measure(), solve=k % 7 != 6))
        plant.advance(results[-1].input)
        states.append(plant.state.copy())
    assert all(step.guaranteed for step in results)
    return np.array(states), np.array([step.input for step in results]), results


NOISY = through((0, 0), (0.6, 0), (0.6, 0.4), spacing=0.004)
NOISY += np.random.default_rng(0).normal(0, 0.008, NOISY.shape)
SHAPES = {
    "loop": (through((0, 0), (0.8, 0), (0.8, 0.4), (0.4, 0.4), (0.4, -0.4)), 170),
    "out_and_back": (through((0, 0), (0.6, 0), (0, 0)), 130),
    "closed": (through((0, 0), (0.5, 0), (0.5, 0.4), (0, 0)), 150),
    "far_start": (through((0.8, -0.4), (0.8, 0.4), (0.5, 0.4)), 160),
    "noisy": (NOISY, 90),
    "pauses": (np.repeat(through((0, 0), (0.5, 0.2)), 20, axis=0), 60),
    "one_pose": (np.array([[0.2, -0.3]]), 70),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_path_that_is_sent_each_second_is_driven_once_forwards_and_within_its_speed(shape):
    points, steps = SHAPES[shape]

    def send(controller, k):
        if k % 10 == 0:
            controller.set_path(points + 1e-3 * (k % 3), 0.18, heading="heading", final_heading=0.0)

    states, commands, results = follow(rampc.synthesize("turtlebot_lidar"), steps + 20, send)
    assert gaps(points, states[:, :2]).max() < 0.07
    assert gaps(states[-20:, :2], points[-1:]).max() < 0.04
    assert math.remainder(states[-1, 2], math.tau) == pytest.approx(0, abs=0.1)
    left = np.array([step.remaining for step in results])
    assert np.diff(left).max() < 0.06 and left[-1] < 0.04
    assert commands[:, 0].max() <= 0.18 + 1e-9 and commands[left > 0.05, 0].min() > -0.02


def test_a_robot_beside_the_path_turns_towards_it_however_much_its_heading_weighs():
    document = rampc.load_problem("turtlebot_lidar").document
    document["states"]["heading"]["weight"] = 10

    def send(controller, k):
        if k == 0:
            controller.set_path([(0, 0.3), (1.2, 0.3)], 0.2, heading="heading")

    states = follow(rampc.synthesize(rampc.load_problem(document)), 100, send)[0]
    assert math.dist(states[-1, :2], (1.2, 0.3)) < 0.05


def test_a_loop_that_is_sent_once_more_after_its_end_is_driven_again():
    def send(controller, k):
        if k in (0, 150):
            controller.set_path(SHAPES["closed"][0], 0.18, heading="heading")

    results = follow(rampc.synthesize("turtlebot_lidar"), 152, send)[2]
    assert results[149].remaining < 0.03 and results[151].remaining > 1.4


_TURNS = np.linspace(0, math.tau, 120)
CIRCLE = 1.5 * np.column_stack([np.sin(_TURNS), 1 - np.cos(_TURNS)])


@pytest.mark.parametrize("left", [0.0, 0.4])
def test_a_new_loop_is_driven_although_it_ends_where_the_last_path_does(left):
    problem, here = rampc.load_problem("turtlebot_lidar"), np.array([-left, 0.0, 0.0])
    line, loop = PathCost(problem, [(-2, 0), (0, 0)], 0.2), PathCost(problem, CIRCLE, 0.2)
    line.targets(0.0, here)
    loop.take_over(line, {})
    loop.targets(0.1, here)
    assert loop.remaining > 9.3 and not loop.finished


@pytest.mark.parametrize(
    ("driven", "points", "length"),
    [
        (3.0, [(3, 0), (1, 0), (3, 0)], 4.0),
        (2.0, [(2, 0), (0.5, 0), (3, 0)], 4.0),
        (3.0, [(0, 0.3), (3, 0.3)], 6.0),
        (3.0, [(0, 0), (3, 0)], 0.0),
        (2.0, [(1, 0), (3, 0)], 1.0),
    ],
    ids=["errand_at_the_end", "errand_on_the_way", "next_row", "the_same", "pruned"],
)
def test_after_a_straight_path_the_next_skips_only_what_it_repeats(driven, points, length):
    problem, here = rampc.load_problem("turtlebot_lidar"), np.array([driven, 0.0, 0.0])
    first, second = PathCost(problem, [(0, 0), (3, 0)], 0.2), PathCost(problem, points, 0.2)
    first.targets(0.0, here)
    second.take_over(first, {})
    second.targets(0.1, here)
    assert second.remaining == pytest.approx(length, abs=0.05)


def free_car(weight=1):
    document = rampc.load_problem("car").document
    for key in ("constraints", "setpoint", "simulation"):
        del document[key]
    for name in "xy":
        document["states"][name] = {"weight": weight, "noise": 0.005}
    return rampc.synthesize(rampc.load_problem(document))


@pytest.mark.parametrize("points", [CIRCLE, [(0, 0), (3, 0), (0, 0)]], ids=["circle", "hairpin"])
def test_a_car_drives_a_path_that_is_sent_each_second_as_one_that_is_sent_once(points):
    def track(every):
        def send(controller, k):
            if k % every == 0:
                controller.set_path(points, 0.7, heading="heading")

        return follow(free_car(), 260, send)[0][:, :2]

    once, resent = track(1000), track(10)
    assert gaps(resent, once).max() < 0.06 and math.dist(once[-1], resent[-1]) < 0.03
    assert np.ptp(resent[-30:], axis=0).max() < 0.05


def test_a_base_that_can_move_sideways_keeps_its_heading_unless_the_path_names_it():
    problem = rampc.load_problem(Path(rampc.__file__).parent / "cli/templates/omnidirectional.yaml")
    state = np.array([0.0, 0.0, 0.7])
    kept, along = (PathCost(problem, [(0, 0), (3, 0)], 0.5, heading=h) for h in (None, "heading"))
    kept.targets(0.0, state)
    assert kept.targets(0.1, 0.9 * state).values[:, 2] == pytest.approx(0.7)
    assert along.targets(0.0, state).values[:, 2] == pytest.approx(0.0)


@pytest.mark.parametrize("weight", [1, 100])
def test_a_car_follows_a_tight_bend_and_reverses_out_of_a_cusp_whatever_its_weights(weight):
    turns = np.linspace(0, math.pi / 2, 31)
    arc = 1.1 * np.column_stack([np.sin(turns), 1 - np.cos(turns)])
    points = np.vstack([arc, [2.2, 0] + [-1, 1] * arc[-2::-1]])
    headings = np.append(turns, math.pi / 2 + turns[1:])

    def send(controller, k):
        if k == 0:
            controller.set_path(points, 0.5, heading="heading", headings=headings)

    states, commands, _ = follow(free_car(weight), 110, send)
    assert gaps(points, states[:, :2]).max() < 0.12
    assert states[-1] == pytest.approx([2.2, 0, math.pi], abs=0.2)
    assert commands[:, 0].min() < -0.4 and abs(commands[:, 0]).max() <= 0.5 + 1e-9


@pytest.mark.parametrize(
    ("inputs", "x", "y", "turn", "gains"),
    [
        (["left", "right"], "0.05 * (left + right)", "0", "right - left", [[0.05, 0.05], [0, 0]]),
        (["ahead", "aside", "spin"], "0.9 * ahead", "1.1 * aside", "spin", np.eye(2, 3)),
    ],
)
def test_inputs_that_share_the_speed_keep_its_limit_together(inputs, x, y, turn, gains):
    document = {
        "sample_time": 0.1,
        "horizon": 10,
        "states": {name: {"weight": 1} for name in ("x", "y", "heading")},
        "inputs": {name: {"min": -9, "max": 9, "weight": 1} for name in inputs},
        "derivatives": {"x": x, "y": y, "heading": turn},
    }
    path = PathCost(rampc.load_problem(document), [[0, 0], [1, 1]], 0.3, heading="heading")
    limit = path.targets(0.0, np.zeros(3)).speed_limit
    assert limit.gains == pytest.approx(np.array(gains)) and path.drive.pivots
    commands = np.random.default_rng(0).uniform(-9, 9, (50, len(inputs)))
    cut = np.array([limit.cut(command) for command in commands])
    for slower in (np.clip(commands, *limit.bounds(commands)), cut):
        assert np.linalg.norm(slower.dot(limit.gains.T), axis=1).max() == pytest.approx(0.3)


def test_the_ellipsoid_keeps_the_speed_limit_too():
    document = {
        "sample_time": 0.1,
        "horizon": 10,
        "states": {name: {"min": -2, "max": 2, "weight": 10} for name in "xy"},
        "inputs": {name: {"min": -1, "max": 1, "weight": 0.01} for name in ("vx", "vy")},
        "parameters": {"gain": {"min": 0.9, "max": 1.1}},
        "derivatives": {"x": "gain * vx", "y": "gain * vy"},
        "setpoint": {"x": 0, "y": 0},
        "design": {"tube": "ellipsoid", "terminal": "tracking"},
    }

    def send(controller, k):
        if k == 0:
            controller.set_path([(0, 0.3), (0.5, 0.3), (0.5, -0.2)], 0.3)

    states, commands, results = follow(rampc.synthesize(rampc.load_problem(document)), 70, send)
    solved = [step.status == "optimal" for step in results]
    assert np.linalg.norm(commands[solved], axis=1).max() == pytest.approx(0.3)
    assert states[-1] == pytest.approx([0.5, -0.2], abs=0.02)


def test_the_targets_wait_for_a_robot_that_is_held_back():
    problem = rampc.load_problem("turtlebot")
    path, state = PathCost(problem, EIGHT, 0.2), np.array([0.01, 0.0, 0.0])
    for tick in range(100):
        targets = path.targets(0.1 * tick, state, np.tile(state, (31, 1))).values
    assert path.progress < 0.02 and gaps(targets[:, :2], EIGHT[:1]).max() < 0.05


def test_a_path_is_joined_where_it_is_nearest():
    path = PathCost(rampc.load_problem("turtlebot"), [[0, 0], [2, 0], [2, 0], [2, 1]], 0.2)
    assert path.targets(0.0, np.array([2.3, 0.4, 0.0])).values[0, :2] == pytest.approx(
        [2, 0.4], abs=0.07
    )


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"points": []}, "empty"),
        ({"points": [[0, 0], [1, math.nan]]}, "not_finite"),
        ({"points": np.ma.masked_equal([[0, 0], [1, -99]], -99)}, "shape"),
        ({"points": [[0, 0, 0]]}, "shape"),
        ({"points": np.zeros((MAX_PATH_POINTS + 1, 2))}, "too_long"),
        ({"headings": [0, 0], "heading": "heading"}, "shape"),
        ({"speed": 0}, "speed"),
        ({"heading": "haeding"}, "unknown_state"),
        ({"final_heading": 1.0}, "no_heading"),
    ],
)
def test_a_bad_path_is_refused_with_its_code(changes, code):
    with pytest.raises(rampc.InputError) as refusal:
        PathCost(rampc.load_problem("turtlebot"), **{"points": [[0, 0]], "speed": 0.2, **changes})
    assert refusal.value.code == code
