# A cart on a rail, with an unknown mass and unknown friction. It works as it stands:
#     rampc design FILE
#     rampc simulate FILE --report report.html
#     rampc run FILE
# Replace the cart with your own plant, one section at a time.
name: NAME
sample_time: 0.1    # seconds
horizon: 15         # samples planned ahead

# The limits hold at every sample. A weight prices the squared distance from the target.
# Leave out `min` or `max` for no limit on that side. A state may also have:
#   noise: 0.001       a bound on its measurement error
#   angle: true        it is measured only up to whole turns
#   measured: false    it is estimated, starting within `initial: {min: -0.1, max: 0.1}`
states:
  position: {min: -1, max: 1, weight: 10, unit: m}
  velocity: {min: -1, max: 1, weight: 0.5, unit: m/s}

# `safe` is sent to a robot when control stops. It carries no guarantee. An input may also have:
#   max_rate: 50       the largest change of the command per second
#   rate_weight: 0.01  a price on that change
#   initial: 0         what acts until the first command does, if that is not `safe`
inputs:
  force: {min: -10, max: 10, weight: 0.01, unit: N, safe: 0}

# Unknown constants. The truth must lie within these bounds, which narrow as the plant moves.
# They may stand anywhere in the equations.
# A parameter may add `drift`: its largest change per sample, or .inf.
parameters:
  inverse_mass: {min: 0.45, max: 0.55, unit: 1/kg}
  damping: {min: 0.2, max: 0.6, unit: 1/s}

# Whatever else acts on the plant. It may vary at will within these bounds.
disturbances:
  push: {min: -0.03, max: 0.03, unit: m/s^2}

constants:
  gravity: 9.81
  slope: 0.02

definitions:
  downhill: gravity * sin(slope)

# One time derivative for each state. For discrete time, write `next_state` instead.
derivatives:
  position: velocity
  velocity: inverse_mass * force - damping * velocity - downhill + push

# Further limits on states and inputs:
# constraints:
#   - position + 0.2 * velocity <= 0.95

# Expressions in the states, which a setpoint or a reference may name too:
# outputs:
#   lookahead: {value: position + 0.5 * velocity, weight: 1, unit: m}

setpoint: {position: 0.5}

# In place of the setpoint, a target may move with the time t, in seconds:
# reference: {position: 0.5 * sin(0.5 * t)}

# A robot that moves in two or three states can keep clear of obstacles given at run time:
# obstacles: {position: [x, y], clearance: 0.12}

# A robot needs this: the most seconds from a sample instant to its command taking effect.
# If you know the least too, write {min: 0.11, max: 0.12}. That range may lie beyond one sample.
# latency: 0.002

# The kind of tube is chosen for you. `none` runs without one, and guarantees nothing.
# design: {tube: auto}

# Only the simulator reads this section.
simulation:
  steps: 100
  initial_state: {position: -0.5, velocity: 0}
  true_parameters: {inverse_mass: 0.47, damping: 0.5}
  setpoint_changes:
    50: {position: -0.2}
