# A room is warmed. Its walls take many hours to follow, far longer than the horizon.
sample_time: 60
horizon: 20
states:
  air: {min: 15, max: 24, weight: 1, noise: 0.05, unit: degC}
  wall: {min: 5, max: 30, weight: 0, noise: 0.05, unit: degC}
inputs:
  heat: {min: 0, max: 3000, weight: 1e-7, safe: 0, unit: W}
parameters:
  leak: {min: 40, max: 55, unit: W/K}
  outside: {min: 0, max: 4, unit: degC}
disturbances:
  people: {min: 0, max: 150, unit: W}
derivatives:
  air: (heat + people - leak * (air - outside) - 150 * (air - wall)) / 2e5
  wall: 150 * (air - wall) / 5e6
setpoint: {air: 21}
simulation:
  steps: 60
  initial_state: {air: 17, wall: 16}
  true_parameters: {leak: 50, outside: 1}
