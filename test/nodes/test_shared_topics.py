"""Topics with several publishers, and messages with no stamp."""

import signal

from support.robot import Joint, nanoseconds, write_heater


def test_a_state_is_answered_though_other_messages_queue_up_behind_it(graph):
    from sensor_msgs.msg import JointState

    joint = Joint(graph)
    (controller,) = joint.start("controller")
    gripper = graph.node.create_publisher(JointState, "joint_states", 100)
    graph.until(gripper.get_subscription_count)
    joint.run(2)

    def queue_up():
        controller.popen.send_signal(signal.SIGSTOP)
        joint.publish()
        for _ in range(20):
            gripper.publish(JointState(name=["finger"], position=[0.0], velocity=[0.0]))
        controller.popen.send_signal(signal.SIGCONT)

    # Best-effort delivery may lose a whole burst.
    graph.until(lambda: nanoseconds(joint.plans[-1]) == joint.time, queue_up, every=2.0)
    assert "finger" not in controller.log


def test_a_topic_with_only_other_joints_gets_a_warning_that_names_them(graph):
    joint = Joint(graph)
    (controller,) = joint.start("controller", state_fields=["elbow.position", "elbow.velocity"])
    warning = "'elbow' is not among the message's: shoulder"
    graph.until(lambda: warning in controller.log, joint.publish)


def test_states_with_no_stamp_count_as_measured_on_receipt(graph, tmp_path):
    from rampc_ros.msg import Command, Plan, State

    graph.start(
        "controller",
        problem=write_heater(tmp_path),
        autostart=True,
        state_timeout=600,
        estimator_wait=0,
    )
    states = graph.node.create_publisher(State, "state", 1)
    plans, _ = graph.collect(Plan, "plan"), graph.collect(Command, "command")
    started = graph.node.get_clock().now().nanoseconds
    graph.until(lambda: len(plans) >= 3, lambda: states.publish(State(values=[1.0])), every=0.02)
    assert started < nanoseconds(plans[0]) < nanoseconds(plans[1]) < nanoseconds(plans[2])
