"""Trajectories on the ``reference`` topic, followed by a joint on the test's clock."""

import numpy as np
from support.robot import Joint, nanoseconds


def test_a_joint_follows_a_sparse_trajectory_and_a_bad_one_changes_nothing(graph):
    from builtin_interfaces.msg import Duration
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    joint = Joint(graph)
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
    references.publish(JointTrajectory(joint_names=["shoulder"], points=points[::-1]))
    graph.until(lambda: "Refused a message on reference" in controller.log)
    plans = joint.run(40)
    shares = np.clip([(nanoseconds(plan) - start) / 2e9 for plan in plans], 0, 1)
    cubic = 1.5 - (3 * shares**2 - 2 * shares**3)
    assert abs(np.array([plan.state[0] for plan in plans]) - cubic).max() < 0.02
    assert all(plan.guaranteed for plan in plans)
    joint.assert_sound()
