import matplotlib
import pytest

import crlib

matplotlib.use("agg")


@pytest.fixture(scope="session")
def simulated():
    return crlib.simulate(3000, seed=1, censoring=0.2).to_pandas()


@pytest.fixture
def table(simulated):
    return simulated.copy()


@pytest.fixture(scope="session")
def fitted(simulated):
    return crlib.fit(simulated, copula=["clayton", "frank"])


@pytest.fixture(params=["clayton", "gumbel", "frank", "joe", "amh"])
def family(request):
    return crlib.family(request.param)


@pytest.fixture(scope="session")
def textbook():
    """Each generator and its inverse as textbooks print them. `m` is numpy or mpmath."""
    return {
        "clayton": (
            lambda s, p, m: (s**-p - 1) / p,
            lambda x, p, m: (1 + p * x) ** (-1 / p),
        ),
        "gumbel": (
            lambda s, p, m: (-m.log(s)) ** p,
            lambda x, p, m: m.exp(-(x ** (1 / p))),
        ),
        "frank": (
            lambda s, p, m: -m.log((m.exp(-p * s) - 1) / (m.exp(-p) - 1)),
            lambda x, p, m: -m.log(1 + m.exp(-x) * (m.exp(-p) - 1)) / p,
        ),
        "joe": (
            lambda s, p, m: -m.log(1 - (1 - s) ** p),
            lambda x, p, m: 1 - (1 - m.exp(-x)) ** (1 / p),
        ),
        "amh": (
            lambda s, p, m: m.log((1 - p * (1 - s)) / s),
            lambda x, p, m: (1 - p) / (m.exp(x) - p),
        ),
    }
