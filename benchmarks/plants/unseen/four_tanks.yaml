# Johansson's quadruple tank (2000) at its minimum-phase setting, quoted from memory. Units are cm, s and V.
# Only the lower tanks have sensors. The noise, the latency and the priors are invented.
sample_time: 3
horizon: 30
latency: 0.1
states:
  h1: {min: 1, max: 20, weight: 1, noise: 0.05}
  h2: {min: 1, max: 20, weight: 1, noise: 0.05}
  h3: {min: 0.2, max: 20, weight: 0, measured: false, initial: {min: 1.4, max: 1.9}}
  h4: {min: 0.2, max: 20, weight: 0, measured: false, initial: {min: 1.2, max: 1.6}}
inputs:
  v1: {min: 0, max: 10, weight: 0.01, initial: 3}
  v2: {min: 0, max: 10, weight: 0.01, initial: 3}
parameters:
  k1: {min: 3.1, max: 3.5}
  k2: {min: 3.1, max: 3.5}
disturbances:
  leak1: {min: -0.1, max: 0.1}
  leak2: {min: -0.1, max: 0.1}
definitions:
  q1: 0.071 * sqrt(1962 * h1)
  q2: 0.057 * sqrt(1962 * h2)
  q3: 0.071 * sqrt(1962 * h3)
  q4: 0.057 * sqrt(1962 * h4)
derivatives:
  h1: (q3 - q1 + 0.7 * k1 * v1 + leak1) / 28
  h2: (q4 - q2 + 0.6 * k2 * v2 + leak2) / 32
  h3: (0.4 * k2 * v2 - q3) / 28
  h4: (0.3 * k1 * v1 - q4) / 32
setpoint: {h1: 16, h2: 15}
simulation:
  steps: 100
  initial_state: {h1: 12.4, h2: 12.7, h3: 1.8, h4: 1.4}
  true_parameters: {k1: 3.33, k2: 3.35}
