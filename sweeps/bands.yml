# Do the bands hold for all of a sample's subjects, and where failure is rare? Each sample checks
# thousands of bands, so 100 samples are enough.
cases:
  the paper's design: {tau: 0.2}
  curved: {design: curved, tau: 0.2}
  bathtub: {design: bathtub, tau: 0.2}
  benefit spike: {design: benefit spike}
  seasonal: {design: seasonal}
  heaped: {design: heaped}
  joe 0.7: {copula: joe, tau: 0.7}
  steep and correlated:
    {shape: [2.5, 0.6], rate: [0.3, 0.8], beta: [-1.4, 0.7], correlation: -0.5, copula: joe, tau: 0.4}
  skewed and censored: {design: skewed, correlation: 0.4, censoring: 0.25, tau: 0.5}
  accelerated times: {design: accelerated, censoring: 0.15}
  delayed entry: {design: accelerated, entry: 0.5}
  crossing and negative: {design: crossing, copula: frank, tau: -0.2, censoring: 0.3}
  interactions and strong: {design: interactions, copula: joe, tau: 0.5, correlation: 0.3}
  categorical control: {design: categorical, copula: frank, tau: 0.4}
  eight correlated controls: {design: eight controls}
  500 rows, eight controls: {design: eight controls, n: 500}
  1000 rows, categorical: {design: categorical, copula: frank, n: 1000}
fixed: {method: sieve, n: 10000, tau: 0.3, replications: 100, seed: 110}
