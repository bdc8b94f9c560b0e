# z2 leaks into risk 1. The random numbers are those of "accelerated times" in controls.yml.
cases:
  leak ignored: {}
  true leak given: {fit_leak: 0.2}
fixed:
  {method: sieve, design: accelerated, leak: 0.2, censoring: 0.15, tau: 0.3, n: 10000,
   replications: 200, seed: 104}
