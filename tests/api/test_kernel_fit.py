import numpy as np
import pytest
from numpy.testing import assert_allclose

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.BoundaryWarning")


@pytest.fixture(scope="module")
def data():
    return crlib.simulate(20_000, seed=20).to_pandas()


def clayton_curve(data, t):
    c = crlib.kernel_survival(data, t, bandwidth=0.6)
    return (c.pi * c.pi_z1z2 / (c.pi_z1 * c.pi_z2) - 1).values


def test_theta_is_the_papers_average(data):
    t = np.linspace(0.1, 3, 30)
    fit = crlib.fit(data, method="kernel", bandwidth=0.6, t=t, trim=(1.25, 2.55), bootstrap=0)
    expected = clayton_curve(data, t)
    assert_allclose(fit["theta_t"][0], expected)
    assert_allclose(fit["theta_untrimmed"], expected.mean())
    assert_allclose(fit["theta"], expected[12:25].mean())


def test_the_average_over_observed_times(data):
    options = {"bandwidth": 0.6, "trim": (1, 2), "average": "observed", "bootstrap": 3}
    expected = clayton_curve(data, data.time[data.time.between(1, 2)]).mean()
    assert_allclose(crlib.fit(data, method="kernel", **options)["theta"], expected)


@pytest.mark.parametrize(
    "options", [{"method": "pooled"}, {"method": "kernel", "trim": "bootstrap"}]
)
def test_defaults_follow_the_units_and_not_the_order(data, options):
    other = data.assign(time=data.time * 365, z1=data.z1 * 40 + 3, z2=data.z2 / 9).iloc[::-1]
    fits = [crlib.fit(each, bootstrap=30, **options) for each in (data, other)]
    assert_allclose(fits[0]["theta"], fits[1]["theta"], rtol=1e-7)
    assert_allclose(fits[0]["theta_ci"], fits[1]["theta_ci"], rtol=1e-7)


def test_the_bootstrap_error_matches_the_sampling_error(data):
    study = crlib.monte_carlo(20_000, 60, method="pooled", workers=1, progress=False)
    fit = crlib.fit(data, method="pooled", bootstrap=100)
    assert 0.5 < fit["theta_se"].item() / study["theta"].std().item() < 2


@pytest.mark.filterwarnings("ignore::crlib.ConvergenceWarning")
def test_pooled_recovers_each_family(family):
    study = crlib.monte_carlo(
        100_000, 4, copula=family.name, tau=0.15, method="pooled", censoring=0.1, workers=1
    )
    assert study["tau_estimate"].median() == pytest.approx(0.15, abs=0.12)


def test_pooled_corrects_for_correlated_covariates():
    study = crlib.monte_carlo(100_000, 8, method="pooled", correlation=-0.5, workers=1)
    assert study["theta"].mean() == pytest.approx(0.5, abs=0.3)


def test_doubts_are_warned_of(data):
    with pytest.warns(crlib.ConvergenceWarning, match="no solution"):
        fit = crlib.fit(data, method="kernel", copula="joe", bandwidth=0.4, trim=None, bootstrap=0)
    assert fit["unsolved_share"].item() == fit["theta_t"].isnull().mean().item()
    with pytest.warns(crlib.StatisticalWarning, match="rank correlation"):
        crlib.fit(crlib.simulate(2000, correlation=0.6, seed=1), method="kernel", bootstrap=0)
    with pytest.warns(crlib.IdentificationWarning):
        crlib.fit(crlib.simulate(2000, beta=(1, 0), seed=1), method="pooled", bootstrap=0)
