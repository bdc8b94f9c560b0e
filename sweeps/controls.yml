# The same with controls that no simple model describes, with weak covariates, and in small samples.
cases:
  500 rows, accelerated: {design: accelerated, censoring: 0.15, n: 500}
  500 rows, delayed entry: {design: accelerated, entry: 0.5, n: 500}
  500 rows, eight controls: {design: eight controls, n: 500}
  1000 rows, categorical: {design: categorical, copula: frank, n: 1000}
  1000 rows, overwhelming covariate: {design: binary, beta: 3, n: 1000}
  2000 rows, binary: {design: accelerated binary, censoring: 0.15, copula: frank, n: 2000}
  accelerated times: {design: accelerated, censoring: 0.15}
  one binary covariate: {design: accelerated binary, censoring: 0.15, copula: frank}
  crossing hazards: {design: crossing, copula: gumbel}
  interactions: {design: interactions}
  eight correlated controls: {design: eight controls}
  categorical control: {design: categorical, copula: frank, tau: 0.4}
  cut-off: {design: cut-off}
  regions: {design: regions}
  delayed entry: {design: accelerated, entry: 0.5}
  crossing and negative: {design: crossing, copula: frank, tau: -0.2, censoring: 0.3}
  interactions and strong: {design: interactions, copula: joe, tau: 0.5, correlation: 0.3}
  weak covariate: {design: weak, tau: 0.4}
  one that moves nothing: {design: weak, beta: 0, tau: 0.4}
  no covariate effect: {design: accelerated, beta: 0, copula: frank}
fixed: {method: sieve, n: 10000, tau: 0.3, replications: 400, seed: 104}
