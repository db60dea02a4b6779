# A steel ball hangs under a magnet whose coil is much faster than the ball.
sample_time: 0.005
horizon: 25
states:
  gap: {min: 0.004, max: 0.016, weight: 1e4, noise: 1e-5, unit: m}
  speed: {min: -0.3, max: 0.3, weight: 1, noise: 0.001, unit: m/s}
  current: {min: 0, max: 2.5, weight: 0, noise: 0.002, unit: A}
inputs:
  voltage: {min: -24, max: 24, weight: 1e-4, unit: V}
parameters:
  strength: {min: 0.9e-3, max: 1.1e-3}
  resistance: {min: 9, max: 11, unit: ohm}
disturbances:
  shake: {min: -0.02, max: 0.02, unit: m/s^2}
derivatives:
  gap: speed
  speed: 9.81 - strength * (current / gap)^2 + shake
  current: (voltage - resistance * current) / 0.02
setpoint: {gap: 0.008}
simulation:
  steps: 80
  initial_state: {gap: 0.011, speed: 0, current: 1.09}
  true_parameters: {strength: 1.06e-3, resistance: 10.7}
