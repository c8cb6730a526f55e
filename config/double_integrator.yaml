# The smallest useful controller: push a 1 kg mass 1 m, with limits on force and speed.
format: 1
name: double_integrator
dt: 0.05
horizon: 30
model:
  time: continuous
  states: [position, speed]
  inputs: [force]
  outputs: [position]
  A: [[0, 1], [0, 0]]
  B: [[0], [1]]
  C: [[1, 0]]
cost:
  Q: [10, 1]
  R: 0.1
constraints:
  u: {min: -1, max: 1}
  x: {min: [null, -0.5], max: [null, 0.5]}
reference: {y: [1]}
simulation: {duration: 5}
