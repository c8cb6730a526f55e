# The invariant terminal set, and a push after which only the last plan is left to follow.
dt: 0.2
horizon: 10
model: {time: discrete, dt: 0.2, A: [1 0.2; 0 1], B: [0.02; 0.2]}
cost: {Q: [4, 1], R: 1, terminal: dare}
constraints:
  u: {min: -1, max: 1}
  x: {min: [-3, -0.6], max: [3, 0.6]}
  terminal: invariant
reference: {x: [1, 0]}
solver: {formulation: auto}
safety: {on_infeasible: fallback, fallback_steps: 3}
simulation:
  duration: 6
  events: [{time: 4, push: [0, 1.5]}]
