# An indoor blimp, slow and weak, crosses a hall in a draught. Only its position is measured.
sample_time: 0.25
horizon: 24
states:
  x: {min: -1, max: 7, weight: 1, noise: 0.003, unit: m}
  z: {min: 0.5, max: 4, weight: 1, noise: 0.003, unit: m}
  vx: {min: -0.6, max: 0.6, weight: 0.5, measured: false, initial: {min: -0.02, max: 0.02}}
  vz: {min: -0.4, max: 0.4, weight: 0.5, measured: false, initial: {min: -0.02, max: 0.02}}
inputs:
  push: {min: -0.06, max: 0.06, weight: 20, safe: 0, unit: N}
  lift: {min: -0.06, max: 0.06, weight: 20, safe: 0, unit: N}
parameters:
  draught: {min: -0.25, max: 0.25, unit: m/s}
  heaviness: {min: -0.01, max: 0.02, unit: N}
  drag: {min: 0.08, max: 0.14, unit: kg/m}
disturbances:
  eddy_x: {min: -0.002, max: 0.002, unit: N}
  eddy_z: {min: -0.002, max: 0.002, unit: N}
derivatives:
  x: vx
  z: vz
  vx: (push - drag * abs(vx - draught) * (vx - draught) - 0.01 * (vx - draught) + eddy_x) / 0.45
  vz: (lift - heaviness - 2 * drag * abs(vz) * vz - 0.02 * vz + eddy_z) / 0.6
setpoint: {x: 6, z: 3}
simulation:
  steps: 140
  initial_state: {x: 0, z: 1.5, vx: 0, vz: 0}
  true_parameters: {draught: -0.2, heaviness: 0.015, drag: 0.13}
