"""Paths in other frames, and the endings of FollowPath goals, with no ROS."""

import math

import numpy as np
import pytest

import rampc_ros as rampc
from rampc_ros.control.anchor import Anchor
from rampc_ros.control.navigation import Navigation
from rampc_ros.signals.transforms import TransformBuffer


class Run:
    """A TurtleBot on a path of 1 m along x in some frame, whose transforms come each sample."""

    def __init__(self, frame):
        design = rampc.synthesize("turtlebot_lidar")
        self.controller, self.buffer = rampc.AdaptiveController(design), TransformBuffer()
        self.plant = rampc.Plant(design.problem, initial_state={"x": 0, "y": 0, "heading": 0})
        self.supervisor, self.navigation = (
            self.controller.tube_controller.supervisor,
            Navigation(0.1, 0.25, 0.2, 3.0),
        )
        self.controller.set_path([(0, 0), (1, 0)], 0.2, heading="heading", final_heading=0.0)
        self.path, self.tick = self.supervisor.task.cost, 0
        anchor = Anchor(
            self.supervisor, lambda name: self.buffer.lookup("odom", name), lambda: "base", 0.5
        )
        anchor.hold(
            self.supervisor.task, frame, lambda origin: setattr(self.path, "origin", origin)
        )

    def step(self, map_pose=(0, 0, 0), roll=0.0):
        self.tick += 1
        for child, pose in (("map", map_pose), ("base", self.plant.state)):
            if pose is not None:
                turn = [
                    math.sin(roll / 2),
                    0,
                    math.sin(pose[2] / 2),
                    math.cos((pose[2] + roll) / 2),
                ]
                self.buffer.add("odom", child, self.tick * 10**8, [*pose[:2], 0], turn)
        self.last = self.controller.step(self.plant.measure())
        self.plant.advance(self.last.input)
        return self.navigation.judge(
            0.1 * self.tick, self.last, self.path, self.plant.state[:2].tolist()
        )

    def ending(self, **world):
        return next(filter(None, (self.step(**world) for _ in range(150))))


def test_a_localiser_that_jumps_at_every_tick_costs_no_guarantee():
    run, random, ending = Run("map"), np.random.default_rng(0), None
    while ending is None and run.tick < 150:
        ending = run.step(map_pose=random.uniform(-0.05, 0.05, 3) + np.array([0.1, 0.3, 0.2]))
        assert run.last.guaranteed
    assert ending.code == 0 and math.dist(run.plant.state[:2], (1.08, 0.5)) < 0.2


def test_a_path_in_the_robots_own_frame_is_placed_once():
    run = Run("base")
    assert run.ending().code == 0 and run.plant.state[0] == pytest.approx(0.92, abs=0.05)


@pytest.mark.parametrize("world", [{"map_pose": None}, {"roll": math.pi}], ids=["stale", "tilted"])
def test_with_no_usable_transform_the_robot_rests_and_the_task_ends(world):
    run = Run("map")
    for _ in range(10):
        run.step()
    assert run.ending(**world).code == 102 and run.last.guaranteed and not run.last.input.any()
    assert [why.code for why in run.last.reasons] == ["no_transform"]
    for _ in range(50):
        run.step(**world)
    run.step()
    assert run.last.task == "idle" and not run.last.input.any()


def test_a_blocked_robot_fails_to_make_progress():
    run = Run("map")
    run.controller.set_obstacles([(0.5, y, 0.05) for y in np.linspace(-1, 1, 41)])
    assert run.ending().code == 105 and run.plant.state[0] < 0.33


def test_a_goal_times_out_once_the_scans_have_stopped():
    run, angles = Run("map"), np.radians(np.arange(360))
    run.controller.add_scan(np.full(360, 2.0), angles, pose=[0, 0, 0])
    assert run.ending().code == 107 and not run.last.input.any()
