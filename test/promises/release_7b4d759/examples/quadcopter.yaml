# A quadcopter turns by 1 rad on the spot. Each input is a rotor's thrust above hover.
# Figures: the MPC example in the OSQP documentation (the period is inferred from them).
format: 1
name: quadcopter
dt: 0.1
horizon: 10
model:
  time: discrete
  states: [roll, pitch, yaw, x, y, z, roll_rate, pitch_rate, yaw_rate, x_speed, y_speed, z_speed]
  inputs: [rotor1, rotor2, rotor3, rotor4]
  A:
    - [1, 0, 0, 0, 0, 0, 0.1, 0, 0, 0, 0, 0]
    - [0, 1, 0, 0, 0, 0, 0, 0.1, 0, 0, 0, 0]
    - [0, 0, 1, 0, 0, 0, 0, 0, 0.1, 0, 0, 0]
    - [0.0488, 0, 0, 1, 0, 0, 0.0016, 0, 0, 0.0992, 0, 0]
    - [0, -0.0488, 0, 0, 1, 0, 0, -0.0016, 0, 0, 0.0992, 0]
    - [0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0.0992]
    - [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]
    - [0.9734, 0, 0, 0, 0, 0, 0.0488, 0, 0, 0.9846, 0, 0]
    - [0, -0.9734, 0, 0, 0, 0, 0, -0.0488, 0, 0, 0.9846, 0]
    - [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.9846]
  B:
    - [0, -0.0726, 0, 0.0726]
    - [-0.0726, 0, 0.0726, 0]
    - [-0.0152, 0.0152, -0.0152, 0.0152]
    - [0, -0.0006, 0, 0.0006]
    - [0.0006, 0, -0.0006, 0]
    - [0.0106, 0.0106, 0.0106, 0.0106]
    - [0, -1.4512, 0, 1.4512]
    - [-1.4512, 0, 1.4512, 0]
    - [-0.3049, 0.3049, -0.3049, 0.3049]
    - [0, -0.0236, 0, 0.0236]
    - [0.0236, 0, -0.0236, 0]
    - [0.2107, 0.2107, 0.2107, 0.2107]
cost:
  Q: [0, 0, 10, 10, 10, 10, 0, 0, 0, 5, 5, 5]
  R: 0.1
  terminal: stage
constraints:
  u: {min: -0.9916, max: 2.4084}
  x:
    min: [-0.5235987755982988, -0.5235987755982988, null, null, null, -1, null, null, null, null, null, null]
    max: [0.5235987755982988, 0.5235987755982988, null, null, null, null, null, null, null, null, null, null]
reference:
  x: [0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0]
  u: [0, 0, 0, 0]
simulation: {duration: 3}
