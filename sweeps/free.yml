# The free generator, and the test of a family. The design played no part in setting the defaults.
cases:
  clayton, free: {copula: clayton, tau: 0.3, fit_copula: free}
  gumbel, free: {copula: gumbel, fit_copula: free}
  frank, free: {copula: frank, fit_copula: free}
  joe, free: {copula: joe, fit_copula: free}
  independence, free: {copula: frank, tau: 0, fit_copula: free}
  negative frank, free: {copula: frank, tau: -0.2, fit_copula: free}
  gaussian, free: {copula: gaussian, fit_copula: free}
  mixture, free: {copula: mixture, fit_copula: free}
  clayton, right: {copula: clayton, tau: 0.3}
  gumbel, right: {copula: gumbel}
  frank, right: {copula: frank}
  joe, right: {copula: joe}
  independence, right: {copula: frank, tau: 0}
  negative frank, right: {copula: frank, tau: -0.2}
  gumbel, as clayton: {copula: gumbel, fit_copula: clayton}
  gaussian, as gumbel: {copula: gaussian, fit_copula: gumbel}
  1000 rows, free: {copula: gumbel, fit_copula: free, n: 1000}
  80% censored, free: {copula: gumbel, fit_copula: free, censoring: 0.8}
fixed:
  {method: sieve, design: crossing, censoring: 0.15, tau: 0.4, n: 10000, replications: 150,
   seed: 106}
