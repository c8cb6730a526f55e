# Each kind of matrix file.
dt: 0.1
horizon: 10
model: {time: discrete, states: [position, speed], A: A.csv, B: B.npy, C: plant.npz, D: "plant.mat:feedthrough"}
cost: {Q: Q.tsv, R: plant.mat, Rdu: "plant.npz:smoothing"}
constraints:
  u: {min: -1, max: limit.txt}
reference: {y: path.csv}
simulation: {duration: 3}
