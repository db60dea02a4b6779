rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 3271424148
  files:
  - duration:
      nanoseconds: 3271424148
    message_count: 84
    path: heater_bag.mcap
    starting_time:
      nanoseconds_since_epoch: 1798701660249042135
  message_count: 84
  relative_file_paths:
  - heater_bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1798701660249042135
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 14
    topic_metadata:
      name: /rampc_491b9800b8c2/state
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/State
      type_description_hash: 
        RIHS01_6a77ee59d1718fda53ee28cb62eec2f93ba004972b63371ded5e4112e5826bc6
  - message_count: 14
    topic_metadata:
      name: /rampc_491b9800b8c2/command
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/Command
      type_description_hash: 
        RIHS01_375d6ee0d7e3ae4a7654786be7357141400f4a2ff94c98e34c220b3d835f8d9e
  - message_count: 14
    topic_metadata:
      name: /rampc_491b9800b8c2/applied_input
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/Command
      type_description_hash: 
        RIHS01_375d6ee0d7e3ae4a7654786be7357141400f4a2ff94c98e34c220b3d835f8d9e
  - message_count: 14
    topic_metadata:
      name: /rampc_491b9800b8c2/plan
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/Plan
      type_description_hash: 
        RIHS01_c9ce8e351a77828d9092b793efaa37ffa926b074c9803b4831a6b1f91788284f
  - message_count: 14
    topic_metadata:
      name: /rampc_491b9800b8c2/tube
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/Tube
      type_description_hash: 
        RIHS01_f944a4d9ab13bc63ba7ebae4330aa163759f548d82a8e2d7b56816fc56d71da6
  - message_count: 14
    topic_metadata:
      name: /rampc_491b9800b8c2/parameter_bounds
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/ParameterBounds
      type_description_hash: 
        RIHS01_4798884375f8a75bf2fd4fdd48d0bff71af584c6b2a4a69006371e10b2f198e6
  version: 8
