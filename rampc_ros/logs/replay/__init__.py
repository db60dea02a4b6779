"""The estimator over a log. Nothing here needs ROS."""
