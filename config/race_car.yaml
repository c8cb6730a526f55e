# A 1:10 race car laps a track at up to 6 m/s. The controller's model is kinematic; the simulated car
# has tyres that slip, with the figures of the F1TENTH simulator. See docs/paths.md.
format: 1
name: race_car
dt: 0.05
horizon: 20
model:
  time: continuous
  states: [x, y, yaw, v]  # of the rear axle
  inputs: [a, steer]
  angles: [yaw]
  parameters: {L: 0.3302}
  equations: {x: v * cos(yaw), y: v * sin(yaw), yaw: v * tan(steer) / L, v: a}
cost:
  Q: {x: 10, y: 10, yaw: 1, v: 1}
  R: {a: 0.01, steer: 0.1}
  Rdu: {a: 0.01, steer: 10}
constraints:
  u: {min: [-5, -0.4189], max: [5, 0.4189]}
  du: {min: {steer: -0.16}, max: {steer: 0.16}}
path:
  speed: v
  max_speed: 6
  max_acceleration: 3
  max_lateral_acceleration: 5
  clearance: 0.15
  file: race_track.csv
  closed: true
simulation:
  duration: 21
  model:
    parameters:
      {mass: 3.74, inertia: 0.04712, front: 0.15875, mu: 1.0489, C_front: 4.718, C_rear: 5.4562}
    definitions:
      rear: L - front
      grip: mu * mass * 9.81 / L / max(abs(v), 0.5)
      F_front: grip * rear * C_front * (v * tan(steer) - sideways - front * turn_rate)
      F_rear: grip * front * C_rear * (rear * turn_rate - sideways)
      slip: sideways - rear * turn_rate
    equations:
      x: v * cos(yaw) - slip * sin(yaw)
      y: v * sin(yaw) + slip * cos(yaw)
      yaw: turn_rate
      sideways: (F_front + F_rear) / mass - v * turn_rate
      turn_rate: (front * F_front - rear * F_rear) / inertia
ros:
  state:
    topic: odom
    type: nav_msgs/Odometry
    fields:
      x: pose.pose.position.x
      y: pose.pose.position.y
      yaw: pose.pose.orientation.yaw
      v: twist.twist.linear.x
  command:
    - command  # a and steer, for the simulated car
    - topic: drive  # for a real one, where ackermann_msgs is installed
      type: ackermann_msgs/AckermannDriveStamped
      optional: true
      frame_id: base_link
      fields: {v: drive.speed, steer: drive.steering_angle}  # v is the planned speed
      safe: {v: 0}
