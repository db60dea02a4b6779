# A slow barge with bow and stern thrusters moves to a berth in a current that nobody has measured.
sample_time: 1.0
horizon: 25
latency: {min: 0.2, max: 0.4}
states:
  north: {min: -10, max: 30, weight: 1, noise: 0.05, unit: m}
  east: {min: -8, max: 8, weight: 1, noise: 0.05, unit: m}
  heading: {min: -1, max: 1, weight: 20, noise: 0.005, unit: rad}
  surge: {min: -1, max: 1, weight: 1, noise: 0.01, unit: m/s}
  sway: {min: -0.6, max: 0.6, weight: 1, noise: 0.01, unit: m/s}
  yaw_rate: {min: -0.1, max: 0.1, weight: 10, noise: 0.001, unit: rad/s}
inputs:
  ahead: {min: -3000, max: 3000, weight: 1e-7, safe: 0, unit: N}
  sideways: {min: -3000, max: 3000, weight: 1e-7, safe: 0, unit: N}
  moment: {min: -15000, max: 15000, weight: 1e-8, safe: 0, unit: N m}
parameters:
  current_north: {min: -0.2, max: 0.2, unit: m/s}
  current_east: {min: -0.2, max: 0.2, unit: m/s}
  mass: {min: 25000, max: 35000, unit: kg}
disturbances:
  waves: {min: -60, max: 60, unit: N}
  wave_moment: {min: -200, max: 200, unit: N m}
definitions:
  through_ahead: surge - current_north * cos(heading) - current_east * sin(heading)
  through_side: sway + current_north * sin(heading) - current_east * cos(heading)
derivatives:
  north: surge * cos(heading) - sway * sin(heading)
  east: surge * sin(heading) + sway * cos(heading)
  heading: yaw_rate
  surge: (ahead - (500 + 800 * abs(through_ahead)) * through_ahead) / mass
  sway: (sideways + waves - (1500 + 2500 * abs(through_side)) * through_side) / mass
  yaw_rate: (moment + wave_moment - 40000 * yaw_rate) / 600000
setpoint: {north: 20, east: 3, heading: 0.3}
simulation:
  steps: 120
  initial_state: {north: 0, east: 0, heading: 0, surge: 0, sway: 0, yaw_rate: 0}
  true_parameters: {current_north: -0.15, current_east: 0.18, mass: 33000}
