# The single link with an elastic joint of Ghorbel, Hung and Spong (1989), quoted from memory.
# The limits, the noise, the latency and the priors are invented.
sample_time: 0.01
horizon: 40
latency: 0.001
states:
  link: {min: -2, max: 2, weight: 10, noise: 0.0005}
  link_rate: {min: -8, max: 8, weight: 0.05, noise: 0.02}
  motor: {min: -2.5, max: 2.5, weight: 0, noise: 0.0005}
  motor_rate: {min: -15, max: 15, weight: 0.01, noise: 0.02}
inputs:
  torque: {min: -3, max: 3, weight: 0.01, safe: 0}
parameters:
  weight: {min: 0.7, max: 0.9}
  stiffness: {min: 28, max: 34}
disturbances:
  cogging: {min: -0.01, max: 0.01}
derivatives:
  link: link_rate
  link_rate: (stiffness * (motor - link) - weight * sin(link)) / 0.031
  motor: motor_rate
  motor_rate: (torque + cogging - 0.007 * motor_rate - stiffness * (motor - link)) / 0.004
setpoint: {link: 1.2}
simulation:
  steps: 150
  initial_state: {link: 0, link_rate: 0, motor: 0, motor_rate: 0}
  true_parameters: {weight: 0.8, stiffness: 31}
