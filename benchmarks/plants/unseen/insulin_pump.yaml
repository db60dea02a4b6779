# Bergman's minimal model with the numbers of Lynch and Bequette (2002), quoted from memory.
# Units are minutes, mg/dl and mU. The limits, the noise and the priors are invented.
sample_time: 5
horizon: 36
states:
  glucose: {min: 65, max: 300, weight: 1, noise: 2}
  action: {min: -0.04, max: 0.1, weight: 0, measured: false, initial: 0}
  insulin: {min: 0, max: 120, weight: 0, measured: false, initial: {min: 14, max: 16}}
inputs:
  pump: {min: 0, max: 100, weight: 0.01, initial: 16.7}
parameters:
  p1: {min: 0.024, max: 0.033}
  p3: {min: 4e-5, max: 6e-5}
disturbances:
  meal: {min: 0, max: 0.3}
derivatives:
  glucose: -p1 * (glucose - 81) - action * glucose + meal
  action: -0.028344 * action + p3 * (insulin - 15)
  insulin: -5 / 54 * insulin + pump / 12
setpoint: {glucose: 90}
simulation:
  steps: 80
  initial_state: {glucose: 200, action: 0, insulin: 15}
  true_parameters: {p1: 0.028735, p3: 5.035e-5}
