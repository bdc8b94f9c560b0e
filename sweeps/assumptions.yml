# The default call and its tests when one assumption fails.
cases:
  leak ignored: {leak: 0.2}
  true leak given: {leak: 0.2, fit_leak: 0.2}
  omitted shared covariate: {omitted: 0.5}
  gaussian copula: {copula: gaussian}
  moving spike: {design: moving spike}
  very strong dependence: {copula: gumbel, tau: 0.85}
  covariate that moves nothing: {design: binary, beta: 0}
fixed:
  {method: sieve, fit_copula: free, curves: false, design: standard, n: 10000, tau: 0.3,
   replications: 100, seed: 103}
