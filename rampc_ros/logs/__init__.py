"""Reading and writing CSV files and bags. Nothing here needs ROS."""
