"""Each warning names its true cause, and no other is given."""

import re
import warnings

import numpy as np
import pytest

import crlib


def warned(data, **roles):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = crlib.fit(data, z2="z2" if "z2" in data else None, **roles)
    return fit, {warning.category: str(warning.message) for warning in caught}


def added(fit):
    """What the summary says that the search added."""
    found = re.search(r"added these terms(.*?) - ", " ".join(crlib.summary(fit).split()))
    return found[1] if found else ""


@pytest.mark.parametrize(
    "design",
    [
        {"design": "benefit spike"},
        {"design": "benefit spike", "rounding": 30},
        {"design": "sharp bathtub"},
        {"design": "seasonal"},
        {"design": "heaped"},
    ],
    ids=str,
)
def test_rough_hazards_are_fitted_without_complaint(design):
    fit, said = warned(
        crlib.simulate(10_000, tau=0.3, seed=1, **design), copula="clayton", level=0.999
    )
    assert not said and fit["tau_ci"].min() < 0.3 < fit["tau_ci"].max()


@pytest.mark.parametrize(
    ("design", "category"),
    [
        ({"copula": "gumbel"}, crlib.FamilyWarning),
        ({"copula": "frank"}, crlib.FamilyWarning),
        ({"leak": 0.3}, crlib.ExclusionWarning),
    ],
    ids=str,
)
def test_one_fault_gives_one_warning(design, category):
    data = crlib.simulate(20_000, tau=0.4, seed=2, **design)
    assert list(warned(data, copula="clayton")[1]) == [category]


def test_an_effect_that_jumps_with_a_control_is_added_and_named(tmp_path):
    data = crlib.simulate(10_000, design="threshold", tau=0.4, seed=2).to_pandas()
    data["noise"] = np.random.default_rng(0).normal(size=len(data))
    fit, said = warned(data, controls=["noise", "x"], copula="clayton", level=0.999)
    assert not said and fit["tau_ci"].min() < 0.4 < fit["tau_ci"].max()
    crlib.save(fit, tmp_path / "fit.nc")
    named = added(tmp_path / "fit.nc")
    assert re.search(r"\bz1\b", named) and re.search(r"\bx\b", named) and "noise" not in named


def test_clusters_are_not_taken_for_an_effect_that_changes_with_a_control():
    """Both covariates belong to the cluster, and the other controls show no design effect."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(80), 100)
    z1, x, shared = rng.normal(size=(3, 80))[:, cluster]
    latent = rng.exponential(size=(2, len(cluster))) / np.exp([0.5 * z1 + 0.5 * shared, 0.3 * x])
    data = {"time": latent.min(0), "cause": 1 + latent.argmin(0), "z1": z1, "cluster": cluster}
    controls = {"x": x} | {f"own{k}": rng.normal(size=len(cluster)) for k in range(3)}
    for roles, named in [({}, True), ({"cluster": "cluster"}, False)]:
        fit, _ = warned(
            data | controls, controls=list(controls), z1="z1", tau=0, diagnostics=False, **roles
        )
        assert bool(added(fit)) == named


def test_collinear_columns_are_named(table):
    gross, noise, other = np.random.default_rng(0).normal(size=(3, len(table)))
    controls = {"gross": gross, "net": gross + noise / 1000, "other": other}
    fit, said = warned(
        table.assign(**controls), controls=list(controls), tau=0.2, z1="z1", diagnostics=False
    )
    assert "effects of gross and net, which" in said[crlib.OverlapWarning]
    assert "gross and net" in crlib.export(crlib.effects(fit))


def test_a_far_off_family_does_not_make_the_exclusion_look_false():
    data = crlib.simulate(20_000, tau=0.4, design="curved", seed=5)
    fit, said = warned(data, copula=["clayton", "joe"])
    assert fit["exclusion_p"][1] < 1e-10 and list(said) == [crlib.FamilyWarning]
    assert fit["exclusion_p_any_family"].min() > 0.05


@pytest.mark.parametrize(
    ("design", "controls", "words"),
    [
        ("cut-off", ["age"], "age all but determines z1.*smoothly"),
        ("regions", ["region", "year"], "all but determine z1.*additively"),
    ],
)
def test_controls_that_determine_the_covariate_are_named(design, controls, words):
    data = crlib.simulate(4000, design=design, tau=0.3, seed=3)
    with pytest.warns(crlib.OverlapWarning, match=words):
        crlib.fit(data, z2=None, controls=controls, copula="clayton", diagnostics=False)
