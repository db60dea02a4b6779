# A gantry crane sets down a load whose rope is of uncertain length. The target is the load's place.
sample_time: 0.1
horizon: 30
latency: {min: 0.1, max: 0.12}
states:
  trolley: {min: -0.5, max: 5, weight: 0, noise: 0.002, unit: m}
  speed: {min: -1, max: 1, weight: 0.1, noise: 0.005, unit: m/s}
  swing: {min: -0.15, max: 0.15, weight: 5, noise: 0.001, unit: rad}
  swing_rate: {weight: 1, noise: 0.004, unit: rad/s}
inputs:
  acceleration: {min: -1, max: 1, weight: 0.05, max_rate: 4, rate_weight: 0.2, safe: 0}
parameters:
  rope: {min: 1.6, max: 2.4, unit: m}
disturbances:
  wind: {min: -0.02, max: 0.02, unit: m/s^2}
derivatives:
  trolley: speed
  speed: acceleration
  swing: swing_rate
  swing_rate: (wind - 9.81 * sin(swing) - acceleration * cos(swing)) / rope - 0.02 * swing_rate
outputs:
  load: {value: trolley + 2 * sin(swing), weight: 1, unit: m}
setpoint: {load: 4}
simulation:
  steps: 110
  initial_state: {trolley: 0, speed: 0, swing: 0, swing_rate: 0}
  true_parameters: {rope: 2.3}
