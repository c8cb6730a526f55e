# A quadrotor flies an eight of 3 × 1.5 m in 6 s while it yaws by 180°. See docs/examples.md.
# The inputs are the rotors' thrusts. The angles are REP 103's, and p, q and r are the body's rates.
format: 1
name: mujoco_quadrotor
dt: 0.02
horizon: 40
model:
  time: continuous
  states: [x, y, z, roll, pitch, yaw, vx, vy, vz, p, q, r]
  inputs: [front_left, back_left, back_right, front_right]
  outputs: [x, y, z, yaw]
  angles: [yaw]
  parameters:
    {m: 1.325, g: 9.81, Jx: 0.04, Jy: 0.025, Jz: 0.06, ahead: 0.14, aside: 0.18, drag: 0.02}
  operating_point: {x: {z: 1}}
  definitions:
    lift: (front_left + back_left + back_right + front_right) / m
    turn: q * sin(roll) + r * cos(roll)
  equations:
    x: vx
    y: vy
    z: vz
    roll: p + turn * tan(pitch)
    pitch: q * cos(roll) - r * sin(roll)
    yaw: turn / cos(pitch)
    vx: lift * (cos(roll) * sin(pitch) * cos(yaw) + sin(roll) * sin(yaw))
    vy: lift * (cos(roll) * sin(pitch) * sin(yaw) - sin(roll) * cos(yaw))
    vz: lift * cos(roll) * cos(pitch) - g
    p: (aside * (front_left + back_left - back_right - front_right) + (Jy - Jz) * q * r) / Jx
    q: (ahead * (back_left + back_right - front_left - front_right) + (Jz - Jx) * p * r) / Jy
    r: (drag * (front_left - back_left + back_right - front_right) + (Jx - Jy) * p * q) / Jz
cost:
  Qy: [100, 100, 100, 10]
  Q: {roll: 1, pitch: 1, vx: 1, vy: 1, vz: 1, p: 0.1, q: 0.1, r: 0.1}
  R: 0.1
constraints:
  u: {min: 0, max: 13}
reference: {y: [0, 0, 1, 0]}
ros:
  trigger: state
  state:
    topic: odom
    type: nav_msgs/Odometry
    fields:
      x: pose.pose.position.x
      y: pose.pose.position.y
      z: pose.pose.position.z
      roll: pose.pose.orientation.roll
      pitch: pose.pose.orientation.pitch
      yaw: pose.pose.orientation.yaw
      vx: world_twist.linear.x
      vy: world_twist.linear.y
      vz: world_twist.linear.z
      p: twist.twist.angular.x
      q: twist.twist.angular.y
      r: twist.twist.angular.z
  command: thrusts
simulation:
  duration: 9
  preview: true
  events:  # the eight, through 24 points
    - {time: 1, ramp: 0.25, reference: {y: [0.388, 0.375, 1, 0.131]}}
    - {time: 1.25, ramp: 0.25, reference: {y: [0.75, 0.65, 1, 0.262]}}
    - {time: 1.5, ramp: 0.25, reference: {y: [1.061, 0.75, 1, 0.393]}}
    - {time: 1.75, ramp: 0.25, reference: {y: [1.299, 0.65, 1, 0.524]}}
    - {time: 2, ramp: 0.25, reference: {y: [1.449, 0.375, 1, 0.654]}}
    - {time: 2.25, ramp: 0.25, reference: {y: [1.5, 0, 1, 0.785]}}
    - {time: 2.5, ramp: 0.25, reference: {y: [1.449, -0.375, 1, 0.916]}}
    - {time: 2.75, ramp: 0.25, reference: {y: [1.299, -0.65, 1, 1.047]}}
    - {time: 3, ramp: 0.25, reference: {y: [1.061, -0.75, 1, 1.178]}}
    - {time: 3.25, ramp: 0.25, reference: {y: [0.75, -0.65, 1, 1.309]}}
    - {time: 3.5, ramp: 0.25, reference: {y: [0.388, -0.375, 1, 1.44]}}
    - {time: 3.75, ramp: 0.25, reference: {y: [0, 0, 1, 1.571]}}
    - {time: 4, ramp: 0.25, reference: {y: [-0.388, 0.375, 1, 1.702]}}
    - {time: 4.25, ramp: 0.25, reference: {y: [-0.75, 0.65, 1, 1.833]}}
    - {time: 4.5, ramp: 0.25, reference: {y: [-1.061, 0.75, 1, 1.963]}}
    - {time: 4.75, ramp: 0.25, reference: {y: [-1.299, 0.65, 1, 2.094]}}
    - {time: 5, ramp: 0.25, reference: {y: [-1.449, 0.375, 1, 2.225]}}
    - {time: 5.25, ramp: 0.25, reference: {y: [-1.5, 0, 1, 2.356]}}
    - {time: 5.5, ramp: 0.25, reference: {y: [-1.449, -0.375, 1, 2.487]}}
    - {time: 5.75, ramp: 0.25, reference: {y: [-1.299, -0.65, 1, 2.618]}}
    - {time: 6, ramp: 0.25, reference: {y: [-1.061, -0.75, 1, 2.749]}}
    - {time: 6.25, ramp: 0.25, reference: {y: [-0.75, -0.65, 1, 2.88]}}
    - {time: 6.5, ramp: 0.25, reference: {y: [-0.388, -0.375, 1, 3.011]}}
    - {time: 6.75, ramp: 0.25, reference: {y: [0, 0, 1, 3.142]}}
