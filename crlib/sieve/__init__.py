"""The sieve likelihood: spline marginals joined by a copula. It goes beyond the paper."""
