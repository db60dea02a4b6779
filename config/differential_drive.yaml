# A differential drive under ros2_control's diff_drive_controller. It goes to the problem's setpoint,
# and then to each goal_pose. filter.yaml and path.yaml give it other jobs.
/**:
  ros__parameters:
    problem: turtlebot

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
