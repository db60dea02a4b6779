# A two-wheeled balancer with an unknown centre of mass and a tilt sensor's offset in its floor.
sample_time: 0.02
horizon: 40
latency: {min: 0.004, max: 0.008}
states:
  place: {min: -1, max: 2, weight: 10, noise: 0.001, unit: m}
  speed: {min: -1.5, max: 1.5, weight: 1, noise: 0.005, unit: m/s}
  tilt: {min: -0.3, max: 0.3, weight: 5, noise: 0.002, unit: rad}
  tilt_rate: {min: -3, max: 3, weight: 0.1, noise: 0.01, unit: rad/s}
inputs:
  push: {min: -8, max: 8, weight: 0.02, initial: 0, unit: m/s^2}
parameters:
  height: {min: 0.25, max: 0.35, unit: m}
  lean: {min: -0.02, max: 0.02, unit: rad}
disturbances:
  bump: {min: -0.1, max: 0.1, unit: m/s^2}
derivatives:
  place: speed
  speed: push + bump
  tilt: tilt_rate
  tilt_rate: (9.81 * sin(tilt + lean) - (push + bump) * cos(tilt + lean)) / height
setpoint: {place: 1}
simulation:
  steps: 170
  initial_state: {place: 0, speed: 0, tilt: 0, tilt_rate: 0}
  true_parameters: {height: 0.33, lean: 0.015}
