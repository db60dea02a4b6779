# Nomoto's steering model with a Mariner-class ship's numbers from Fossen (2011), quoted from memory.
# Units are seconds and degrees. The limits, the noise and the priors are invented.
sample_time: 2
horizon: 40
latency: 0.2
states:
  heading: {min: -180, max: 180, weight: 1, noise: 0.1}
  turn: {min: -1, max: 1, weight: 10, noise: 0.01}
inputs:
  rudder: {min: -35, max: 35, weight: 0.01, max_rate: 2.5, safe: 0}
parameters:
  K: {min: 0.15, max: 0.22}
  T: {min: 90, max: 125}
disturbances:
  waves: {min: -1, max: 1}
derivatives:
  heading: turn
  turn: (K * (rudder + waves) - turn) / T
setpoint: {heading: 60}
simulation:
  steps: 120
  initial_state: {heading: 0, turn: 0}
  true_parameters: {K: 0.185, T: 107.3}
