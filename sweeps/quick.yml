# A small sweep of the paper's estimator, which the chapter on sweeps runs.
grid:
  n: [10000, 30000, 100000]
  bandwidth: [0.3, 0.45, 0.9]
fixed:
  method: kernel
  trim: [1.3, 2.5]
  replications: 100
  seed: 1
