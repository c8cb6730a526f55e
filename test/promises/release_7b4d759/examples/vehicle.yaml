# A car follows an S-bend at 20 m/s. It sees the road's curvature ahead, so it steers in time
# although its steering is late and slow. Metres, radians and seconds.
# The lateral bicycle model with illustrative figures: 1500 kg, 2500 kg m², axles 1.2 m ahead and
# 1.6 m behind, with cornering stiffnesses of 80 and 90 kN/rad.
format: 1
name: vehicle
dt: 0.05
horizon: 30
model:
  time: continuous
  states: [offset, heading_error, side_speed, yaw_rate]
  inputs: [steering]
  outputs: [offset]
  disturbances: [curvature]
  A:
    - [0, 20, 1, 0]
    - [0, 0, 0, 1]
    - [0, 0, -5.667, -18.4]
    - [0, 0, 0.96, -6.912]
  B: [0, 0, 53.33, 38.4]
  E: [0, -20, 0, 0]
  C: [1, 0, 0, 0]
  delay: 0.12
cost:
  Qy: 1
  Rdu: 100
constraints:
  u: {min: -0.1, max: 0.1}
  du: {min: -0.004, max: 0.004} # 0.08 rad/s
  y: {min: -0.5, max: 0.5, soft: {linear: 100, quadratic: 100}} # the lane
reference: {y: [0]}
simulation:
  x0: [0.3, 0, 0, 0]
  duration: 14
  preview: true # with false, the car leaves its lane
  events:
    - {time: 4.5, disturbance: [0.008], ramp: 0.5} # left, with a radius of 125 m
    - {time: 7.5, disturbance: [-0.008], ramp: 1}
    - {time: 10.5, disturbance: [0], ramp: 0.5}
