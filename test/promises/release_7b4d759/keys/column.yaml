# Transfer functions with dead times, a plain gain and a measured disturbance.
dt: 1
horizon: 15
control_horizon: 4
model:
  time: continuous
  inputs: [reflux, steam]
  outputs: [top, bottom]
  disturbances: [feed]
  transfer_function:
    - [{num: [12], den: [17, 1], delay: 1}, {num: [-19], den: [21, 1], delay: 3}, 0.5]
    - [{num: [7], den: [11, 1], delay: 2.5}, {num: [-19], den: [14, 1], delay: 3}, {num: [5], den: [13, 1]}]
  operating_point: {u: [2, 1.7], y: [96, 0.5]}
cost: {Qy: 1, Rdu: 10, terminal: none}
constraints: {du: {min: -0.05, max: 0.05}}
reference: {y: [97, 0.5]}
estimator: {offset_free: true}
solver: {formulation: condensed, alpha: 100, sigma: 1e-7, tau: 0.4, rho_0: 0.1, bound: 1e9}
simulation:
  duration: 40
  events: [{time: 20, disturbance: 0.1}]
