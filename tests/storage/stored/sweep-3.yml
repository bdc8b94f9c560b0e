grid:
  tau: [0.2, 0.4]
fixed:
  method: sieve
  n: 800
  replications: 3
  basis: [3, 3]
  seed: 1
