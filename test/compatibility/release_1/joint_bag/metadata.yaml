rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 1450000004
  files:
  - duration:
      nanoseconds: 1450000004
    message_count: 150
    path: joint_bag.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 150
  relative_file_paths:
  - joint_bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 30
    topic_metadata:
      name: /state
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/State
      type_description_hash: 
        RIHS01_6a77ee59d1718fda53ee28cb62eec2f93ba004972b63371ded5e4112e5826bc6
  - message_count: 30
    topic_metadata:
      name: /parameter_bounds
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/ParameterBounds
      type_description_hash: 
        RIHS01_4798884375f8a75bf2fd4fdd48d0bff71af584c6b2a4a69006371e10b2f198e6
  - message_count: 30
    topic_metadata:
      name: /command
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/Command
      type_description_hash: 
        RIHS01_375d6ee0d7e3ae4a7654786be7357141400f4a2ff94c98e34c220b3d835f8d9e
  - message_count: 30
    topic_metadata:
      name: /plan
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/Plan
      type_description_hash: 
        RIHS01_c9ce8e351a77828d9092b793efaa37ffa926b074c9803b4831a6b1f91788284f
  - message_count: 30
    topic_metadata:
      name: /truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: rampc_ros/msg/Truth
      type_description_hash: 
        RIHS01_7415fca0d992c3c325f1adf8efab86fd91e6a7af71a5c335793053837c49c190
  version: 8
