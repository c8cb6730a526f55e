# State space with every matrix, around an operating point, behind an estimator.
format: 1
name: process
dt: 0.1
horizon: 12
move_blocks: [1, 2, 4, 5]
model:
  time: continuous
  states: [level, flow]
  inputs: [valve, pump]
  outputs: [height, rate]
  disturbances: [drain]
  A: [[-0.5, 1], [0, -2]]
  B: [[0.2, 0], [1, 2]]
  C: [[1, 0], [0.1, 1]]
  D: [[0, 0], [0.1, 0]]
  E: [[-0.3], [0]]
  F: [[0.05], [0]]
  operating_point: {x: [2, 1], u: [0.5, 0.2], y: [3, 1], d: [0.1]}
  delay: 0.13
cost: {Q: 0.1, Qy: [10, 1], R: [[0.1, 0.02], [0.02, 0.2]], Rdu: 0.5, terminal: stage}
constraints:
  u: {min: [0, -1], max: 1.5}
  du: {min: -0.3, max: [0.3, 0.2]}
  x: {min: [0, null], max: [4, 1.6], soft: {linear: [100, 5], quadratic: 10}}
  y: {min: -5, max: [3.9, .inf], soft: {linear: 2, quadratic: 20}}
  polytopes:
    - {name: budget, u: [1, 1], min: -0.5, max: 1.6}
    - {x: [[1, 1]], u: [[0, 0.5]], max: 4.2, soft: {linear: 1, quadratic: 5}}
  terminal: {min: [1, -3], max: [2.7, 3], soft: {linear: 3, quadratic: 3}}
reference: {y: [4, 1.4], u: [0.7, 0.4]}
estimator: {process_noise: 1e-3, measurement_noise: [1e-2, 2e-2], offset_free: output, disturbance_noise: 1e-3}
solver: {formulation: riccati, eps_abs: 1e-9, eps_rel: 1e-12, max_iter: 3000, time_limit: 60, warm_start: false}
safety: {on_infeasible: relax, fallback_steps: 2, safe_input: [0.1, 0], initial_input: [0.4, 0.1], state_timeout: 1}
simulation:
  x0: [1.8, 1]
  duration: 6
  seed: 3
  noise: {process: [0.001, 0.002], measurement: 0.003}
  model: {A: [[-0.55, 1], [0, -1.9]], delay: 0.1}
  model_error: {A: 0.05, B: [[0.1, 0], [0, 0.1]]}
  input_gain: [1.05, 0.95]
  saturation: {min: [0, -0.8], max: [1.2, 0.6]}
  preview: true
  events:
    - {time: 1, disturbance: [0.4], ramp: 0.5}
    - {time: 2, reference: {y: [3.2, 1], u: [0.5, 0.2]}}
    - {time: 2.5, input_disturbance: [0.05, 0], output_disturbance: [0, 0.02]}
    - {time: 3, push: [0.1, 0]}
    - {time: 3.5, dropout: 0.3, channels: [rate]}
    - {time: 4, dropout: 0.5}
    - {time: 5, reference: {x: [2, 1]}}
