"""The controller against the clock. Nothing here needs ROS."""
