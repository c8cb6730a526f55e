# The looser spellings, anchors, an angle that wraps, and a preview that is too fast to follow.
x-limit: &limit {min: −2, max: "2"}
format: 1.0
name: 010
dt: 5E-2
horizon: 1e1
model:
  time: Continuous
  states: [y, on]
  inputs: [n]
  angles: [y]
  A:
    - [0, 1]
    - [0, -.5]
  B: [0, 010]
cost: {Q: [20 1; 1 2], R: .1, terminal: [30, 3]}
constraints:
  u: {<<: *limit, max: 1.5}
  x: {min: [-Inf, -1e20], max: [null, 1]}
  terminal: none
reference:
  x: [[3.1, 0], [-3.1, 0], [-3.0, 0]]
estimator:
solver: {formulation: SPARSE, warm_start: yes}
simulation: {x0: [2.5, 3], duration: 1.5, model_error: 0.02, preview: off}
