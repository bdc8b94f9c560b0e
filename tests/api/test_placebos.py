"""Where there is nothing to find, or nothing to find it with, a fit must say so."""

import numpy as np
import pytest

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")


@pytest.mark.parametrize("seed", range(3))
def test_covariates_that_move_nothing_leave_the_whole_range(seed):
    with pytest.warns(crlib.IdentificationWarning):
        fit = crlib.fit(
            crlib.simulate(2000, beta=0, seed=seed), copula=["free", "clayton"], diagnostics=False
        )
    assert not fit["identified"].any() and fit["whole_range"].all()
    assert (fit["tau_ci"].diff("bound") > 1.8).all() and (fit["independence_p"] == 1).all()
    assert "the whole range" in " ".join(crlib.summary(fit).split())


@pytest.mark.parametrize("form", ["smooth", "proportional"])
def test_shuffled_covariates_identify_nothing_beside_a_strong_control(form):
    data = crlib.simulate(3000, design="accelerated", tau=0.3, seed=41).to_pandas()
    data[["z1", "z2"]] = data[["z1", "z2"]].values[::-1]
    fit = crlib.fit(data, controls="x", form=form, diagnostics=False)
    assert not fit["identified"].item()
    with pytest.warns(crlib.IdentificationWarning):
        crlib.effects(fit)


def test_independent_risks_are_seldom_called_dependent():
    tables = (crlib.simulate(1500, tau=0, seed=seed) for seed in range(12))
    fits = [crlib.fit(x, diagnostics=False) for x in tables]
    assert sum(fit["independence_p"].item() < 0.05 for fit in fits) <= 3
    assert abs(np.mean([fit["tau"] for fit in fits])) < 0.075


def test_a_control_that_does_nothing_has_no_effect_and_leaves_tau(table, fitted, holds):
    table["noise"] = np.random.default_rng(0).normal(size=len(table))
    fit = crlib.fit(table, controls="noise", copula="clayton")
    assert abs(fit["tau"] - fitted["tau"]) < fitted["tau_se"][0]
    ends = crlib.effects(fit, level=0.999)["log_hazard_ratio_ci"]
    assert holds(ends.sel(term="noise"), 0, width=0.3) and fit["constant_p"] > 0.001


def test_a_relevant_covariate_of_a_rare_risk_is_not_enough():
    patients = crlib.load_example("mgus2")
    roles = patients.attrs["roles"] | {"z2": None, "controls": ["age", "sex"]}
    fit = crlib.fit(**crlib.prepare(patients, **roles), diagnostics=False)
    assert fit["relevance_p"][0] < 0.001 and not fit["identified"].any()


def test_a_group_with_a_handful_of_failures_gives_no_false_confidence(
    exponentials, first_of, holds
):
    """The treated, 2% of the rows, have about four failures from the other risk."""
    covered = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        z = 1.0 * (rng.random(4000) < 0.02)
        latent = exponentials(rng, 4000, 0.4) / np.exp([1.5 * z, 0 * z - 0.7])
        rows = first_of(*latent, end=np.quantile(latent.min(axis=0), 0.6), z1=z)
        covered += holds(crlib.fit(rows, z2=None, copula="clayton", diagnostics=False).tau_ci, 0.4)
    assert covered >= 17
