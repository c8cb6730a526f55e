# The AFTI-16 aircraft pitches up by 10° while its angle of attack stays within ±0.5°.
# It is unstable without control. Angles are in degrees, which puts the speed in 1/57.3 ft/s.
# Plant figures: ferreau/mpcBenchmarking, aircraft variant 2 (after a MathWorks example).
format: 1
name: afti16
dt: 0.05
horizon: 20
model:
  time: continuous
  states: [speed, attack, pitch_rate, pitch]
  inputs: [elevator, flaperon]
  outputs: [attack, pitch]
  A:
    - [-0.0151, -60.5651, 0, -32.174]
    - [-0.0001, -1.3411, 0.9929, 0]
    - [0.00018, 43.2541, -0.86939, 0]
    - [0, 0, 1, 0]
  B:
    - [-2.516, -13.136]
    - [-0.1689, -0.2514]
    - [-17.251, -1.5766]
    - [0, 0]
  C:
    - [0, 1, 0, 0]
    - [0, 0, 0, 1]
cost:
  Qy: [10, 10]
  Rdu: [0.1, 0.1]
  terminal: stage
constraints:
  u: {min: -25, max: 25}
  y: {min: [-0.5, null], max: [0.5, null]}
reference: {y: [0, 10]}
simulation: {duration: 5}
ros: {trigger: state} # one command for each state, as soon as it arrives
