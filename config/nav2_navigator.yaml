# Not for our nodes: add these three entries to the bt_navigator section of Nav2's parameter file.
bt_navigator:
  ros__parameters:
    default_nav_to_pose_bt_xml: $(find-pkg-share rampc_ros)/config/nav2_tree.xml
    # In ms. Nav2's 20 are too few for a server in Python to decode a long path.
    default_server_timeout: 200
    default_cancel_timeout: 200
