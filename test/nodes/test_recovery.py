"""Nodes that die, return, are reset, or hear bounds that they must not use."""

import copy

import pytest
from support.robot import PERIOD, Joint, nanoseconds, width

from rampc_ros import Reason


def test_control_goes_on_while_the_estimator_is_killed_and_restarted(graph):
    joint = Joint(graph)
    estimator, _ = joint.start("estimator", "controller")
    health = graph.diagnostics()
    joint.run_until(lambda plan: width(plan) < 0.9)
    estimator.kill()
    alone = joint.run(25)
    assert width(alone[-1]) == width(alone[3]) < 0.9
    assert graph.until(lambda: (s := health("controller", "WARN")) and "No bounds" in s.message)

    joint.start("estimator")
    for target in (0.2, 1.5, 0.2, 1.5):
        joint.aim(target)
        rejoined = joint.run(30)
    assert width(rejoined[-1]) < width(alone[-1])
    widths = [width(plan) for plan in joint.plans]
    assert widths == sorted(widths, reverse=True)
    assert not [(plan.step, plan.reason) for plan in joint.plans[1:] if not plan.guaranteed]
    joint.assert_sound()


def test_a_restarted_controller_takes_up_the_bounds_and_gives_the_estimator_its_new_grid(graph):
    joint = Joint(graph)
    _, controller = joint.start("estimator", "controller")
    joint.aim(0.3)
    learned = width(joint.run_until(lambda plan: width(plan) < 0.9 and abs(plan.state[1]) < 0.01))
    controller.kill()
    joint.move(PERIOD // 3)
    joint.start("controller")
    joint.run_until(lambda plan: width(plan) <= learned)
    joint.run_until(lambda plan: width(plan) < learned / 2)
    assert (nanoseconds(joint.bounds[-1]) - nanoseconds(joint.plans[-1])) % PERIOD == 0
    joint.assert_sound()


@pytest.mark.parametrize("node", ["estimator", "controller"])
def test_either_nodes_reset_service_lets_both_learn_a_new_payload(graph, node):
    from std_srvs.srv import Trigger

    joint = Joint(graph)
    joint.start("estimator", "controller")
    joint.aim(0.6)
    joint.run_until(lambda plan: plan.parameter_min[0] > 6 and abs(plan.state[1]) < 0.05)
    joint.truth[0] = 5.0
    joint.run_until(lambda plan: plan.status == "lost")
    assert not any(plan.guaranteed for plan in joint.run(20))

    assert graph.call(Trigger, f"{node}/reset_estimate").success
    plan = joint.run_until(lambda plan: plan.guaranteed and plan.parameter_max[0] < 7)
    assert plan.parameter_min[0] <= 5 <= plan.parameter_max[0]
    assert plan.epoch == joint.bounds[-1].epoch > 0
    assert joint.bounds[-1].contradictions == 0
    assert dict(zip(plan.setpoint_names, plan.setpoint, strict=True)) == {"q": 0.6}


def test_bounds_for_another_model_or_from_before_a_reset_are_refused(graph):
    from std_srvs.srv import Trigger

    from rampc_ros.msg import ParameterBounds
    from rampc_ros.nodes import qos

    joint = Joint(graph)
    joint.start("controller")
    health = graph.diagnostics()
    publisher = graph.node.create_publisher(ParameterBounds, "parameter_bounds", qos.LATCHED)
    first = joint.run(1)[0]
    good = ParameterBounds(
        header=first.header,
        model_hash=first.model_hash,
        names=first.parameter_names,
        parameter_min=[7.08, 0.35],
        parameter_max=[7.8, 0.65],
        parameter_estimate=[7.4, 0.5],
        consistent=True,
    )

    def assert_refused(message, cause):
        publisher.publish(message)
        graph.until(
            lambda: (status := health("controller", "WARN")) and cause in status.message,
            lambda: publisher.publish(message),
        )
        assert width(joint.run(1)[0]) == pytest.approx(1)

    for field, value, cause in (
        ("model_hash", "0" * 64, "another model"),
        ("parameter_min", [float("nan"), 0.35], "must be finite"),
    ):
        bad = copy.deepcopy(good)
        setattr(bad, field, value)
        assert_refused(bad, cause)
    publisher.publish(good)
    assert width(joint.run_until(lambda plan: width(plan) < 0.9)) == pytest.approx(0.2)
    graph.call(Trigger, "controller/reset_estimate")
    assert_refused(good, "before the last reset")
    joint.bounds.clear()
    joint.assert_sound()


def test_a_contradiction_outlives_the_controller_and_a_reset_reaches_an_inactive_node(graph):
    from std_srvs.srv import Trigger

    from rampc_ros.msg import Tube

    joint, tubes = Joint(graph), graph.collect(Tube, "tube")
    _, controller = joint.start("estimator", "controller")
    joint.run_until(lambda plan: plan.guaranteed)
    # Only the controller sees the kick.
    assert graph.transition("estimator", "deactivate")
    joint.run_until(lambda plan: plan.guaranteed)
    joint.x[1] -= 1
    assert joint.run(1)[0].status == "lost"
    graph.until(lambda: joint.bounds[-1].contradictions)
    controller.kill()
    joint.start("controller", estimator_wait=60)
    assert not any(plan.guaranteed for plan in joint.run(5))
    graph.until(lambda: tubes[-1].reason_code == Reason.CONTRADICTED, lambda: joint.run(1))

    assert graph.call(Trigger, "estimator/reset_estimate").success
    epoch = joint.run_until(lambda plan: plan.guaranteed).epoch
    assert graph.transition("controller", "deactivate")
    assert graph.call(Trigger, "controller/reset_estimate").success
    assert graph.until(lambda: joint.bounds[-1].epoch > epoch > 0)


def test_another_source_of_commands_withholds_the_guarantee_while_it_sends(graph):
    from rampc_ros.msg import Tube

    joint, tubes = Joint(graph), graph.collect(Tube, "tube")
    joint.start("controller")
    joint.run_until(lambda plan: plan.guaranteed)
    rival, command = (
        graph.node.create_publisher(type(joint.message()), "efforts", 1),
        joint.message(),
    )
    command.effort = [1.0]
    graph.until(
        lambda: "sends commands" in joint.plans[-1].reason,
        lambda: (rival.publish(command), joint.run(1)),
    )
    assert not joint.plans[-1].guaranteed
    graph.until(lambda: tubes[-1].reason_code == Reason.SECOND_CONTROLLER)
    graph.until(lambda: joint.plans[-1].guaranteed, lambda: joint.run(1))


def test_bounds_that_are_not_proved_are_not_used(graph):
    from rampc_ros.msg import ParameterBounds
    from rampc_ros.nodes import qos

    joint, health = Joint(graph), graph.diagnostics()
    joint.start("controller")
    first = joint.run(1)[0]
    bounds = ParameterBounds(header=first.header, model_hash=first.model_hash, consistent=True)
    bounds.names, bounds.parameter_estimate, bounds.unproved = (
        first.parameter_names,
        [7.4, 0.5],
        True,
    )
    bounds.parameter_min, bounds.parameter_max = [7.08, 0.35], [7.8, 0.65]
    publisher = graph.node.create_publisher(ParameterBounds, "parameter_bounds", qos.LATCHED)
    publisher.publish(bounds)
    graph.until(lambda: (status := health("controller", "WARN")) and "not proved" in status.message)
    plan = joint.run_until(lambda plan: plan.guaranteed)
    assert width(plan) == pytest.approx(1)
