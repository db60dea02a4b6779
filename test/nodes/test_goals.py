"""Trajectories on the ``reference`` topic, followed by a joint on the test's clock."""

import numpy as np
from support.robot import Joint, nanoseconds


def test_a_joint_follows_a_sparse_trajectory_and_stops_when_it_is_withdrawn(graph):
    from builtin_interfaces.msg import Duration
    from std_srvs.srv import Trigger
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    from rampc_ros.msg import ControllerStatus

    joint, tasks = Joint(graph), []
    graph.node.create_subscription(
        ControllerStatus, "controller_status", lambda status: tasks.append(status.task), 100
    )
    references = graph.node.create_publisher(JointTrajectory, "reference", 1)
    _, controller = joint.start("estimator", "controller")
    graph.until(references.get_subscription_count)
    joint.run(40)
    points = [
        JointTrajectoryPoint(positions=[q], velocities=[0.0], time_from_start=Duration(sec=seconds))
        for q, seconds in ((1.5, 0), (0.5, 2))
    ]
    message = JointTrajectory(joint_names=["shoulder"], points=points)
    start = joint.time + 10**9
    message.header.stamp = joint.message(start).header.stamp
    references.publish(message)
    joint.run(30)
    plans = joint.run(40)
    shares = np.clip([(nanoseconds(plan) - start) / 2e9 for plan in plans], 0, 1)
    cubic = 1.5 - (3 * shares**2 - 2 * shares**3)
    assert abs(np.array([plan.state[0] for plan in plans]) - cubic).max() < 0.02
    assert all(plan.guaranteed for plan in plans)
    stop = graph.node.create_client(Trigger, "controller/stop")
    graph.until(stop.service_is_ready)
    points[0].positions, points[1].positions = [0.5], [1.9]
    points[1].time_from_start = Duration(sec=20)
    for withdraw in (
        lambda: references.publish(JointTrajectory()),
        lambda: references.publish(JointTrajectory(joint_names=["shoulder"], points=points[::-1])),
        lambda: stop.call_async(Trigger.Request()),
    ):
        references.publish(JointTrajectory(joint_names=["shoulder"], points=points))
        graph.until(lambda: joint.run(1) and tasks[-1] == "running")
        withdraw()
        graph.until(lambda: joint.run(1) and tasks[-1] == "idle")
        resting = [plan.state[0] for plan in joint.run(30)[15:]]
        assert np.ptp(resting) < 0.01 and tasks[-1] == "idle"
    assert "Refused a message on reference" in controller.log
    joint.assert_sound()


def test_after_a_contradiction_only_a_new_target_moves_the_joint(graph):
    joint = Joint(graph)
    _, controller = joint.start("estimator", "controller")
    joint.aim(0.6)
    joint.run_until(lambda plan: plan.parameter_min[0] > 6 and abs(plan.state[1]) < 0.05)
    joint.truth[0] = 5.0
    joint.run_until(lambda plan: plan.status == "lost")
    joint.aim(0.6)
    graph.until(lambda: joint.run(1) and "Ignored a repeated target" in controller.log)
    assert "needs a reset or a new target" in joint.run(70)[-1].reason
    joint.aim(1.4)
    joint.run_until(lambda plan: plan.state[0] > 1.3)
