"""The safety filter and obstacles, with the zonotope tube."""

import numpy as np
import pytest
from support.zonotopes import CART, cart, clean, zonotope

import rampc_ros as rampc
from benchmarks.drivers import HARMLESS, RAMMING, ring, thrashing
from rampc_ros import Reason
from rampc_ros.simulation.plant import Plant

CLEARANCE = 0.12
START = {"x": 0, "y": 0, "heading": 0}


def drive(driver, obstacles, steps, **options):
    design = zonotope("turtlebot_lidar")
    options = {"driver": driver, "obstacles": obstacles, "initial_state": START, **options}
    return rampc.simulate(design, steps=steps, **options)


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("turtlebot_lidar", lambda time, x: [min(time, 0.22), min(time, 0.9)]),
        ("joint_latency", HARMLESS["joint"]),
        ("quadrotor_payload", HARMLESS["quadrotor_payload"]),
    ],
)
def test_harmless_commands_pass_bit_for_bit_while_it_learns(name, driver):
    trace = rampc.simulate(zonotope(name), steps=80, driver=driver)
    assert clean(trace).changed_commands == 0
    widths = trace.parameter_max - trace.parameter_min
    assert (widths[-1] / widths[0]).min() < 0.5


def test_a_robot_that_scrapes_along_posts_never_leaves_a_proved_plan_to_creep():
    options = {"seed": 13, "disturbance": "extreme", "true_parameters": [0.85, 1.15]}
    driver, design = RAMMING["turtlebot_lidar"], zonotope("turtlebot_lidar")
    result = clean(rampc.simulate(design, steps=210, driver=driver, obstacles=ring(0.6), **options))
    assert result.fallback_steps > 0


@pytest.mark.parametrize("name", ["joint_latency", "joint_encoder", "quadrotor_payload"])
def test_a_driver_that_thrashes_breaks_no_limit(name):
    design = zonotope(name)
    trace = rampc.simulate(
        design, steps=120, driver=thrashing(design.problem), disturbance="extreme"
    )
    assert clean(trace).changed_commands > 50


def test_a_joint_that_is_rammed_into_its_limit_settles_near_it_without_chatter():
    trace = rampc.simulate(zonotope("joint_latency"), steps=100, driver=lambda time, x: [12.0])
    clean(trace)
    assert 1.85 < trace.states[-1, 0] < 2
    assert np.abs(np.diff(trace.inputs[-30:, 0])).max() < 0.1 * 24


def test_a_cart_that_is_driven_at_its_speed_limit_gets_a_steady_command():
    problem = cart(
        states={"x": {"weight": 1}, "v": {**CART["states"]["v"], "noise": 0.01}},
        inputs={"speed": {"min": -1, "max": 1, "weight": 1, "safe": 0}},
        parameters={"lag": {"min": 0.2, "max": 0.35}},
        disturbances={"drag": {"min": -0.3, "max": 0.3}},
        derivatives={"x": "v", "v": "(speed - v) / lag + drag * v"},
        latency={"min": 0.03, "max": 0.08},
    )
    trace = rampc.simulate(problem, steps=80, driver=lambda time, x: [1.0])
    assert clean(trace).changed_commands > 40
    assert trace.inputs[20:].min() > 0.7 and np.ptp(trace.inputs[20:]) < 0.2


def test_a_robot_stops_near_a_ring_of_posts_and_leaves_at_once():
    def driver(time, x):
        return [0.22, 0.0] if time < 6 else [-0.1, 0.0]

    trace = drive(driver, ring(0.6), 70)
    result = clean(trace)
    assert CLEARANCE < result.obstacle_distance < CLEARANCE + 0.1
    assert (np.diff(trace.inputs[:60, 0]) < 0.02).all()
    assert trace.inputs[60:].tolist() == [[-0.1, 0.0]] * 10


def test_a_robot_never_moves_faster_than_it_was_asked_to():
    design = zonotope("turtlebot_lidar")
    trace = drive(thrashing(design.problem), ring(0.6), 200, disturbance="extreme")
    assert clean(trace).obstacle_distance >= CLEARANCE
    assert (np.abs(trace.inputs) <= np.abs(trace.desired_inputs)).all()
    turning = drive(lambda time, x: [0.22, 0.0] if time < 5 else [0.0, 0.3], ring(0.6), 80)
    assert turning.inputs[50:].tolist() == [[0.0, 0.3]] * 30


def test_a_robot_goes_round_an_obstacle_to_its_goal():
    trace = drive(None, [(1.0, 0.0, 0.15)], 170)
    assert clean(trace).obstacle_distance >= CLEARANCE
    assert np.linalg.norm(trace.states[-1, :2] - [2, 0]) < 0.03


@pytest.mark.parametrize(("ahead", "guaranteed"), [(0.3, True), (0.16, False)])
def test_an_obstacle_that_appears_is_braked_for_or_named(ahead, guaranteed):
    design = zonotope("turtlebot_lidar")
    controller, plant = rampc.AdaptiveController(design), Plant(design.problem, initial_state=START)
    for _ in range(20):
        plant.advance(controller.step(plant.measure(), desired_input=[0.22, 0.0]).input)
    x, y, heading = plant.state
    post = np.array([x + ahead * np.cos(heading), y + ahead * np.sin(heading)])
    controller.set_obstacles([(*post, 0.03)])
    steps = []
    for command in [[0.22, 0.0]] * 20 + [[-0.1, 0.0]] * 15:
        steps.append(controller.step(plant.measure(), desired_input=command))
        plant.advance(steps[-1].input)
        if steps[-1].guaranteed:
            assert np.linalg.norm(plant.state[:2] - post) >= 0.03 + CLEARANCE
    assert steps[0].guaranteed == guaranteed
    assert guaranteed or (steps[0].reason_code, steps[0].input[0]) == (Reason.OBSTACLE, 0)
    assert steps[20].input[0] == -0.1 and steps[-1].guaranteed
