# A skid-steered base of the size of a Clearpath Jackal, whose heading comes from a gyro.
# Edit the numbered lines, and then run:
#     rampc simulate FILE --desired speed=0.2 --obstacle 1 0 0.2 --report report.html
#     rampc fit FILE BAG --params PARAMS -o fitted.yaml
name: NAME
constants:
  top_speed: 1.0   # 1. In m/s.
  top_turn: 2.0    # 2. In rad/s.
latency: {min: 0.12, max: 0.22}   # 3. From odometry until the wheels follow, in s.
obstacles:
  # 4. The body's corners, in m ahead and to the left of its middle.
  footprint: [[0.254, 0.215], [-0.254, 0.215], [-0.254, -0.215], [0.254, -0.215]]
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
  speed: {min: -top_speed, max: top_speed, weight: 0.1, max_rate: 2.5, safe: 0, unit: m/s}
  turn: {min: -top_turn, max: top_turn, weight: 0.02, max_rate: 3.2, safe: 0, unit: rad/s}
parameters:   # The wheels skid to turn, so the base turns far less if its driver ignores that.
  speed_gain: {min: 0.85, max: 1.1}
  turn_gain: {min: 0.25, max: 1.3}
disturbances:   # Each error is a share of a command, so a robot that is told to stop stays there.
  speed_slip: {min: -0.1, max: 0.1}
  turn_slip: {min: -0.3, max: 0.3}
  side_slip: {min: -0.1, max: 0.1}
  veer: {min: -0.1, max: 0.1, unit: rad/m}
definitions:
  forward: (speed_gain + speed_slip) * speed
derivatives:
  x: forward * (cos(heading) - side_slip * sin(heading))
  y: forward * (sin(heading) + side_slip * cos(heading))
  heading: (turn_gain + turn_slip) * turn + veer * speed
