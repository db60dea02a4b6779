# The safety filter between cmd_vel and the wheels of a differential drive, with a lidar.
# A safe command passes unchanged. The robot stops if the commands or the scans do.
# Give it your robot's problem file, such as one from `rampc new FILE --robot KIND`.
/**:
  ros__parameters:
    desired_topic: cmd_vel
    # Nav2 sends geometry_msgs/msg/Twist up to Jazzy, unless enable_stamped_cmd_vel is true.
    desired_type: geometry_msgs/msg/TwistStamped

    scan_topic: scan
    # tf gives the lidar's place on the robot. If it does not, give the lidar's x, y and yaw here.
    # scan_pose: [-0.03, 0.0, 0.0]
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
    # In the logs of two real TurtleBot3 robots, the wheels follow a command 0.1 to 0.18 s after it
    # is sent. `rampc fit` measures yours. A faster robot needs its own numbers as much as a slower one.
    actuation_delay: 0.18
    actuation_jitter: 0.08
