# What the estimator has learned: each parameter lies between its min and its max.

# The bounds hold for the parameters that act from the stamp, a sample instant, on.
std_msgs/Header header
# That sample's number. Only lock-step simulation reads it.
uint64 step
# Identifies the model. Bounds mean nothing under another one.
string model_hash
# Grows with each reset of the estimate. Bounds from an earlier epoch are void.
uint64 epoch

string[] names
float64[] parameter_min
float64[] parameter_max
float64[] parameter_estimate
# Only for the parameter set `ball`: its centre, then its radius.
float64[] ball

# False if this sample contradicted the model. The bounds are then back at the prior.
bool consistent
# True if the bounds rest on samples, so that they may miss the true parameters.
# Keep it here, in what earlier releases sent as padding, so that their bags still play.
bool unproved
# Contradictions since the last reset or the estimator's start.
uint64 contradictions
