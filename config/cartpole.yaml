# A pole balances on a cart that moves 1 m, from a start that leans by 0.1 rad.
# A 1 kg cart with 0.2 kg at the end of a 0.5 m pole, linearised upright. Metres, radians, newtons.
format: 1
name: cartpole
dt: 0.02
horizon: 50
model:
  time: continuous
  states: [position, speed, angle, angle_rate]
  inputs: [force]
  outputs: [position, angle]
  A:
    - [0, 1, 0, 0]
    - [0, 0, -1.962, 0]
    - [0, 0, 0, 1]
    - [0, 0, 23.544, 0]
  B: [0, 1, 0, -2]
  C:
    - [1, 0, 0, 0]
    - [0, 0, 1, 0]
cost:
  Q: [10, 1, 10, 0.1]
  R: 0.01
  Rdu: 0.1
constraints:
  u: {min: -5, max: 5}
  # The linear model holds for small angles only. Soft, so that a knock leaves it solvable.
  y: {min: [null, -0.15], max: [null, 0.15], soft: {linear: 1000, quadratic: 100}}
reference: {y: [1, 0]}
# The superadmm package, with states and inputs as variables. Without this line, it is much quicker.
solver: {formulation: sparse}
simulation:
  x0: [0, 0, 0.1, 0]
  duration: 5
