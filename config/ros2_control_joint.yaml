# One joint under ros2_control: joint_state_broadcaster and a forward_command_controller on the
# effort interface. That controller holds its last command for ever, so the hardware interface or
# the drive needs a command time-out of its own.
/**:
  ros__parameters:
    problem: joint
    # From a sample instant to the torque taking effect, with ros2_control at its usual 100 Hz. That
    # allows for the solver, and for a joint state that comes one update late.
    latency: 0.04
    # ros2_control writes a command at its next update. This is one update, and the transport.
    actuation_delay: 0.012

    state_topic: joint_states
    state_type: sensor_msgs/msg/JointState
    state_fields: [shoulder.position, shoulder.velocity]

    command_topic: effort_controller/commands
    command_type: std_msgs/msg/Float64MultiArray

    # With no torque the arm swings down. Choose what is safe for yours.
    safe_input: [0.0]
