name: heater
sample_time: 0.25
latency: 0.04
solver: {mode: fast}
horizon: 8
states: {rise: {min: -1, max: 10, weight: 10}}
inputs: {power: {min: 0, max: 5, weight: 0.1, safe: 0}}
parameters: {loss: {min: 0.4, max: 0.8}}
disturbances: {draught: {min: -0.02, max: 0.02}}
derivatives: {rise: power - loss * rise + draught}
setpoint: {rise: 4}
simulation: {initial_state: {rise: 1}, true_parameters: {loss: 0.45}}
