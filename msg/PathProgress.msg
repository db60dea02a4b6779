# From the controller to the FollowPath server: how the last PathGoal stands.

# Whether the controller is active.
bool active
# The run and the goal that the controller has last taken up or refused.
uint64 task
uint64 goal

# Whether that goal has ended, and if so, its error code in nav2_msgs/FollowPath. 0 is success.
bool ended
uint16 error_code
string error_msg

# The distance left along the path in m, and the speed in m/s.
float64 remaining
float64 speed
