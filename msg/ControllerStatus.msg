# How the controller and its task stand after one tick, in codes that a program can act on.

# The stamp, the step and the next five fields are those of the same tick's Plan.
std_msgs/Header header
uint64 step
string model_hash
uint64 epoch
bool guaranteed
string[] state_names
float64[] state

# The code of every reason why the tick is not optimal or not guaranteed, the gravest first.
# Each is the value of a member of rampc_ros.Reason.
string[] reason_codes

# "idle", "running", "arrived" or "blocked".
string task
# The distance left along a path, in m. NaN if the task is not a path.
float64 remaining
