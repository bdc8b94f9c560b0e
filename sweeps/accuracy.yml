# Error against sample size, on the paper's design. Kernel methods use their default bandwidth.
grid:
  method: [sieve, pooled, kernel]
  n: [2000, 20000, 100000]
fixed: {replications: 400, seed: 101}
