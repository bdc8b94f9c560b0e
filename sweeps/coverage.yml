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
  seasonal: {design: seasonal}
  heaped: {design: heaped}
  clayton -0.3: {tau: -0.3}
  gumbel 0: {copula: gumbel, tau: 0}
  joe 0.7: {copula: joe, tau: 0.7}
  amh 0.3: {copula: amh}
  40% censored: {censoring: 0.4, tau: 0.2}
  steep and correlated:
    {shape: [2.5, 0.6], rate: [0.3, 0.8], beta: [-1.4, 0.7], correlation: -0.5, copula: joe, tau: 0.4}
  skewed and censored: {design: skewed, correlation: 0.4, censoring: 0.25, tau: 0.5}
fixed: {method: sieve, n: 10000, tau: 0.3, replications: 400, seed: 102}
