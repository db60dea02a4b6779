std_msgs/Header header
# Whether the limit is a percentage of the robot's speed. Otherwise it is in m/s.
bool percentage
# 0 lifts the limit.
float64 speed_limit
