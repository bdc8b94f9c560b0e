# Error against sample size, on the paper's design. Kernel methods use their default bandwidth.
cases:
  kernel: {method: kernel, replications: 200}
  pooled: {method: pooled, replications: 200}
  sieve with Clayton: {method: sieve, curves: false}
  default: {method: sieve, fit_copula: free, curves: false}
grid:
  n: [2000, 20000, 100000]
fixed: {replications: 60, seed: 101}
