"""Paths, followed in closed loop by robots with different limits."""

import math
from itertools import pairwise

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
        ({"points": [[0, 0, 0]]}, "shape"),
        ({"points": np.zeros((MAX_PATH_POINTS + 1, 2))}, "too_long"),
        ({"speed": 0}, "speed"),
        ({"heading": "haeding"}, "unknown_state"),
        ({"final_heading": 1.0}, "no_heading"),
    ],
)
def test_a_bad_path_is_refused_with_its_code(changes, code):
    with pytest.raises(rampc.InputError) as refusal:
        PathCost(rampc.load_problem("turtlebot"), **{"points": [[0, 0]], "speed": 0.2, **changes})
    assert refusal.value.code == code
