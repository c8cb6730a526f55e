# A differential-drive robot joins the line y = 0 of its odom frame and follows it at 0.5 m/s.
# The model is a unicycle linearised at that speed, whose wheels lag by 0.2 s. See docs/examples.md.
format: 1
name: diff_drive
dt: 0.05
horizon: 40
model:
  time: continuous
  states: [offset, heading, speed, turn_rate]
  inputs: [forward, turn]
  outputs: [offset, speed]
  angles: [heading]
  operating_point: {x: [0, 0, 0.5, 0], u: [0.5, 0]}
  A:
    - [0, 0.5, 0, 0]
    - [0, 0, 0, 1]
    - [0, 0, -5, 0]
    - [0, 0, 0, -5]
  B:
    - [0, 0]
    - [0, 0]
    - [5, 0]
    - [0, 5]
  C:
    - [1, 0, 0, 0]
    - [0, 0, 1, 0]
cost:
  Q: [10, 2, 5, 0]
  R: [0.5, 0.5]
constraints:
  u: {min: [0, -1], max: [0.8, 1]}
  du: {min: [-0.05, -0.2], max: [0.05, 0.2]}
  # The linear model holds while the robot points roughly along the line.
  x: {min: [null, -0.6, null, null], max: [null, 0.6, null, null], soft: {linear: 100, quadratic: 100}}
reference: {y: [0, 0.5]}
safety: {safe_input: [0, 0]}  # stop: the default would be the operating point's 0.5 m/s
simulation: {x0: [1, 0.5, 0, 0], duration: 10}
ros:
  trigger: state
  state:
    topic: odom
    type: nav_msgs/Odometry
    frame_id: odom
    fields:
      offset: pose.pose.position.y
      heading: pose.pose.orientation.yaw
      speed: twist.twist.linear.x
      turn_rate: twist.twist.angular.z
  command:
    topic: cmd_vel
    type: geometry_msgs/TwistStamped
    frame_id: base_link
    fields: {forward: twist.linear.x, turn: twist.angular.z}
