# The base of base.py: 32 cm long, with wheels 30 cm apart whose servos lag by a few milliseconds.
name: nav2_base
sample_time: 0.1
horizon: 20
latency: 0.06
states:
  x: {weight: 10, noise: 0.002, unit: m}
  y: {weight: 10, noise: 0.002, unit: m}
  heading: {weight: 1, noise: 0.005, angle: true, unit: rad}
inputs:
  speed: {min: -0.6, max: 0.6, weight: 0.1, max_rate: 1.5, safe: 0, unit: m/s}
  turn: {min: -2, max: 2, weight: 0.02, max_rate: 4, safe: 0, unit: rad/s}
parameters:
  speed_gain: {min: 0.9, max: 1.1}
  turn_gain: {min: 0.9, max: 1.1}
disturbances:
  speed_slip: {min: -0.02, max: 0.02}
  turn_slip: {min: -0.02, max: 0.02}
derivatives:
  x: (speed_gain + speed_slip) * speed * cos(heading)
  y: (speed_gain + speed_slip) * speed * sin(heading)
  heading: (turn_gain + turn_slip) * turn
obstacles:
  position: [x, y]
  heading: heading
  footprint: [[0.16, 0.16], [-0.17, 0.16], [-0.17, -0.16], [0.16, -0.16]]
  clearance: 0.02
  seen_space:
    drift: {m_per_m: 0.02, m_per_rad: 0.005, rad_per_m: 0.01, rad_per_rad: 0.05}
