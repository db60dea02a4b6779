"""From messages of any type to vectors, samples and transitions, without importing ROS."""
