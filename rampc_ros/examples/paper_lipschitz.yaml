# The method that the paper compares itself with, on the paper's plant: a round tube with no
# feedback, and a ball of parameters. It is not recursively feasible, so it carries no guarantee.
name: paper_lipschitz
sample_time: 0.05
horizon: 12
states:
  x1: {min: -0.1, max: 0.1, weight: 0.1}
  x2: {min: -0.1, max: 0.1, weight: 0.1}
inputs:
  u: {min: -2, max: 2, weight: 1}
parameters:
  theta1: {min: 1.0, max: 1.02}
  theta2: {min: 0.98, max: 1.0}
disturbances:
  d1: {min: -5.0e-5, max: 5.0e-5}
  d2: {min: -5.0e-5, max: 5.0e-5}
constants:
  T0: 0.05
next_state:
  x1: x1 + T0 * (0.5 * (1 + x1) * u - x2 * theta1 + d1)
  x2: x2 + T0 * (0.5 * (1 - 4 * x2) * u + x1 * theta2 + d2)
setpoint: {x1: 0, x2: 0}
design: {tube: lipschitz, terminal: invariant}
estimator: {set: ball}
solver: {mode: converged}
simulation:
  steps: 50
  initial_state: {x1: 0.08, x2: 0.08}
  true_parameters: {theta1: 1, theta2: 1}
