# Do the sieve's 95% intervals and bands cover the truth?
cases:
  clayton -0.3: {tau: -0.3}
  clayton -0.15: {tau: -0.15}
  clayton 0: {tau: 0}
  clayton 0.2: {tau: 0.2}
  clayton 0.7: {tau: 0.7}
  gumbel 0: {copula: gumbel, tau: 0}
  gumbel 0.2: {copula: gumbel, tau: 0.2}
  gumbel 0.7: {copula: gumbel, tau: 0.7}
  frank -0.3: {copula: frank, tau: -0.3}
  frank 0.2: {copula: frank, tau: 0.2}
  frank 0.7: {copula: frank, tau: 0.7}
  joe 0.2: {copula: joe, tau: 0.2}
  joe 0.7: {copula: joe, tau: 0.7}
  amh -0.15: {copula: amh, tau: -0.15}
  amh 0.3: {copula: amh, tau: 0.3}
  40% censored: {censoring: 0.4}
  30 distinct times: {rounding: 30}
  one binary covariate: {design: binary}
  curved: {design: curved}
  skewed: {design: skewed, copula: frank, tau: 0.4}
  correlated: {design: correlated, copula: gumbel, tau: 0.3}
  bathtub: {design: bathtub}
  # These combinations played no part in setting the defaults.
  steep and correlated:
    {shape: [2.5, 0.6], rate: [0.3, 0.8], beta: [-1.4, 0.7], correlation: -0.5, copula: joe, tau: 0.4}
  skewed and censored: {design: skewed, correlation: 0.4, censoring: 0.25, tau: 0.5}
  correlated and negative: {design: correlated, censoring: 0.15, tau: -0.25}
fixed: {method: sieve, n: 10000, replications: 400, seed: 102}
