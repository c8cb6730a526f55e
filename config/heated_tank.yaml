# A stirred tank heats water, and the thermometer sits 12 s of pipe downstream. The real heater is
# 20 % stronger than the model's and the inflow turns cold, yet no offset remains.
# The figures are illustrative. Degrees Celsius, kilowatts and seconds.
format: 1
name: heated_tank
dt: 5
horizon: 30
model:
  time: continuous
  inputs: [heater]
  outputs: [temperature]
  # 4 °C/kW, with lags of 60 s (water) and 15 s (heater), and a dead time of 2.4 periods.
  transfer_function: {num: [4], den: [900, 75, 1], delay: 12}
  operating_point: {u: [5], y: [40]}
cost:
  Qy: 1
  Rdu: 4
constraints:
  u: {min: 0, max: 10}
  du: {min: -2, max: 2}
reference: {y: [50]}
estimator: {measurement_noise: 1e-3, offset_free: input}
# The superadmm package, with only the inputs as variables. Without this line, it is much quicker.
solver: {formulation: condensed}
simulation:
  duration: 600
  input_gain: 1.2
  noise: {measurement: 0.02}
  events:
    - {time: 300, input_disturbance: [-1.5]} # the inflow is 6 °C colder
