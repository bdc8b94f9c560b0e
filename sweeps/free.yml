# The free generator, on Archimedean truths and on one that is not.
cases:
  clayton, free: {copula: clayton, tau: 0.3}
  gumbel, free: {copula: gumbel}
  frank, free: {copula: frank}
  joe, free: {copula: joe}
  gaussian, free: {copula: gaussian}
fixed:
  {method: sieve, fit_copula: free, design: crossing, censoring: 0.15, tau: 0.4, n: 10000,
   replications: 200, seed: 106}
