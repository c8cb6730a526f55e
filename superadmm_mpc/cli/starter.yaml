# A cart on a track. Put your own plant and limits in its place, then run
# `superadmm-mpc check` and `superadmm-mpc simulate` on this file.
# Only dt, horizon, model.time, model.A, model.B and some cost are required. A key that
# is commented out works as it stands once its "# " is removed.
# To write the plant as equations, start from `superadmm-mpc init --equations`.
format: 1
dt: 0.05                     # the control period, in seconds
horizon: 40                  # steps to look ahead; horizon * dt should cover the settling time
# control_horizon: 10        # hold the input after this many moves

model:                       # x' = A x + B u,  y = C x + D u
  time: continuous           # or discrete, if the matrices are already sampled at dt
  states: [position, speed]
  inputs: [force]
  outputs: [position]
  A: [[0, 1], [0, -0.1]]     # also MATLAB's [0 1; 0 -0.1], or a file: A.csv, plant.mat, plant.npz
  B: [[0], [1]]
  C: [[1, 0]]                # leave it out to make every state an output
  # delay: 0.1               # seconds from a command to its effect
  # operating_point: {x: [0, 0], u: [0]}   # where the model was linearised

cost:                        # each weight is a number, a diagonal or a matrix
  Qy: 10                     # on the outputs' error: larger is faster
  R: 0.1                     # on the inputs: larger is gentler
  # Q: [0, 1]                # on the states' error
  # Rdu: 1                   # on the inputs' change: larger is smoother

constraints:                 # each bound is a number or a list, with null for no bound
  u: {min: -1, max: 1}
  x: {min: [null, -0.6], max: [null, 0.6]}
  # du: {min: -0.2, max: 0.2}              # the change in one step
  # y: {max: 1.05, soft: {linear: 1000}}   # a soft bound may be violated, at this price

reference: {y: [1]}          # or x for a state

# Where only the outputs are measured; offset_free also removes a steady error.
# estimator: {process_noise: 1e-4, measurement_noise: 1e-2, offset_free: true}

# What the node commands when the state stops arriving or no plan is left.
# safety: {safe_input: [0], state_timeout: 0.25}

simulation:
  x0: [0, 0]
  duration: 5                # seconds
  # noise: {measurement: 0.002}            # a standard deviation

# The node's topics. These defaults all carry a std_msgs/Float64MultiArray.
# ros: {state: state, reference: reference, command: command}
