"""A summary gives its verdict first, never contradicts it, and exists for every result."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")


def words(result, **options):
    return " ".join(crlib.summary(result, **options).split())


def verdict(result):
    return " ".join(crlib.summary(result).split("\n\n")[0].split())


def changed(fit, **values):
    return fit.assign({name: xr.zeros_like(fit[name]) + np.array(x) for name, x in values.items()})


def with_settings(result, **values):
    return result.assign_attrs(settings=json.dumps(json.loads(result.settings) | values))


@pytest.fixture(scope="module")
def one(fitted):
    return changed(fitted.sel(copula=["clayton"]), exclusion_p=0.5, family_p=0.5, agreement_p=0.5)


def test_a_plain_summary_is_short_and_in_order(one):
    text = crlib.summary(one)
    low, high = one["tau_ci"].values[0]
    assert text.startswith(f"Kendall's tau is {one['tau'].item():.3f} [{low:.3f}, {high:.3f}]")
    assert text.index("hazard ratio") < text.index("3,000 subjects") < text.index("Checks passed")
    assert len(text.splitlines()) <= 22 and max(map(len, text.splitlines())) <= 88
    assert "WARNING" not in text


@pytest.mark.parametrize(
    ("ends", "said"),
    [
        ([0.1, 0.3], "positively dependent"),
        ([-0.3, -0.1], "negatively dependent"),
        ([0.0, 0.3], "Independence is not rejected"),
        ([-0.1, 0.6], "say little"),
    ],
)
def test_the_verdict_follows_the_interval(one, ends, said):
    assert said in verdict(changed(one, tau_ci=ends))


@pytest.mark.parametrize("test", ["exclusion_p", "family_p", "agreement_p"])
def test_a_rejection_withholds_the_conclusion_and_the_checks_that_it_undermines(one, test):
    assert "dependent" in verdict(one) and "no linear leak" in words(one)
    rejected = changed(one, **{test: 1e-5})
    assert "with care" in verdict(rejected) and "dependent" not in verdict(rejected)
    assert words(rejected).count("WARNING") == words(rejected, brief=True).count("WARNING") == 1
    assert "no linear leak" not in words(rejected)


def test_a_check_in_doubt_has_neither_passed_nor_failed(one):
    text = words(changed(one, exclusion_p=0.03))
    assert "in doubt: no linear leak (p = 0.03)" in text
    assert text.count("no linear leak") == 1 and "WARNING" not in text


def test_what_is_not_identified_leads_and_goes_everywhere(one):
    weak = one.assign(identified=one["identified"] & False)
    assert verdict(weak).startswith("These data are uninformative")
    assert "dependent" not in verdict(weak)
    effects = crlib.effects(weak)
    for result in (effects, crlib.predict(weak, {"z1": [0.0], "z2": [0.0]}, [1])):
        assert "not identified" in verdict(result)
    for result in (weak, effects):
        for kind in ("latex", "markdown", "csv"):
            assert "not identified" in crlib.export(result, format=kind)


def test_an_unfinished_search_is_not_blamed_on_the_covariates(one):
    text = words(with_settings(one.assign(identified=one["identified"] & False), finished=False))
    assert "WARNING: the search did not find" in text and "hazards is incomplete" in text
    assert "detectably" not in text


@pytest.mark.parametrize("kind", ["latex", "markdown", "csv"])
def test_a_rival_family_that_is_not_identified_is_named(fitted, kind):
    text = crlib.export(fitted.assign(identified=("copula", [True, False])), format=kind)
    assert re.search("frank copula: [^.]*not identified", text)
    assert not re.search("clayton copula: [^.]*not identified", text)


def test_pairs_that_disagree_come_before_any_common_tau():
    data = crlib.simulate(3000, design="unequal pairs", tau=0.5, seed=1)
    fit = crlib.fit(data, excluded={1: "z1", 2: "z2", 3: "z3"}, copula="clayton")
    text, own = words(fit), fit["tau_pair_ci"].sel(covariate="z2", risk=1).values[0]
    assert text.startswith("The pairs of risks have no common tau")
    assert text.index(f"[{own[0]:.3f}, {own[1]:.3f}]") < text.index("All pairs together")
    assert "share one tau" not in text and "pairs of risks agree" not in text


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"first_entry": 50, "shared_entry": True}, "enter at time 50, which is the origin"),
        ({"first_entry": 50}, "before time 50. The interval allows"),
        ({"first_entry": 0, "changing": ["z1"]}, "past of z1 before a delayed entry is unknown"),
    ],
)
def test_time_before_entry_is_explained(one, settings, said):
    assert said in words(with_settings(one, **settings)) and said not in words(one)


def test_a_prediction_shows_its_rows_by_label_and_marks_extrapolation(one):
    rows = pd.DataFrame({"z1": [0.0, 0.5], "z2": 0.0}, ["ann", "bo"])
    found = crlib.predict(one, rows, [1, 1000])
    cell = found.isel(copula=0, obs=1, risk=1, t=0)
    shown = [
        "{:.3f} [{:.3f}, {:.3f}]".format(cell[x].item(), *cell[f"{x}_ci"].values)
        for x in ("survival", "incidence")
    ]
    assert f"bo 2 1 {' '.join(shown)} bo 2 1000*" in words(found)
    assert " ".join(shown) in words(cell)


def test_a_contrast_shows_its_differences_and_what_was_held(one, simulated):
    found = crlib.contrast(one, {"z1": 0}, {"z1": 1}, [1])
    assert f"1 1 {found['survival_difference'][0, 0].item():.3f} [" in words(found)
    held = float(re.search(r"Held fixed: z2 = (\S+)\.", words(found))[1])
    assert held == pytest.approx(simulated["z2"].median(), abs=0.01)


def test_curves_that_need_no_fit_have_summaries(simulated):
    results = {
        "survival": crlib.copula_graphic(simulated, tau=0.3, t=[1]),
        "pi_z1": crlib.kernel_survival(simulated, t=[1]),
        "pi": crlib.true_curves([1]),
    }
    for name, result in results.items():
        assert f"{result[name].values.ravel()[-1]:.3f}" in crlib.summary(result)


def test_a_sample_counts_subjects_and_not_episodes():
    sample = crlib.simulate(200, design="reform", seed=1)
    assert f"200 subjects. Events: {(sample['cause'] == 1).sum().item()} from" in words(sample)


def sweep_of(variables, **grid):
    attrs = {"kind": "sweep", "format_version": 4, "settings": json.dumps({"grid": grid})}
    return xr.Dataset(variables, grid, attrs)


def test_a_sweep_has_every_cell_and_counts_its_failures():
    runs, nan = ("n", "replication"), np.nan
    variables = {
        "tau_estimate": (runs, [[0.1, 0.5, nan], [nan] * 3]),
        "tau_ci": ((*runs, "bound"), [[[0, 0.3], [0.4, 0.6], [nan, nan]], [[nan, nan]] * 3]),
        "failed": (runs, [[0, 0, 1], [nan] * 3]),
        "tau_true": ("n", [0.2, nan]),
        "completed": ("n", [True, False]),
    }
    text = words(sweep_of(variables, n=[100, 200]))
    # The errors are -0.1 and 0.3, and one interval of three covers.
    assert "100 3 1 0.200 0.100 0.200 0.224 0.333 0.250 200 0 0 -" in text and "1 of 2" in text


def test_a_sweep_of_any_notebook_lists_its_single_values():
    variables = {"y": ("k", [7.5, 9.0]), "curve": (("k", "t"), np.ones((2, 3)))}
    text = words(sweep_of(variables, k=["a", "b"]))
    assert "a 7.5 b 9" in text and "cell: curve" in text
