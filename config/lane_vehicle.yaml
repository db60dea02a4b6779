# A vehicle that keeps a lane at constant speed. The lane is the x axis of the odometry's frame.
/**:
  ros__parameters:
    problem: vehicle
    # From a sample instant to the wheels, with odometry at 50 Hz. Of that, one update of
    # ros2_control at 100 Hz and the transport pass after the command is sent.
    latency: 0.06
    actuation_delay: 0.015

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
