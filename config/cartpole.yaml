# A pole balances on a cart that moves 1 m, from a start that leans by 0.1 rad.
# Plant figures: LinearMPC.jl, the inverted pendulum example. Metres, radians and seconds.
format: 1
name: cartpole
dt: 0.02
horizon: 40
model:
  time: continuous
  states: [position, speed, angle, angle_rate]
  inputs: [drive]
  outputs: [position, angle]
  A:
    - [0, 1, 0, 0]
    - [0, -10, 9.81, 0]
    - [0, 0, 0, 1]
    - [0, -20, 39.24, 0]
  B: [0, 100, 0, 200]
  C:
    - [1, 0, 0, 0]
    - [0, 0, 1, 0]
cost:
  Qy: [1.44, 1]
  R: 0.1
  Rdu: 10
constraints:
  u: {min: -0.15, max: 0.15}
  # The linear model holds for small angles only. Soft, so that a knock leaves it solvable.
  y: {min: [null, -0.15], max: [null, 0.15], soft: {linear: 100, quadratic: 100}}
reference: {y: [1, 0]}
simulation:
  x0: [0, 0, 0.1, 0]
  duration: 4
