# A differential drive that follows each nav_msgs/Path on `path`, and goes to each goal_pose.
# The robot stops if the scans do.
# Give it your robot's problem file, such as one from `rampc new FILE --robot KIND`.
/**:
  ros__parameters:
    path_speed: 0.18
    # Stand still until a path or a goal comes, whatever the problem's setpoint is.
    wait_for_goal: true

    # Without a lidar, set this to "".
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
