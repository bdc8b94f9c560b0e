# A small sweep to try the command on.
grid:
  n: [1e4, 1e5]
  bandwidth: [0.3, 0.6]
fixed: {method: kernel, replications: 50, seed: 1}
