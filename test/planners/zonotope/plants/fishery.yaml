# A fish stock, counted once a year, is rebuilt. A quota takes effect one or two years after the count.
sample_time: 1
horizon: 12
latency: {min: 1, max: 2}
states:
  stock: {min: 20, weight: 1, noise: 1, unit: kt}
inputs:
  effort: {min: 0, max: 0.6, weight: 100, initial: 0.2}
parameters:
  growth: {min: 0.35, max: 0.55}
  capacity: {min: 180, max: 240, unit: kt}
disturbances:
  weather: {min: -0.02, max: 0.02}
next_state:
  stock: stock * exp(growth * (1 - stock / capacity) - effort + weather)
setpoint: {stock: 110}
simulation:
  steps: 40
  initial_state: {stock: 50}
  true_parameters: {growth: 0.4, capacity: 230}
