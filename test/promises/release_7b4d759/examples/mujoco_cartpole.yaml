# Balances the cart-pole that MuJoCo simulates, and moves it 1 m. See docs/examples.md.
# The model is a 1 kg cart with a 1 m rod of 0.2 kg, linearised upright, without friction.
format: 1
name: mujoco_cartpole
dt: 0.02
horizon: 50
model:
  time: continuous
  states: [position, speed, angle, angle_rate]
  inputs: [force]
  A:
    - [0, 1, 0, 0]
    - [0, 0, -1.401, 0]
    - [0, 0, 0, 1]
    - [0, 0, 16.82, 0]
  B: [0, 0.952, 0, -1.429]
cost:
  Q: [20, 1, 10, 1]
  R: 0.05
  Rdu: 0.2
constraints:
  u: {min: -5, max: 5}
  # The limits are 0.7 m/s and 0.15 rad. These lie a little inside, for the model's error.
  x:
    min: [-1.5, -0.68, -0.145, null]
    max: [1.5, 0.68, 0.145, null]
    soft: {linear: 100, quadratic: 1000}
reference: {x: [1, 0, 0, 0]}
simulation: {x0: [0, 0, 0.1, 0], duration: 6}
ros:
  trigger: state
  state:
    topic: joint_states
    type: sensor_msgs/JointState
    fields:
      position: slider.position
      speed: slider.velocity
      angle: hinge.position
      angle_rate: hinge.velocity
  command: effort_controller/commands
