"""A robot's footprint, and the other keys that describe it and its world."""

import dataclasses

import numpy as np
import pytest

from rampc_ros.core.errors import ProblemError
from rampc_ros.problem.fields import SeenSpaceOptions
from rampc_ros.problem.footprint import Footprint
from rampc_ros.problem.loader import load_problem

BOX = [[0.3, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.3, -0.2]]
NOTCHED = [[0.3, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.3, -0.2], [0.1, 0.0]]


def robot(simulation=None, **obstacles):
    document = load_problem("turtlebot_lidar").document
    section = {"position": ["x", "y"], "heading": "heading", "footprint": BOX, **obstacles}
    return load_problem({**document, "obstacles": section, "simulation": simulation})


@pytest.mark.parametrize("footprint", [BOX, BOX[::-1], [*BOX, BOX[0]], str(BOX)])
def test_a_footprint_is_read_however_nav2_would_take_it(footprint):
    body = robot(footprint=footprint).obstacles.body
    assert sorted(body.corners.view(float).reshape(-1, 2).tolist()) == sorted(BOX)
    assert not body.concave and body.extent == pytest.approx(np.hypot(0.3, 0.2))


def test_a_concave_footprint_takes_its_hull():
    body = robot(footprint=NOTCHED).obstacles.body
    assert body.concave and len(body.corners) == 4


def test_the_half_planes_follow_each_long_edge():
    body = Footprint.around([(0.5, 0), (-0.2, 0.23), (-0.2, -0.23)], 0.0)
    middles = (body.corners + np.roll(body.corners, 1)) / 2
    assert body.gaps(middles) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "key", "code"),
    [
        ({"footprint": BOX[:2]}, "footprint", "not_a_polygon"),
        ({"footprint": [[0, 0], [1, 1], [2, 2]]}, "footprint", "not_a_polygon"),
        ({"footprint": [BOX[0], BOX[2], BOX[1], BOX[3]]}, "footprint", "not_a_polygon"),
        ({"footprint": [[i, i * i] for i in range(65)]}, "footprint", "not_a_polygon"),
        ({"footprint": [[0, 0, 0], *BOX]}, "footprint[1]", None),
        ({"footprint": "round"}, "footprint", None),
        ({"heading": None}, "heading", "missing"),
        ({"heading": "x"}, "heading", "duplicate"),
        ({"seen_space": {"range": 50}}, "seen_space", "map_too_large"),
        ({"seen_space": {"range": 0.4}}, "seen_space", "map_too_small"),
        ({"seen_space": {"thinnest": 0}}, "seen_space.thinnest", None),
        ({"seen_space": {"drift": {"m_per_s": 1}}}, "seen_space.drift.m_per_s", None),
    ],
)
def test_a_bad_body_is_refused_by_name(changes, key, code):
    with pytest.raises(ProblemError) as caught:
        robot(**changes)
    assert caught.value.values["key"] == f"obstacles.{key}"
    assert code in (None, caught.value.code)


def test_an_edited_problem_keeps_its_body_and_its_world():
    world = {"walls": [[0, 1, 2, 1]], "lidar": {"beams": 90}, "path": [[0, 0], [1, 0]], "speed": 1}
    problem = robot(world, seen_space={"drift": {"m_per_m": 0.1}})
    assert problem.obstacles.seen_space.drift == (0.1, *SeenSpaceOptions().drift[1:])
    obstacles = dataclasses.replace(problem.obstacles, clearance=0.05)
    simulation = dataclasses.replace(problem.simulation, steps=7)
    edited = dataclasses.replace(problem, obstacles=obstacles, simulation=simulation)
    assert (edited.obstacles, edited.simulation) == (obstacles, simulation)
