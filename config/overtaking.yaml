# A car at 8 m/s passes one that drives ahead at 3 m/s, and returns to its lane.
# The other car's position is a measured disturbance, and the gap to it is a bounded output.
format: 1
name: overtaking
dt: 0.1
horizon: 30
model:
  time: continuous
  states: [x, y, yaw, speed]
  inputs: [acceleration, steering]
  disturbances: [other_x, other_y]
  outputs: [y, speed, gap]
  angles: [yaw]
  parameters: {wheelbase: 2.7, clear_ahead: 8, clear_aside: 2.5}
  equations:
    x: speed * cos(yaw)
    y: speed * sin(yaw)
    yaw: speed * tan(steering) / wheelbase
    speed: acceleration
  output_equations:
    # It is 1 on an ellipse around the other car.
    gap: hypot((x - other_x) / clear_ahead, (y - other_y) / clear_aside)
  operating_point: {d: [30, -0.5]}
cost:
  Qy: {y: 1, speed: 5}
  Q: {yaw: 5}
  R: [1, 10]
  Rdu: [1, 100]
constraints:
  u: {min: [-4, -0.5], max: [2, 0.5]}
  y: {min: {y: -1, gap: 1}, max: {y: 4}, soft: {linear: 1000}}
reference: {y: {y: 0, speed: 8}}
simulation:
  x0: {speed: 8}
  duration: 14
  preview: true  # the controller is told where the other car will be
  events: [{time: 0, ramp: 20, disturbance: [90, -0.5]}]
