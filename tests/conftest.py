import matplotlib
import numpy as np
import pandas as pd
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


@pytest.fixture(scope="session")
def default_fit(simulated):
    return crlib.fit(simulated)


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


@pytest.fixture(scope="session")
def exponentials():
    """Unit exponentials (risk, row) that share a gamma frailty, which gives Clayton's copula."""

    def draw(rng, n, tau, risks=2):
        own, theta = rng.exponential(size=(risks, n)), 2 * tau / (1 - tau)
        return np.log1p(own / rng.gamma(1 / theta, size=n)) / theta if tau else own

    return draw


@pytest.fixture(scope="session")
def first_of():
    """The table that is seen of some latent times, if follow-up stops at `end`."""

    def observed(*latent, end=np.inf, **columns):
        time = np.min(latent, axis=0)
        cause = (1 + np.argmin(latent, axis=0)) * (time <= end)
        return pd.DataFrame({"time": np.minimum(time, end), "cause": cause, **columns})

    return observed


@pytest.fixture(scope="session")
def sample_of():
    """For tests of the numerics: a clean table as the estimator receives it."""
    from crlib.sample import Sample

    def sample(table, *controls, **roles):
        excluded = tuple((name,) * (name in table) for name in ("z1", "z2"))
        names = [*excluded[0], *excluded[1], *controls]
        covariates = {name: np.array(table[name], dtype=float) for name in names}
        columns = {role: np.array(table[name]) for role, name in roles.items()}
        cluster = columns.pop("cluster", None)
        time, cause = np.array(table["time"], dtype=float), np.array(table["cause"])
        return Sample(time, cause, covariates, excluded, **columns).surveyed(None, cluster).sorted()

    return sample
