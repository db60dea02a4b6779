# A differential drive with a lidar. Edit the five numbered lines for your own robot.
# The other bounds hold for the logs of two real TurtleBot3 robots.
constants:
  track: 0.16       # 1. The distance between the wheels, in m.
  radius: 0.12      # 2. The radius of a circle round the whole robot, in m.
  top_speed: 0.22   # 3. In m/s.
  top_turn: 2.8     # 4. In rad/s.
latency: {min: 0.12, max: 0.22}   # 5. From odometry until the wheels follow, in s.

sample_time: 0.1
horizon: 30
states:   # `noise` bounds the error that odometry makes within a horizon, and not its drift.
  x: {weight: 10, noise: 0.01, unit: m}
  y: {weight: 10, noise: 0.01, unit: m}
  heading: {weight: 0.1, noise: 0.03, angle: true, unit: rad}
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
obstacles: {position: [x, y], clearance: radius}
