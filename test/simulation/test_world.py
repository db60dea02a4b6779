"""The audit's distances from the true polygon, and the simulated lidar."""

import math

import casadi as ca
import numpy as np
import pytest

import rampc_ros as rampc
from rampc_ros.simulation.world import Scanner, obstacle_gaps, told_obstacles

NOTCHED = [[0.3, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.3, -0.2], [0.1, 0.0]]
NONE = np.empty((0, 3))


def robot(footprint=NOTCHED, **simulation):
    section = {"position": ["x", "y"], "heading": "heading", "footprint": footprint, "clearance": 0}
    document = rampc.load_problem("turtlebot_lidar").document
    return rampc.load_problem({**document, "obstacles": section, "simulation": simulation})


def gaps(problem, obstacles, state):
    return [float(gap) for gap in obstacle_gaps(problem, np.array(obstacles), ca.SX(state))]


def test_a_post_in_the_notch_of_a_concave_body_does_not_touch_it():
    posts = [(1, 2.3, 0.05), (1, 2, 0.05), (1.5, 2, 0.1)]
    expected = [0.2 / math.sqrt(2) - 0.05, -0.15, 0.2]
    assert gaps(robot(), posts, [1, 2, math.pi / 2]) == pytest.approx(expected)


def test_a_wall_that_crosses_the_body_overlaps_it():
    walls = [[1, -5, 1, 5], [0, -5, 0, 5], [0, 0.3, 0, 5], [-0.1, 0, 0, 0]]
    assert gaps(robot(walls=walls), NONE, [0, 0, 0]) == pytest.approx([0.7, -0.1, 0.1, -0.1])
    assert gaps(robot(None, walls=walls), NONE, [0, 0, 0])[::2] == pytest.approx([1, 0.3])


def test_a_controller_with_no_lidar_is_told_of_discs_that_cover_each_wall():
    discs = told_obstacles(robot(walls=[[0, 1, 1, 1]]), np.array([[5, 5, 1]]))[1:]
    along = np.linspace(0, 1, 1000)[:, None]
    assert (np.abs(along - discs[:, 0]) <= discs[:, 2] + 1e-12).any(axis=1).all()
    assert (discs[:, 1] == 1).all() and discs[:, 2].max() <= 0.01


def test_the_lidar_sees_the_nearest_thing_within_its_range():
    lidar = {"beams": 3, "view": 1.5 * math.pi, "range": 4, "noise": 0, "mount": [0.1, 0, 0]}
    problem = robot(walls=[[-9, 3, 9, 3], [2, -9, 2, 9], [-9, 9, -9, -9]], lidar=lidar)
    state = np.array([0, 0, math.pi / 2])
    scan = Scanner(problem, np.array([[0, 2, 0.5]]), seed=0).scan(state, state + 0.001)
    assert scan["ranges"] == pytest.approx([2, 1.4, math.inf])
    assert scan["pose"] == pytest.approx(state + 0.001)
