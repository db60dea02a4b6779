# A car of the size of an F1TENTH, commanded by its speed and its steering angle.
# Edit the numbered lines, and then run:
#     rampc simulate FILE --desired speed=0.2 --obstacle 1 0 0.2 --report report.html
#     rampc fit FILE BAG --params PARAMS -o fitted.yaml
name: NAME
constants:
  wheelbase: 0.33     # 1. The distance between the axles, in m.
  top_speed: 1.5      # 2. In m/s. These equations hold only while the tyres grip.
  top_steering: 0.4   # 3. In rad.
latency: {min: 0.12, max: 0.22}   # 4. From odometry until the wheels follow, in s.
obstacles:
  # 5. The body's corners, in m ahead and to the left of the middle of the rear axle.
  footprint: [[0.45, 0.15], [-0.12, 0.15], [-0.12, -0.15], [0.45, -0.15]]
  clearance: 0.02
  position: [x, y]
  heading: heading

sample_time: 0.1
horizon: 30
states:   # `noise` bounds the error that odometry makes within a horizon, and not its drift.
  x: {weight: 10, noise: 0.01, unit: m}
  y: {weight: 10, noise: 0.01, unit: m}
  heading: {weight: 3, noise: 0.03, angle: true, unit: rad}
inputs:   # `max_rate` must be a rate that the motor or the servo really delivers.
  speed: {min: -top_speed, max: top_speed, weight: 0.1, max_rate: 2.5, safe: 0, unit: m/s}
  steering: {min: -top_steering, max: top_steering, weight: 0.5, max_rate: 3, safe: 0, unit: rad}
parameters:
  speed_gain: {min: 0.85, max: 1.15}
  steering_gain: {min: 0.75, max: 1.15}
  steering_offset: {min: -0.04, max: 0.04, unit: rad}
disturbances:   # Each error acts through the speed, so a car that is told to stop stays there.
  speed_slip: {min: -0.1, max: 0.1}
  side_slip: {min: -0.1, max: 0.1}
  play: {min: -0.03, max: 0.03, unit: rad}
definitions:
  forward: (speed_gain + speed_slip) * speed
derivatives:
  x: forward * (cos(heading) - side_slip * sin(heading))
  y: forward * (sin(heading) + side_slip * cos(heading))
  heading: forward * tan(steering_gain * steering + steering_offset + play) / wheelbase
