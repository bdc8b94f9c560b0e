# Effects, and tau, with more risks, more excluded covariates, clusters and sampling weights.
cases:
  proportional control: {design: proportional, copula: gumbel, tau: 0.4}
  accelerated times: {design: accelerated, censoring: 0.15}
  two excluded covariates: {design: two excluded, copula: frank}
  categorical control: {design: categorical, copula: frank}
  eight controls: {design: eight controls}
  interactions: {design: interactions, copula: gumbel}
  clusters of 10: {cluster: 10}
  50 large clusters: {cluster: 200, cluster_correlation: 0.4}
  sampling on the outcome: {sampling: 0.25}
  three risks: {risks: 3, censoring: 0.15}
fixed: {method: sieve, effects: true, n: 10000, tau: 0.3, replications: 400, seed: 107}
