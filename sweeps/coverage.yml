# Is the default call right where its assumptions hold? No family is given to the fit.
# Bands cost a further half, so they are checked in the cases that ask for curves or effects.
cases:
  clayton: {design: standard, tau: 0.4}
  gumbel: {design: standard, copula: gumbel, tau: 0.4, effects: true}
  frank: {design: standard, copula: frank, tau: 0.4}
  joe: {design: standard, copula: joe, tau: 0.4}
  inverse Gaussian frailty: {design: frailty scale, copula: inverse gaussian}
  log-normal frailty: {design: frailty scale, copula: log-normal}
  two-point frailty: {design: frailty scale, copula: two-point}
  own threshold: {design: own threshold}
  threshold of a control: {design: control threshold}
  three long periods: {design: three periods, effects: true}
  60% censored: {design: short follow-up, effects: true}
  age as the time scale: {design: age}
  regions and years: {design: regions}
  benefit spike: {design: benefit spike, curves: true}
  the paper's design: {tau: 0.2}
  negative dependence: {design: standard, copula: frank, tau: -0.2}
  strong dependence: {copula: joe, tau: 0.7}
  one binary covariate: {design: binary, tau: 0.2}
  curved: {design: curved, tau: 0.2}
  skewed: {design: skewed, copula: frank, tau: 0.4}
  correlated: {design: correlated, copula: gumbel}
  bathtub: {design: bathtub, tau: 0.2}
  sharp bathtub: {design: sharp bathtub}
  seasonal: {design: seasonal, curves: true}
  heaped: {design: heaped}
  proportional control: {design: proportional, effects: true}
  accelerated times: {design: accelerated, censoring: 0.15, curves: true}
  crossing hazards: {design: crossing, copula: gumbel}
  interactions: {design: interactions}
  eight controls: {design: eight controls}
  categorical control: {design: categorical, copula: frank, tau: 0.4}
  cut-off: {design: cut-off}
  binary with a threshold: {design: threshold}
  delayed entry: {design: accelerated, entry: 0.5}
  weak covariate: {design: weak, tau: 0.4}
  500 rows: {design: accelerated, censoring: 0.15, n: 500, curves: true}
fixed:
  {method: sieve, fit_copula: free, curves: false, n: 10000, tau: 0.3, replications: 200, seed: 102}
