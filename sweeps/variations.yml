# The default call with covariates that change, clusters, weights, groups and more risks.
cases:
  reform: {design: reform, effects: true}
  reform, delayed entry: {design: reform, entry: 0.8}
  season: {design: season}
  changing control: {design: changing control, copula: gumbel}
  two excluded covariates: {design: two excluded, copula: frank}
  50 large clusters: {design: standard, cluster: 200, cluster_correlation: 0.4, effects: true}
  sampling on the outcome: {design: standard, sampling: 0.25, effects: true}
  two groups: {design: two groups, tau: 0.5, replications: 50}
  three alike: {design: standard, risks: 3, replications: 50}
  unequal pairs: {design: unequal pairs, tau: 0.5, replications: 50}
fixed:
  {method: sieve, fit_copula: free, curves: false, n: 10000, tau: 0.3, replications: 100, seed: 108}
