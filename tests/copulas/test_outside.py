"""The copulas that are not Archimedean."""

import pytest
from scipy.stats import kendalltau, kstest

from crlib.copulas import simulated


@pytest.mark.parametrize("name", ["gaussian", "mixture"])
def test_other_copulas_have_uniform_margins_and_their_tau(name):
    copula = simulated(name)
    u, v = copula.sample(200_000, copula.theta(0.4), seed=1).T
    assert min(kstest(x, "uniform").pvalue for x in (u, v)) > 0.001
    assert kendalltau(u, v).statistic == pytest.approx(0.4, abs=0.004)
