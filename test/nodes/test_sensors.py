"""What real sensors and actuators do to the nodes, over DDS."""

import math

import numpy as np
import pytest
from support.robot import MS, PERIOD, Joint, nanoseconds, warm, width, write_wrapping_joint

import rampc_ros as rampc


def test_a_500_hz_best_effort_sensor_is_sampled_at_20_hz_and_gaps_void_one_tick(graph):
    # This clock runs between the samples, so the latency must cover one of its steps.
    warm(latency=0.003)
    joint = Joint(graph)
    joint.start("estimator", "controller", latency=0.003)
    for _ in range(25):
        joint.tick()
        for _ in range(24):
            joint.move(2 * MS)
            joint.publish()
            graph.catch_up("controller")
        joint.move(2 * MS)
    graph.until(lambda: joint.bounds and nanoseconds(joint.bounds[-1]) >= joint.time - 3 * PERIOD)
    assert set(np.diff([nanoseconds(plan) for plan in joint.plans])) == {PERIOD}
    assert not [(plan.step, plan.reason) for plan in joint.plans[1:] if not plan.guaranteed]
    assert width(joint.bounds[-1]) < 0.5

    joint.run(1)
    for gaps in range(1, 6):
        joint.move()
        after, *regular = joint.run(4)
        assert (after.guaranteed, after.on_time, after.missed_samples) == (False, False, gaps)
        assert "missing" in after.reason
        assert all(plan.on_time for plan in regular)
    assert all(bounds.consistent for bounds in joint.bounds)
    assert (joint.bounds[-1].parameter_min <= joint.truth).all()
    assert (joint.truth <= joint.bounds[-1].parameter_max).all()


def test_jittering_samples_are_taken_back_to_their_instants(graph):
    joint = Joint(graph)
    joint.start("estimator", "controller")
    joint.run(2)
    for delay in np.random.default_rng(0).integers(0, MS, 40).tolist():
        at_instant, count = joint.x.copy(), len(joint.plans)
        joint.move(delay)
        graph.until(lambda count=count: len(joint.plans) > count, joint.publish)
        plan = joint.plans[-1]
        assert nanoseconds(plan) == joint.time - delay
        assert plan.guaranteed, plan.reason
        assert plan.state[0] == pytest.approx(at_instant[0], abs=1e-5)
        joint.torque = plan.input[0]
        joint.move(PERIOD - delay)
    graph.until(lambda: joint.bounds and width(joint.bounds[-1]) < 0.5)
    joint.assert_sound()


def test_output_resumes_and_nothing_is_learned_across_a_jump_back_in_time(graph):
    joint = Joint(graph, start=0)
    joint.start("estimator", "controller")
    joint.run(101)
    straggler = joint.message()
    joint.x, joint.time = np.zeros(2), 0
    jump = joint.tick()
    assert not jump.guaranteed
    assert "time jumped" in jump.reason
    joint.move()
    joint.run(3)
    joint.publish(straggler)
    assert joint.run(20)[-1].guaranteed
    assert max(nanoseconds(plan) for plan in joint.plans[101:]) < 2000 * MS
    graph.until(lambda: 500 * MS < nanoseconds(joint.bounds[-1]) < 2000 * MS)
    joint.assert_sound()


def test_joints_are_found_by_name_and_a_missing_velocity_names_its_joint(graph):
    joint = Joint(graph)
    (controller,) = joint.start("controller")
    health = graph.diagnostics()
    for velocity, cause in (([], "'shoulder' has no velocity"), ([math.nan], "shoulder.velocity")):
        broken = joint.message()
        broken.velocity = velocity
        graph.until(
            lambda cause=cause: (
                (status := health("controller", "WARN")) and cause in status.message
            ),
            lambda broken=broken: joint.publish(broken),
        )
    assert "'shoulder' has no velocity" in controller.log
    assert not joint.commands

    reference = rampc.AdaptiveController(warm(latency=0.001)).tube_controller
    for names in (["wrist", "shoulder"], ["shoulder", "gripper", "wrist"], ["shoulder"]):
        message = joint.message()
        message.name = names
        message.position = [joint.x[0] if name == "shoulder" else 9.0 for name in names]
        message.velocity = [joint.x[1] if name == "shoulder" else math.nan for name in names]
        plan = joint.tick(message)
        assert list(plan.state) == joint.x.tolist()
        # The node cannot tell whether its first command was late, which changes its plans a little.
        assert plan.input[0] == pytest.approx(reference.step(joint.x).input[0], abs=1e-4)
        joint.move()
    graph.until(lambda: joint.commands and joint.commands[-1].effort[0] == plan.input[0])
    assert joint.commands[-1].name == ["shoulder"]


def test_inputs_applied_one_sample_late_are_reported_as_a_contradiction(graph):
    joint = Joint(graph)
    joint.start("estimator", "controller")
    health = graph.diagnostics()
    queued = 0.0
    for _ in range(30):
        joint.tick()
        joint.torque, queued = queued, joint.torque
        joint.move()
    graph.until(lambda: health("estimator", "ERROR") and health("controller", "ERROR"))
    assert "contradicted" in health("estimator", "ERROR").message
    first = next(i for i, plan in enumerate(joint.plans) if "contradict" in plan.reason)
    # The estimator's news may come during a tick. The next tick is then the one that is lost.
    assert "lost" in [plan.status for plan in joint.plans[first : first + 2]]
    assert not any(plan.guaranteed for plan in joint.plans[first:])


def test_the_estimator_learns_from_the_input_that_was_really_applied(graph):
    from sensor_msgs.msg import JointState

    joint = Joint(graph)
    applied = graph.node.create_publisher(JointState, "applied", 10)
    joint.start("estimator", input_topic="applied")
    graph.until(applied.get_subscription_count)
    for step in range(40):
        message = joint.message()
        joint.torque = 3 * math.sin(step / 5) + 2
        message.effort = [joint.torque]
        graph.until(
            lambda: joint.bounds and nanoseconds(joint.bounds[-1]) == joint.time,
            lambda message=message: (joint.publish(), applied.publish(message)),
        )
        joint.move()
    assert width(joint.bounds[-1]) < 0.5
    assert (joint.bounds[-1].parameter_min <= joint.truth).all()
    assert (joint.truth <= joint.bounds[-1].parameter_max).all()


def test_an_angle_that_wraps_keeps_the_bounds_and_commands_no_full_turn(graph, tmp_path):
    joint = Joint(graph)
    joint.start("estimator", "controller", problem=write_wrapping_joint(tmp_path))
    measured = []
    for _ in range(40):
        message = joint.message()
        measured.append(math.remainder(joint.x[0] + 3, math.tau))
        message.position = measured[-1:]
        assert joint.tick(message).state[0] == pytest.approx(joint.x[0] + 3)
        joint.move()
    assert max(measured) > 3 and min(measured) < -3
    assert joint.x[0] == pytest.approx(0.5, abs=0.05)
    graph.until(lambda: joint.bounds and width(joint.bounds[-1]) < 0.9)
    joint.assert_sound()


def test_no_guarantee_is_given_while_the_applied_input_is_not_the_command(graph):
    from sensor_msgs.msg import JointState

    joint = Joint(graph)
    applied = graph.node.create_publisher(JointState, "applied", 10)
    joint.start("controller", input_topic="applied")
    graph.until(applied.get_subscription_count)

    def step(limit):
        plan, message = joint.tick(), joint.message()
        joint.torque = min(joint.torque, limit)
        message.effort = [joint.torque]
        applied.publish(message)
        graph.catch_up("controller")
        joint.move()
        return plan

    assert any(step(12).guaranteed for _ in range(3))
    _, *overridden = [step(0.5) for _ in range(10)]
    assert not any(plan.guaranteed for plan in overridden)
    assert "differs from the last command" in overridden[-1].reason
    assert any(plan.guaranteed for plan in [step(12) for _ in range(10)][1:])
    assert "no applied input was heard" in joint.run(2)[-1].reason
    assert not any("contradict" in plan.reason for plan in joint.plans)
