# Do the 95% intervals and bands cover the truth, and do the tests keep their size? No controls.
cases:
  clayton 0.2: {tau: 0.2}
  clayton 0.6: {tau: 0.6}
  one binary covariate: {design: binary, tau: 0.2}
  curved: {design: curved, tau: 0.2}
  skewed: {design: skewed, copula: frank, tau: 0.4}
  correlated: {design: correlated, copula: gumbel}
  bathtub: {design: bathtub, tau: 0.2}
  sharp bathtub: {design: sharp bathtub}
  benefit spike: {design: benefit spike}
  spike in whole months: {design: benefit spike, rounding: 30}
  seasonal: {design: seasonal, replications: 200}
  heaped: {design: heaped, replications: 200}
  clayton -0.3: {tau: -0.3, replications: 200}
  gumbel 0: {copula: gumbel, tau: 0, replications: 200}
  joe 0.7: {copula: joe, tau: 0.7, replications: 200}
  amh 0.3: {copula: amh, replications: 200}
  40% censored: {censoring: 0.4, tau: 0.2, replications: 200}
fixed: {method: sieve, n: 10000, tau: 0.3, replications: 400, seed: 102}
