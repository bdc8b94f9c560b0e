# The sieve and its tests when one assumption fails.
cases:
  gumbel fitted as clayton: {copula: gumbel, tau: 0.4, fit_copula: clayton, replications: 400}
  frank fitted as clayton: {copula: frank, tau: 0.4, fit_copula: clayton, replications: 400}
  z2 leaks into risk 1: {leak: 0.2}
  omitted shared covariate: {omitted: 0.5}
  moving spike: {design: moving spike}
  effect with a threshold: {design: threshold}
  with the product added: {design: known threshold}
fixed: {method: sieve, n: 10000, tau: 0.3, replications: 100, seed: 103}
