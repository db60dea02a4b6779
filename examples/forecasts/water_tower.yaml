# A pump that fills a village's water tower with the least energy. Times are in hours, and the
# numbers are invented. Friction in the pipe grows with the square of the flow, so it pays to pump
# evenly, and to let the tower take the peaks of the demand.
sample_time: 0.5
horizon: 32
states:
  level: {min: 1, max: 5, weight: 0, noise: 0.01, unit: m}
inputs:
  flow: {min: 0, max: 120, weight: 0, safe: 0, unit: m^3/h}
parameters:
  leak: {min: 0.5, max: 3}
disturbances:
  demand: {min: 10, max: 80, forecast_error: 3 + 0.2 * t, unit: m^3/h}
derivatives:
  level: (flow - demand - leak * sqrt(level)) / 100
cost: 0.0039 * flow * (20 + level + 0.006 * flow^2)  # The pump's power in kW.
simulation:
  steps: 144
  initial_state: {level: 3}
  true_parameters: {leak: 1.5}
  true_disturbances:
    demand: 42 - 30 * cos(2 * pi * (t - 2) / 24)
