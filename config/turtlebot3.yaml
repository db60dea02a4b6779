# A TurtleBot3 under its own driver, for examples/differential_drive/rover.yaml or the file of
# `rampc new FILE --robot differential_drive`. The driver listens to cmd_vel, so a filter needs
# another desired_topic.
/**:
  ros__parameters:
    state_topic: odom
    state_type: nav_msgs/msg/Odometry
    # ROS would read a bare y as true.
    state_fields: [x, "y", yaw]

    # If your driver takes a geometry_msgs/msg/TwistStamped, put "twist." before each field.
    command_topic: cmd_vel
    command_type: geometry_msgs/msg/Twist
    command_fields: [linear.x, angular.z]
    # In the logs of two real robots, the wheels follow a command after 0.1 to 0.18 s.
    actuation_delay: 0.18
    actuation_jitter: 0.08

    # ROBOTIS gives the error of the LDS-02 as 1 cm up to 0.3 m, and 3 % of the range up to 6 m.
    scan_noise: 0.01
    scan_noise_share: 0.03
