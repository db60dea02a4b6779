# What the controller did on one tick, and what it can promise.

# A new plan passed the feasibility check.
string OPTIMAL="optimal"
# The shifted previous plan passed it, and nothing better did in time.
string FALLBACK="fallback"
# No plan passes, the data contradict the model, or control has stopped.
string LOST="lost"

# The stamp is the sample instant.
std_msgs/Header header
# The sample's number, counted by the controller; in lock-step simulation, by the plant.
uint64 step
# As in ParameterBounds.
string model_hash
uint64 epoch

string status
# Why the status is not optimal or the timing was not kept. Otherwise empty.
string reason
# True only with a proved, recursively feasible design, a checked plan and the timing kept,
# and with no other objection. The same tick's Tube has the reason's code.
bool guaranteed
# False if a sample was missed, or the state or the command came late.
bool on_time
# True if this is no tick: control has stopped, and the input is the safe input.
bool stopped

# The state that the plan starts from, unwrapped and taken back to the sample instant.
# A state that is not measured has its estimate.
string[] state_names
float64[] state
string[] setpoint_names
float64[] setpoint
# The input that went out.
string[] input_names
float64[] input
# The bounds that the plan was made for.
string[] parameter_names
float64[] parameter_min
float64[] parameter_max
float64[] parameter_estimate

# One row of states for each radius, row after row. Empty when the status is lost.
# While this plan is followed, the state k samples on is within tube_radii[k] of row k, in the
# design's P-norm. So row 1 always holds, and row k only if the ticks in between are fallbacks.
float64[] tube_centres
float64[] tube_radii
float64 cost

# Seconds of work from taking up the state to having the plan.
float64 tick_seconds
# Seconds from the sample instant to sending the command.
float64 command_delay
# Totals since the node was configured: ticks whose solve or command came too late,
# and sample instants that had no state within the latency.
uint64 missed_deadlines
uint64 missed_samples
