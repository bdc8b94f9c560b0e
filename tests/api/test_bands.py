"""Bands must hold away from the typical subject, and where τ is all but unknown."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
DESIGN = {"design": "accelerated", "tau": 0.3, "n": 5000, "seed": 3}
THETA = 2 * 0.3 / (1 - 0.3)


def durations(z1, z2, x):
    """The design's two log durations."""
    return norm(0.3 - 0.5 * z1 - 0.7 * x, 0.9), norm(0.2 - 0.5 * z2 - 0.5 * x, 1.1)


def holds(ends, truth):
    return ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).values


@pytest.fixture(scope="module")
def samples():
    tables = [crlib.simulate(**DESIGN, replication=k).to_pandas() for k in range(8)]
    return [(rows, crlib.fit(rows, controls="x", diagnostics=False)) for rows in tables]


def test_they_hold_for_a_subject_at_low_risk(samples):
    subject, t = {"z1": [-1.0], "z2": [0.0], "x": [-0.8]}, 0.4
    first, second = durations(-1.0, 0.0, -0.8)

    def density(u):  # Clayton's first sub-density, in log time
        pi = (first.sf(u) ** -THETA + second.sf(u) ** -THETA - 1) ** (-1 / THETA)
        return first.pdf(u) * (pi / first.sf(u)) ** (1 + THETA)

    truths = {"survival": first.sf(np.log(t)), "incidence": quad(density, -10, np.log(t))[0]}
    found = [crlib.predict(fit, subject, t).sel(risk=1).squeeze() for _, fit in samples]
    for name, truth in truths.items():
        assert sum(holds(x[f"{name}_ci"], truth) for x in found) >= 7


def test_a_study_counts_the_bands_of_its_own_subjects(samples):
    rows, fit = samples[0]
    t = rows["time"].quantile([0.25, 0.5, 0.75]).values
    both = durations(*(rows[[name]].values for name in ("z1", "z2", "x")))
    truth = np.array([one.sf(np.log(t)) for one in both])
    study = crlib.monte_carlo(**DESIGN, replications=1, method="sieve", level=0.5).squeeze()
    half = holds(crlib.predict(fit, rows, t, level=0.5)["survival_ci"][0], truth)
    assert study["covered"] == pytest.approx(half.mean(), abs=0.05)
    assert study["covered_rare"] == pytest.approx(half[truth > 0.97].mean(), abs=0.12)


@pytest.mark.parametrize("replication", range(6))
def test_without_information_they_reach_the_curves_at_both_ends_of_the_interval(replication):
    data = crlib.simulate(2000, design="binary", beta=0, seed=1, replication=replication)

    def curves(**assumed):
        fit = crlib.fit(data, z2=None, diagnostics=False, **assumed)
        return fit, crlib.predict(fit, {"z1": [0]}, [0.3, 0.8]).squeeze()

    fit, found = curves()
    assert not fit["identified"].item()
    for tau in np.clip(fit["tau_ci"].values[0], -0.85, 0.95):
        ends = found["survival_ci"] + [-0.01, 0.01]  # the reach is exact only to first order
        assert holds(ends, curves(tau=tau)[1]["survival"]).all()
