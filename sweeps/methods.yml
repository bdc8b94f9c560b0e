# Every method and family with default settings. Ali-Mikhail-Haq ends at tau = 1/3.
grid:
  method: [kernel, pooled, sieve]
  copula: [clayton, gumbel, frank, joe, amh]
  tau: [0.1, 0.2, 0.3]
fixed: {n: 10000, replications: 50, seed: 105}
