# A pendulum on a motor. Put your own equations and limits in its place, then run
# `superadmm-mpc check` and `superadmm-mpc simulate` on this file.
# Only dt, horizon, model.time, model.inputs, model.equations and some cost are required.
# A key that is commented out works as it stands once its "# " is removed.
format: 1
dt: 0.02                     # the control period, in seconds
horizon: 40                  # steps to look ahead; horizon * dt should cover the settling time

model:
  time: continuous           # the equations give rates; with discrete, the next state
  states: [angle, rate]
  inputs: [torque]
  angles: [angle]            # these wrap at ±pi
  outputs: [angle, height]   # what can be measured, weighted and bounded
  parameters: {m: 1, l: 0.5, friction: 0.1, g: 9.81}
  definitions:               # named parts of the equations
    gravity: m * g * l * sin(angle)
    height: -l * cos(angle)
  equations:                 # one for each state
    angle: rate
    rate: (torque - gravity - friction * rate) / (m * l^2)
  # delay: 0.04              # seconds from a command to its effect
  # linearize: operating_point             # once, for a linear controller; the default is plan
  # operating_point: {x: {angle: 1}}       # the rest of the equilibrium is found

cost:                        # each weight is a number, a list, a mapping by name or a matrix
  Q: {angle: 100, rate: 1}   # on the states' error: larger is faster
  R: 0.1                     # on the inputs: larger is gentler
  # Rdu: 1                   # on the inputs' change: larger is smoother

constraints:
  u: {min: -8, max: 8}
  x: {min: {rate: -3}, max: {rate: 3}}
  # y: {max: {height: 0}, soft: {linear: 1000}}   # a soft bound may be violated, at this price

reference: {x: {angle: 1}}   # the torque that holds it comes from the equations

# Where only outputs are measured; offset_free also removes a steady error.
# estimator: {measured: [angle], process_noise: 1e-4, measurement_noise: 1e-4, offset_free: true}

simulation:
  x0: [0, 0]
  duration: 2                # seconds
  # model: {parameters: {m: 1.2}}          # a plant that differs from the controller's model

# The node's topics. These defaults all carry a std_msgs/Float64MultiArray.
# ros: {state: state, reference: reference, command: command}
