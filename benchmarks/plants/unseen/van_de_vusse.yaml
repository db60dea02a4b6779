# The isothermal van de Vusse reactor of Doyle, Ogunnaike and Pearson (1995), quoted from memory.
# Units are hours and mol/l. The limits, the noise and the priors are invented.
sample_time: 0.002
horizon: 25
states:
  A: {min: 0, max: 10, weight: 0, noise: 0.02}
  B: {min: 0, max: 1.4, weight: 100, noise: 0.005}
inputs:
  dilution: {min: 0, max: 100, weight: 0.0001, initial: 10}
parameters:
  k1: {min: 45, max: 55}
  k2: {min: 90, max: 110}
disturbances:
  feed: {min: 9.8, max: 10.2}
derivatives:
  A: dilution * (feed - A) - k1 * A - 10 * A^2
  B: k1 * A - k2 * B - dilution * B
setpoint: {B: 1.1}
simulation:
  steps: 100
  initial_state: {A: 1.36, B: 0.62}
  true_parameters: {k1: 50, k2: 100}
