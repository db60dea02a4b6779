# A base on mecanum or omni wheels, which can also drive sideways.
# Edit the numbered lines, and then run:
#     rampc simulate FILE --desired speed=0.2 --obstacle 1 0 0.2 --report report.html
#     rampc fit FILE BAG --params PARAMS -o fitted.yaml
name: NAME
constants:
  top_speed: 0.8      # 1. Ahead, in m/s.
  top_sideways: 0.5   # 2. To the side, in m/s.
  top_turn: 1.5       # 3. In rad/s.
latency: {min: 0.12, max: 0.22}   # 4. From odometry until the wheels follow, in s.
obstacles:
  # 5. The body's corners, in m ahead and to the left of its middle.
  footprint: [[0.2, 0.17], [-0.2, 0.17], [-0.2, -0.17], [0.2, -0.17]]
  clearance: 0.02
  position: [x, y]
  heading: heading

sample_time: 0.1
horizon: 30
states:   # `noise` bounds the error that odometry makes within a horizon, and not its drift.
  x: {weight: 10, noise: 0.01, unit: m}
  y: {weight: 10, noise: 0.01, unit: m}
  heading: {weight: 3, noise: 0.03, angle: true, unit: rad}
inputs:   # `max_rate` must be an acceleration that the drive really delivers.
  speed: {min: -top_speed, max: top_speed, weight: 0.1, max_rate: 1.5, safe: 0, unit: m/s}
  sideways: {min: -top_sideways, max: top_sideways, weight: 0.1, max_rate: 1.5, safe: 0, unit: m/s}
  turn: {min: -top_turn, max: top_turn, weight: 0.02, max_rate: 3, safe: 0, unit: rad/s}
parameters:   # The rollers lose more speed sideways than ahead.
  speed_gain: {min: 0.8, max: 1.1}
  sideways_gain: {min: 0.7, max: 1.1}
  turn_gain: {min: 0.75, max: 1.15}
disturbances:   # Each error is a share of a command, so a robot that is told to stop stays there.
  speed_slip: {min: -0.1, max: 0.1}
  sideways_slip: {min: -0.15, max: 0.15}
  turn_slip: {min: -0.15, max: 0.15}
  skew: {min: -0.1, max: 0.1, unit: rad}
  veer: {min: -0.1, max: 0.1, unit: rad/m}
  sideways_veer: {min: -0.2, max: 0.2, unit: rad/m}
definitions:
  ahead: (speed_gain + speed_slip) * speed - skew * sideways
  left: (sideways_gain + sideways_slip) * sideways + skew * speed
derivatives:
  x: ahead * cos(heading) - left * sin(heading)
  y: ahead * sin(heading) + left * cos(heading)
  heading: (turn_gain + turn_slip) * turn + veer * speed + sideways_veer * sideways
