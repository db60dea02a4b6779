# A differential drive beside Nav2. It follows the goals of the action rampc/follow_path, and while
# there is none, filters the commands of Nav2's recoveries. The robot stops if the scans do.
/**:
  ros__parameters:
    problem: turtlebot_lidar

    follow_path: true
    path_speed: 0.18
    # Its type may be Twist or TwistStamped.
    desired_topic: cmd_vel

    # tf gives the lidar's place on the robot.
    scan_topic: scan
    # A cheap lidar such as the LDS-02 is out by 1 cm, and by scan_noise_share of the range.
    scan_noise: 0.01

    state_topic: diff_drive_controller/odom
    state_type: nav_msgs/msg/Odometry
    # ROS would read a bare y as true.
    state_fields: [x, "y", yaw]

    # The wheels must not listen to cmd_vel. For a plain geometry_msgs/msg/Twist, drop "twist." below.
    command_topic: diff_drive_controller/cmd_vel
    command_type: geometry_msgs/msg/TwistStamped
    command_fields: [twist.linear.x, twist.angular.z]
    # The part of the problem's latency that passes after a command is sent. ros2_control writes it
    # at its next update, so at 100 Hz that takes from no time to 10 ms, and the transport.
    actuation_delay: 0.015
    actuation_jitter: 0.015
