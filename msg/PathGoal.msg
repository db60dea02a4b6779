# From the FollowPath server to the controller: the path to follow, or only a heartbeat.

# The frame is the path's.
std_msgs/Header header
# Names one run of goals, each of which pre-empts the last. It is 0 while no goal is active.
uint64 task
# Counts the goals.
uint64 goal

# The path's poses, in m and rad. A heartbeat leaves them out. A yaw that is not stated is NaN.
float64[] x
float64[] y
float64[] yaw
