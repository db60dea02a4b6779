# The predicted tube of one tick as bounds on each state, and why that tick is as it is.

# The stamp and the step are those of the same tick's Plan.
std_msgs/Header header
uint64 step
string model_hash

# As in Plan.
bool guaranteed
# The value of a member of rampc_ros.Reason.
string reason_code

string[] state_names
# Every state at the sample instant, measured or not, and the bounds that hold it.
float64[] state_estimate
float64[] state_min
float64[] state_max

# One row of states for each stage, row after row. Empty when the status is lost.
# While this plan is followed, the state k samples on lies between the two rows k.
float64[] tube_min
float64[] tube_max
