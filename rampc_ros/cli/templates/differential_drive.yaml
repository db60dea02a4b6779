# A differential drive, with the size and the bounds of a TurtleBot3 Burger.
# Edit the numbered lines, and then run:
#     rampc simulate FILE --desired speed=0.2 --obstacle 1 0 0.2 --report report.html
#     rampc fit FILE BAG --params PARAMS -o fitted.yaml
name: NAME
constants:
  track: 0.16       # 1. The distance between the wheels, in m.
  top_speed: 0.22   # 2. In m/s.
  top_turn: 2.8     # 3. In rad/s.
latency: {min: 0.12, max: 0.22}   # 4. From odometry until the wheels follow, in s.
obstacles:
  # 5. The body's corners, in m ahead and to the left of the middle of the axle.
  footprint: [[0.04, 0.09], [-0.105, 0.09], [-0.105, -0.09], [0.04, -0.09]]
  clearance: 0.01
  position: [x, y]
  heading: heading

sample_time: 0.1
horizon: 30
states:   # `noise` bounds the error that odometry makes within a horizon, and not its drift.
  x: {weight: 10, noise: 0.01, unit: m}
  y: {weight: 10, noise: 0.01, unit: m}
  heading: {weight: 3, noise: 0.03, angle: true, unit: rad}
inputs:   # `max_rate` must be an acceleration that the drive really delivers.
  speed: {min: -top_speed, max: top_speed, weight: 0.1, max_rate: 2.5, safe: 0, unit: m/s}
  turn: {min: -top_turn, max: top_turn, weight: 0.02, max_rate: 3.2, safe: 0, unit: rad/s}
parameters:   # Each wheel's speed, as a share of the speed that it is asked for.
  left_gain: {min: 0.75, max: 1.15}
  right_gain: {min: 0.75, max: 1.15}
disturbances:   # Slip is a share of the speed, so a robot that is told to stop stays there.
  left_slip: {min: -0.1, max: 0.1}
  right_slip: {min: -0.1, max: 0.1}
  side_slip: {min: -0.1, max: 0.1}
definitions:
  left: (left_gain + left_slip) * (speed - turn * track / 2)
  right: (right_gain + right_slip) * (speed + turn * track / 2)
  forward: (left + right) / 2
derivatives:
  x: forward * (cos(heading) - side_slip * sin(heading))
  y: forward * (sin(heading) + side_slip * cos(heading))
  heading: (right - left) / track
