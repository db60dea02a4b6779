# A vehicle that keeps a lane at constant speed. The lane is the x axis of the odometry's frame.
/**:
  ros__parameters:
    problem: vehicle
    # From a sample instant until the wheels follow. As on a real TurtleBot3, 0.1 to 0.18 s of that
    # pass after the command is sent. `rampc fit` measures yours.
    latency: {min: 0.1, max: 0.22}
    actuation_delay: 0.18
    actuation_jitter: 0.08

    state_topic: diff_drive_controller/odom
    state_type: nav_msgs/msg/Odometry
    # Odometry's twist is in the body frame: twist.twist.linear.y is side slip, not the rate of the
    # offset. The model gets that rate from the speed and the heading.
    state_fields: [pose.pose.position.y, pose.pose.orientation.yaw]

    # For diff_drive_controller. For a plain geometry_msgs/msg/Twist, drop "twist." below.
    command_topic: diff_drive_controller/cmd_vel
    command_type: geometry_msgs/msg/TwistStamped
    # The speed must be the problem's constant `speed`.
    command_fields: [twist.angular.z, twist.linear.x=2.0]

    safe_input: [0.0]
    safe_constants: [twist.linear.x=0.0]
