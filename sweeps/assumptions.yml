# The sieve and its diagnostics when the assumptions hold, and when each one fails.
cases:
  all hold: {}
  curved marginals: {design: curved}
  weak covariates: {beta: 0.1}
  no covariate effect: {beta: 0}
  z2 leaks into risk 1: {leak: 0.2}
  gumbel fitted as clayton: {copula: gumbel, fit_copula: clayton}
  omitted shared covariate: {omitted: 0.5}
fixed: {method: sieve, n: 20000, replications: 100, seed: 103}
