# A spindle runs up to speed while its angle runs on, and its load wanders. It plans a sample ahead.
sample_time: 0.02
horizon: 15
plan_ahead: true
latency: 0.002
states:
  angle: {weight: 0, angle: true, noise: 0.001, unit: rad}
  speed: {min: -1e6, max: 120, weight: 1, noise: 0.2, unit: rad/s}
inputs:
  current: {min: -8, max: 8, weight: 0.1, safe: 0, unit: A}
parameters:
  inertia: {min: 0.004, max: 0.006, unit: kg m^2}
  load: {min: 0.1, max: 0.4, drift: 0.002, unit: N m}
derivatives:
  angle: speed
  speed: (0.15 * max(min(current, 7), -7) - load * tanh(speed / 5) - 0.001 * speed) / inertia
setpoint: {speed: 100}
simulation:
  steps: 100
  initial_state: {angle: 0, speed: 0}
  true_parameters: {inertia: 0.0055, load: 0.3}
