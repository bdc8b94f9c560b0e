# Does the exclusion decide tau when controls act in ways that no simple model describes?
cases:
  accelerated times: {design: accelerated, censoring: 0.15}
  independence: {design: accelerated, censoring: 0.15, tau: 0}
  one binary covariate: {design: accelerated binary, censoring: 0.15, copula: frank}
  crossing hazards: {design: crossing, copula: gumbel}
  interactions: {design: interactions}
  eight correlated controls: {design: eight controls}
  categorical control: {design: categorical, copula: frank, tau: 0.4}
  delayed entry: {design: accelerated, entry: 0.5}
  # These two combinations played no part in setting the defaults.
  crossing and negative: {design: crossing, copula: frank, tau: -0.2, censoring: 0.3}
  interactions and strong: {design: interactions, copula: joe, tau: 0.5, correlation: 0.3}
  proportional: {design: proportional}
  proportional, assumed: {design: proportional, form: proportional}
  accelerated, assumed proportional: {design: accelerated, censoring: 0.15, form: proportional}
  no covariate effect: {design: accelerated, beta: 0, copula: frank}
  500 rows, accelerated: {design: accelerated, censoring: 0.15, n: 500}
  500 rows, delayed entry: {design: accelerated, entry: 0.5, n: 500}
  500 rows, eight controls: {design: eight controls, n: 500}
  1000 rows, categorical: {design: categorical, copula: frank, n: 1000}
  2000 rows, binary: {design: accelerated binary, censoring: 0.15, copula: frank, n: 2000}
fixed: {method: sieve, n: 10000, tau: 0.3, replications: 400, seed: 104}
