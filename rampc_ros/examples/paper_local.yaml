# The plant of paper_constant_gain with seven times the disturbance. The fixed terminal set does
# not exist for it, but the linear program of the paper's appendix is feasible.
name: paper_local
sample_time: 0.05
horizon: 12
states:
  x1: {min: -0.1, max: 0.1, weight: 0.1}
  x2: {min: -0.1, max: 0.1, weight: 0.1}
inputs:
  u: {min: -1, max: 1, weight: 1}
parameters:
  theta1: {min: 1.0, max: 1.02}
  theta2: {min: 0.98, max: 1.0}
disturbances:
  d1: {min: -3.5e-4, max: 3.5e-4}
  d2: {min: -3.5e-4, max: 3.5e-4}
constants:
  T0: 0.05
next_state:
  x1: x1 + T0 * (0.5 * (1 + x1) * u - x2 * theta1) + d1
  x2: x2 + T0 * (0.5 * (1 - 4 * x2) * u + x1 * theta2) + d2
setpoint: {x1: 0, x2: 0}
design: {tube: vertex, terminal: local, feedback: constant}
estimator: {set: hypercube, window: 10}
solver: {mode: converged}
simulation:
  steps: 50
  initial_state: {x1: 0.08, x2: 0.08}
  true_parameters: {theta1: 1, theta2: 1}
