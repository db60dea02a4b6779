# A differential drive that follows each nav_msgs/Path on `path`, and goes to each goal_pose.
# Both must be in the odometry's frame. The robot stops if the scans do.
/**:
  ros__parameters:
    problem: turtlebot_lidar

    path_speed: 0.18
    # Stand still until a path or a goal comes, whatever the problem's setpoint is.
    wait_for_goal: true

    # Without a lidar, leave these out.
    scan_topic: scan
    scan_pose: [-0.03, 0.0, 0.0]
    # A cheap lidar such as the LDS-02 is out by 1 cm, and by scan_noise_share of the range.
    scan_noise: 0.01

    state_topic: diff_drive_controller/odom
    state_type: nav_msgs/msg/Odometry
    # ROS would read a bare y as true.
    state_fields: [x, "y", yaw]

    # For a plain geometry_msgs/msg/Twist, drop "twist." below.
    command_topic: diff_drive_controller/cmd_vel
    command_type: geometry_msgs/msg/TwistStamped
    command_fields: [twist.linear.x, twist.angular.z]
    # The part of the problem's latency that passes after a command is sent. ros2_control writes it
    # at its next update, so at 100 Hz that takes from no time to 10 ms, and the transport.
    # Add the time that your motors take to follow, which `rampc fit` measures. See turtlebot3.yaml.
    actuation_delay: 0.015
    actuation_jitter: 0.015
