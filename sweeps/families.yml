# What naming a family gains where it is right, and loses where it is wrong.
# A case has the same samples as the one of its name in coverage.yml.
cases:
  clayton: {design: standard, tau: 0.4}
  gumbel: {design: standard, copula: gumbel, tau: 0.4}
  frank: {design: standard, copula: frank, tau: 0.4}
  joe: {design: standard, copula: joe, tau: 0.4}
  the paper's design: {tau: 0.2}
  strong dependence: {copula: joe, tau: 0.7}
  skewed: {design: skewed, copula: frank, tau: 0.4}
  correlated: {design: correlated, copula: gumbel}
  gumbel as clayton: {design: standard, copula: gumbel, tau: 0.4, fit_copula: clayton, replications: 50}
  frank as clayton: {design: standard, copula: frank, tau: 0.4, fit_copula: clayton, replications: 50}
  log-normal frailty as clayton:
    {design: frailty scale, copula: log-normal, fit_copula: clayton, replications: 50}
fixed: {method: sieve, curves: false, n: 10000, tau: 0.3, replications: 100, seed: 102}
