"""The parameter files in config/, on robots that speak only their standard messages."""

import math

import numpy as np
from support.robot import MS, Joint, nanoseconds, warm, width

from rampc_ros.core.resources import share_file
from rampc_ros.signals.parameter_files import read_parameters

ON_TEST_CLOCK = {"use_sim_time": True, "autostart": True, "state_timeout": 600, "estimator_wait": 9}


def start_both(graph, name):
    files = [share_file("config/robot.yaml"), share_file(f"config/{name}.yaml")]
    return [graph.start(kind, files=files, **ON_TEST_CLOCK) for kind in ("estimator", "controller")]


def test_no_base_of_a_launch_file_overrules_tf_about_the_lidars_mount():
    # A user's file is laid over these, so it could not take their scan_pose away.
    for name in ("robot", "filter", "path", "nav2"):
        assert "scan_pose" not in read_parameters(share_file(f"config/{name}.yaml"))


def test_the_ros2_control_joint_reaches_its_setpoint_and_learns_from_unstamped_commands(graph):
    from std_msgs.msg import Float64MultiArray

    warm(latency=0.04)
    joint = Joint(graph)
    commands = graph.collect(Float64MultiArray, "effort_controller/commands")
    start_both(graph, "ros2_control_joint")
    graph.until(lambda: joint.bounds)
    joint.run_until(lambda plan: abs(plan.state[0] - 1.57) < 0.025 and width(plan) < 0.5)
    graph.until(lambda: commands and list(commands[-1].data) == [joint.torque])
    assert all(plan.guaranteed for plan in joint.plans[1:])
    joint.assert_sound()


def test_the_vehicle_keeps_its_lane_from_odometry_and_stops_with_the_controller(graph):
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry
    from rosgraph_msgs.msg import Clock
    from visualization_msgs.msg import MarkerArray

    from rampc_ros.msg import Plan

    warm("vehicle", latency={"min": 0.1, "max": 0.22})
    odometry = graph.node.create_publisher(Odometry, "diff_drive_controller/odom", 1)
    clock = graph.node.create_publisher(Clock, "clock", 1)
    commands, plans = (
        graph.collect(TwistStamped, "diff_drive_controller/cmd_vel"),
        graph.collect(Plan, "plan"),
    )
    markers = graph.collect(MarkerArray, "markers")
    _, controller = start_both(graph, "lane_vehicle")
    graph.until(
        lambda: odometry.get_subscription_count() == 2 and graph.node.count_publishers("plan")
    )
    offset, yaw, turn, message = -0.3, 0.0, 0.0, Odometry()
    message.header.frame_id = "odom"

    def publish():
        clock.publish(Clock(clock=message.header.stamp))
        odometry.publish(message)

    for step in range(1, 400):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(step * 200 * MS, 10**9)
        pose = message.pose.pose
        pose.position.y = offset
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        graph.until(lambda: commands and nanoseconds(commands[-1]) == nanoseconds(message), publish)
        twist = commands[-1].twist
        # The wheels follow each command after 0.14 s.
        turns, turn = np.repeat([turn, twist.angular.z], [140, 60]), twist.angular.z
        yaws = yaw + np.cumsum(0.85 * turns + 0.012) / 1000
        offset += 0.2 * twist.linear.x * float(np.sin(yaws).mean())
        yaw = float(yaws[-1])
        assert abs(offset) <= 0.75
        if step > 30 and abs(offset) < 0.015:
            break
    assert abs(offset) < 0.015
    assert plans[-1].guaranteed
    assert plans[-1].parameter_min[0] <= 0.85 <= plans[-1].parameter_max[0]
    assert twist.linear.x == 2
    first_stage = markers[0].markers[1]
    assert (first_stage.header.frame_id, first_stage.pose.position.x) == ("odom", 0)
    assert first_stage.pose.position.y in [y for plan in plans for y in plan.tube_centres[:1]]
    controller.popen.terminate()
    graph.until(lambda: (commands[-1].twist.linear.x, commands[-1].twist.angular.z) == (0, 0))
