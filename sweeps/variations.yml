# Covariates that change, cumulative incidence, and dependence that differs.
cases:
  reform: {design: reform, effects: true}
  reform, delayed entry: {design: reform, entry: 0.8}
  season: {design: season}
  season, delayed entry: {design: season, entry: 0.8, replications: 100}
  changing control: {design: changing control, copula: gumbel}
  crossing hazards: {design: crossing, copula: frank, censoring: 0.15, effects: true}
  accelerated times: {design: accelerated, effects: true}
  two groups: {design: two groups, tau: 0.5}
  independent third: {design: independent third, tau: 0.5}
  three alike: {design: categorical, risks: 3}
fixed: {method: sieve, n: 10000, tau: 0.3, replications: 400, seed: 108}
