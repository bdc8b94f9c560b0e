import numpy as np
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from numpy.testing import assert_allclose

import crlib

#: From CG.Clayton, CG.Gumbel and CG.Frank of R's compound.Cox 3.32, at 60, 120 and 240 months.
FROM_R = [
    ("clayton", 2, [0.9385470337, 0.7507103136, 0.1502452803]),
    ("gumbel", 2, [0.8701019547, 0.7131677785, 0.4357473529]),
    ("frank", 5, [0.9209019110, 0.7329667318, 0.4354885719]),
]


@pytest.mark.parametrize(("copula", "theta", "expected"), FROM_R)
def test_copula_graphic_equals_r(copula, theta, expected):
    data = crlib.load_example("mgus2").dropna(subset="mspike")
    table = {"time": data.months + 1e-7 * np.arange(1, len(data) + 1), "cause": 2 - data.pstat}
    found = crlib.copula_graphic(table, copula=copula, theta=theta, t=[60, 120, 240])
    assert_allclose(found["survival"].sel(risk=1)[0], expected, atol=1e-8, rtol=0)


def test_at_independence_it_is_kaplan_meier_with_delayed_entry(table, family):
    table["entry"] = table["time"] * np.random.default_rng(0).choice([0, 0.5], len(table))
    t = [0.2, 0.7, 1.5]
    expected = KaplanMeierFitter().fit(table.time, table.cause == 2, entry=table.entry).predict(t)
    found = crlib.copula_graphic(table, family.name, tau=0, t=t, entry="entry")
    assert_allclose(found["survival"].sel(risk=2)[0], expected)


def test_given_z_it_recovers_the_true_marginals():
    data, t = crlib.simulate(200_000, tau=0.6, seed=8), np.array([0.3, 0.8])
    found = crlib.copula_graphic(data, tau=0.6, t=t, at=(0.2, 0), bandwidth=0.15)["survival"]
    assert_allclose(found[0], [np.exp(-0.5 * np.exp(0.2) * t), np.exp(-t)], atol=0.025)


def test_aalen_johansen_equals_lifelines(table, fitted):
    reference = AalenJohansenFitter(calculate_variance=False).fit(table.time, table.cause, 1)
    assert_allclose(fitted["aalen_johansen"].sel(risk=1), reference.predict(fitted["t"].values))


def test_an_entry_at_a_failure_time_is_not_yet_at_risk():
    table = {"entry": [0, 0, 0, 1, 1], "time": [1, 2, 3, 2, 3], "cause": [1, 1, 2, 0, 2]}
    found = crlib.copula_graphic(table, tau=0, t=[1, 2], entry="entry")["survival"]
    assert_allclose(found.sel(risk=1)[0], [2 / 3, 2 / 3 * 3 / 4])
