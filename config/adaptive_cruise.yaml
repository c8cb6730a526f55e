# Adaptive cruise control, set to 30 m/s. The car closes on a slower one, follows it at a safe
# distance, and speeds up when it pulls away. A speed limit and a wet road move the bounds.
# The figures are illustrative. Metres and seconds.
format: 1
name: adaptive_cruise
dt: 0.1
horizon: 40
model:
  time: continuous
  states: [gap, speed, acceleration]
  inputs: [demand]
  outputs: [speed, spare_gap]
  disturbances: [lead_speed]
  A: [[0, -1, 0], [0, 0, 1], [0, 0, -2]] # the drive follows its demand with a lag of 0.5 s
  B: [0, 0, 2]
  E: [1, 0, 0]
  C: [[0, 1, 0], [1, -1.4, 0]] # the spare gap is what is left after a headway of 1.4 s
cost:
  Qy: {speed: 1} # the gap has no weight: only its bound makes the car follow
  R: 10
  Rdu: 100
constraints:
  u: {min: -3, max: 2}
  y: {min: {spare_gap: 10}, soft: {linear: 1000, quadratic: 100}}
reference: {y: {speed: 30}}
simulation:
  x0: [110, 30, 0]
  duration: 110
  preview: true # the car reads signs 4 s ahead
  events:
    - {time: 0, disturbance: [22]}
    - {time: 25, bounds: {y_min: {spare_gap: 25}}, ramp: 8} # rain: keep more distance
    - {time: 40, disturbance: [31], ramp: 6} # the car ahead pulls away
    - {time: 60, bounds: {y_min: {spare_gap: 25}, y_max: {speed: 25}}} # a speed limit
    - {time: 75, bounds: {u_max: 0.6}} # dry and unrestricted, but uphill
