# A differential drive under ros2_control's diff_drive_controller. It goes to the problem's setpoint,
# and then to each goal_pose. filter.yaml and path.yaml give it other jobs.
# Give it your robot's problem file, such as one from `rampc new FILE --robot KIND`.
/**:
  ros__parameters:
    state_topic: diff_drive_controller/odom
    state_type: nav_msgs/msg/Odometry
    # ROS would read a bare y as true.
    state_fields: [x, "y", yaw]

    # For a plain geometry_msgs/msg/Twist, drop "twist." below.
    command_topic: diff_drive_controller/cmd_vel
    command_type: geometry_msgs/msg/TwistStamped
    command_fields: [twist.linear.x, twist.angular.z]
    # In the logs of two real TurtleBot3 robots, the wheels follow a command 0.1 to 0.18 s after it
    # is sent. `rampc fit` measures yours. A faster robot needs its own numbers as much as a slower one.
    actuation_delay: 0.18
    actuation_jitter: 0.08
