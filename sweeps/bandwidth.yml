# The paper's estimator, with the paper's trimming.
grid:
  n: [1e4, 3e4, 1e5, 3e5, 1e6]
  bandwidth: [0.2, 0.3, 0.45, 0.65, 0.9, 1.3]
fixed: {method: kernel, copula: [clayton], trim: [1.3, 2.5], replications: 200, seed: 104}
