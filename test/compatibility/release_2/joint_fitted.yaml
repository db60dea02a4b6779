# fit: Fitted by 'rampc fit' to joint.csv.
# fit: For control and replay: the disturbance bounds cover every single sample of 0.05 s in the
# fit: logs. Only the margin covers what is faster.
# fit: The parameters' bounds come from intervals of 0.2 s, with a margin of 2.1. Data that were
# fit: held out needed 2.06.
# fit: Fitted bounds are evidence, not proof: they cover what these logs contain, with a margin.
# fit: Widen them for loads, speeds and wear that the logs lack.
# A robot joint lifting an unknown payload (±30 %) against unknown friction (±30 %).
name: joint
sample_time: 0.05
horizon: 15
states:
  q: {min: -0.5, max: 2.0, weight: 10, unit: rad}
  dq: {min: -2, max: 2, weight: 0.1, unit: rad/s}
inputs:
  torque: {min: -12, max: 12, weight: 0.01, unit: N m}
parameters:
  gravity_torque: {min: 7.4384, max: 7.5344, unit: N m} # fit: estimate 7.489; the prior was 4.2 to 7.8
  friction: {min: 0.3685, max: 0.4248, unit: N m s/rad} # fit: estimate 0.3981; the prior was 0.35 to 0.65
disturbances:
  load: {min: -0.165, max: 0.165, unit: N m} # fit: the logs need ±0.0822, times a margin of 2
  q_error: {min: -0.00385, max: 0.00385, unit: rad/s} # fit: added; the logs need ±0.00192, times a margin of 2
constants:
  inertia: 0.5
derivatives:
  q: dq + q_error
  dq: (torque - gravity_torque * sin(q) - friction * dq + load) / inertia
setpoint: {q: 1.57}
simulation:
  steps: 100
  initial_state: {q: 0, dq: 0}
  true_parameters: {gravity_torque: 7.5, friction: 0.4}
  setpoint_changes:
    50: {q: 0.3}
