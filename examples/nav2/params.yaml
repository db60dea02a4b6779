# The wiring of robot.py and navigator.py. config/nav2.yaml explains each line.
/**:
  ros__parameters:
    use_sim_time: true
    autostart: true
    follow_path: true
    path_speed: 0.5
    progress_timeout: 5.0
    desired_topic: cmd_vel
    scan_topic: scan
    scan_noise: 0.005
    state_topic: diff_drive_controller/odom
    state_type: nav_msgs/msg/Odometry
    state_fields: [x, "y", yaw]
    command_topic: diff_drive_controller/cmd_vel
    command_type: geometry_msgs/msg/TwistStamped
    command_fields: [twist.linear.x, twist.angular.z]
    # The simulated servos follow at once. A real base takes longer: see config/nav2.yaml.
    actuation_delay: 0.015
    actuation_jitter: 0.015
