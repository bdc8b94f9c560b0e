"""What an earlier release stored must open, and give what it gave then.

The scripts in `stored/` recorded the expected values, each with its own release.
"""

import json
import re
import shutil
from functools import cache
from io import StringIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")

STORED = Path(__file__).with_name("stored")
SPLINES = ["1", "1-controls", "1-categories", "2-free", "2-risks", "2-clusters", "2-leak"]
BINNED = ["3-free", "3-episodes", "3-by", "3-assumed", "3-risks", "3-leak"]
every_fit = pytest.mark.parametrize("name", SPLINES + BINNED)
#: The promise for survival and incidence.
NEAR = 0.005


def record(name):
    """As it was written."""
    return xr.load_dataset(STORED / f"{name}.nc")


@cache
def fit_of(name):
    return crlib.load(STORED / f"fit-{name}.nc")


def rows_of(name):
    return pd.read_csv(STORED / (f"rows-{name}.csv" if name in BINNED else "rows.csv"))


@cache
def predictions(name):
    """Today's and the recorded ones, at rows like the data's."""
    if name in BINNED:
        before, rows = record(f"prediction-{name}"), rows_of(name)
    else:
        before = record(f"ordinary-{name}")
        rows = {key: x.values for key, x in before.items() if x.dims == ("obs",)}
    return crlib.predict(fit_of(name), rows, before["t"].values), before


def words(text):
    return " ".join(text.split())


def first_line(figure):
    plt.close(figure)
    return figure.get_axes()[0].lines[0]


@pytest.mark.parametrize(
    "name", sorted(x.stem for x in STORED.glob("*.nc") if "ordinary" not in x.stem)
)
def test_every_stored_variable_is_kept(name):
    before = record(name)
    now = fit_of(name[4:]) if name.startswith("fit-") else crlib.load(STORED / f"{name}.nc")
    for key, variable in before.variables.items():
        xr.testing.assert_identical(now.variables[key], variable)
    assert now.attrs["format_version"] == crlib.simulate(1, seed=0).attrs["format_version"]


@every_fit
def test_curves_stay_where_they_were(name):
    now, before = predictions(name)
    for curve in ("survival", "incidence"):
        assert_allclose(now[curve], before[curve], atol=NEAR, rtol=0)


@every_fit
def test_bands_stay_near_within_the_data(name):
    """They are drawn by today's rule, which is wider where the data run out."""
    now, before = predictions(name)
    telling = ~now["extrapolated"] & (abs(before["survival"] - 0.5) < 0.45)
    for band in ("survival_ci", "incidence_ci")[: 1 + (name in BINNED)]:
        ratio = now[band].diff("bound") / before[band].diff("bound")
        assert_allclose(ratio.where(telling).quantile([0.25, 0.75]), 1, atol=0.25)


def test_incidence_that_had_no_band_gets_none():
    rows = rows_of("1")
    assert predictions("1")[0]["incidence_ci"].isnull().all()
    change = crlib.contrast(fit_of("1"), rows[:1], rows[1:], [1.0])
    assert change["incidence_difference_ci"].isnull().all()


@every_fit
def test_contrasts_stay_where_they_were(name):
    before, rows = record(f"contrast-{name}"), rows_of(name)
    first = rows.get("id", rows.index) < (6 if name in BINNED else 1)
    now = crlib.contrast(fit_of(name), rows[first], rows[~first], before["t"].values)
    now, before = (x.isel(t=slice(-1)) for x in (now, before))  # the last is far beyond the data
    for key in ("survival_difference", "mean_time_difference", "incidence_difference"):
        if key in before:
            assert_allclose(now[key], before[key], atol=NEAR, rtol=0)
    if name in BINNED:
        gained = (now["survival_difference_ci"] - before["survival_difference_ci"]) * [-1, 1]
        assert gained.min() > -1e-3 and gained.max() < 0.015  # by the doubts of the curves


@pytest.mark.parametrize(
    ("name", "reference"),
    [(x, None) for x in SPLINES + BINNED]
    + [("3-by", {"group": "b"}), ("3-assumed", {"region": "south"})],
)
def test_effects_are_what_they_were_and_say_so(name, reference):
    before = record(f"effects-{name}" + "-reference" * bool(reference))
    with pytest.warns(crlib.StatisticalWarning, match="old average"):
        now = crlib.effects(fit_of(name), reference=reference)
    for key in ("log_hazard_ratio", "assuming_independence"):
        xr.testing.assert_allclose(now[[key, f"{key}_ci"]], before[[key, f"{key}_ci"]], atol=1e-9)


@every_fit
def test_the_summary_and_the_exports_hold_the_stored_estimates(name):
    fit, tau = fit_of(name), record(f"fit-{name}")["tau"].values
    table = pd.read_csv(StringIO(crlib.export(fit, format="csv")))
    assert_allclose(table.query("quantity == 'tau'")["estimate"], tau)
    for text in (crlib.summary(fit), crlib.export(fit, format="latex")):
        assert f"{tau[0]:.3f}" in text
        assert f"as saved in format {name[0]}" in words(text)


def test_the_summary_keeps_the_doubts_of_its_release():
    assert "WARNING: the margins use 49" in (STORED / "summary-2-clusters.txt").read_text()
    assert "WARNING: the margins have many" in crlib.summary(fit_of("2-clusters"))
    assert "WARNING: the margins" not in crlib.summary(fit_of("2-free"))


def test_an_old_interval_is_not_said_to_allow_for_unwatched_time():
    fit = record("fit-3-leak")
    fit.attrs["settings"] = fit.settings.replace('"first_entry": null', '"first_entry": 0.5')
    text = words(crlib.summary(fit))
    assert "before time 0.5, and the interval does not allow" in text
    assert "interval allows" not in text


@pytest.mark.parametrize("name", ["1-controls", "2-free", "3-free"])
def test_the_profile_crosses_the_cut_off_at_the_stored_interval(name):
    one = fit_of(name).isel(copula=0)
    heights = np.interp(one["tau_ci"], one["profile_tau"], one["profile_statistic"])
    assert_allclose(heights, 3.84, atol=0.3)


@pytest.mark.parametrize("name", ["1", "2-leak", "3-by"])
def test_plots_draw_the_stored_curves(name):
    fit, one = fit_of(name), record(f"fit-{name}").isel(copula=0, risk=0)
    drawn = {"marginals": one["mean_survival"], "incidence": one["fitted_incidence"]}
    for plot, curve in (drawn | {"overview": -2 * one["profile_loglik"]}).items():
        assert_allclose(first_line(getattr(crlib.plots, plot)(fit)).get_ydata(), curve)
    for source in (fit, record(f"effects-{name}")):
        assert len(first_line(crlib.plots.effects(source)).get_ydata())


@pytest.mark.parametrize("name", ["1-controls", "3-free"])
def test_a_migrated_fit_is_saved_and_loaded(name, tmp_path):
    crlib.save(fit_of(name), tmp_path / "fit.nc")
    again, rows = crlib.load(tmp_path / "fit.nc"), rows_of(name)[:1]
    xr.testing.assert_identical(again, fit_of(name))
    xr.testing.assert_equal(*(crlib.predict(x, rows, [1.0]) for x in (again, fit_of(name))))


@pytest.mark.parametrize("name", ["1-controls", "3-free"])
def test_one_copula_of_a_fit_that_xarray_opened_predicts(name):
    before = record(f"prediction-{name}").isel(copula=[1], obs=[0])
    with xr.open_dataset(STORED / f"fit-{name}.nc") as fit:
        now = crlib.predict(fit.isel(copula=1), rows_of(name)[:1], before["t"].values)
    assert_allclose(now["survival"], before["survival"], atol=NEAR, rtol=0)


@pytest.mark.parametrize("name", ["1-controls", "3-free"])
def test_a_family_that_failed_leaves_the_others_usable(name, tmp_path):
    fit = record(f"fit-{name}")
    fit["margins"][0] = ""
    crlib.save(fit, tmp_path / "old.nc")
    crlib.save(crlib.load(tmp_path / "old.nc"), tmp_path / "fit.nc")
    fit = crlib.load(tmp_path / "fit.nc")
    assert crlib.effects(fit)["log_hazard_ratio"][0].isnull().all()
    assert crlib.predict(fit.isel(copula=1), rows_of(name), [1.0])["survival"].notnull().all()
    with pytest.raises(crlib.DataError, match="fit failed"):
        crlib.predict(fit, rows_of(name))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("kernel-3", "Method: kernel"),
        ("sensitivity-3", "around time"),
        ("tau-sensitivity-3", "old average"),
        ("effects-1-controls", "old average"),
        ("effects-3-by", "old average"),
        ("prediction-1", "cumulative incidence"),
        ("contrast-2-free", "free copula"),
        ("sweep-3", "2 of 2"),
    ],
)
def test_other_results_are_summarised(name, expected):
    assert expected in words(crlib.summary(STORED / f"{name}.nc"))


def test_a_leak_sensitivity_of_format_2_prints_and_plots():
    result = crlib.load(STORED / "sensitivity-2.nc")
    before = (STORED / "summary-sensitivity-2.txt").read_text(encoding="utf-8")
    assert re.sub(r" \(around time.*?\)", "", words(crlib.summary(result))) == words(before)
    line = first_line(crlib.plots.leak_sensitivity(result))
    assert_allclose(line.get_ydata(), result["tau"][0, 0])


def test_a_sweep_with_a_basis_runs_in_its_old_folder(tmp_path):
    shutil.copy(STORED / "sweep-3.nc", tmp_path / "results.nc")
    with pytest.warns(UserWarning, match="basis is ignored"):
        now = crlib.sweep(STORED / "sweep-3.yml", tmp_path, workers=1, progress=False)
    assert now["completed"].all() and json.loads(now.settings)["fixed"]["basis"] == [3, 3]
    (earlier,) = tmp_path.glob("earlier-results-*.nc")
    xr.testing.assert_equal(crlib.load(earlier), record("sweep-3"))


def test_a_grid_of_bases_keeps_its_cells(tmp_path):
    content = {"grid": {"basis": [[3, 3], [4, 4]]}, "fixed": {"method": "sieve"}}
    with pytest.warns(UserWarning, match="basis is ignored"):
        found = crlib.sweep(content, tmp_path, dry_run=True)
    assert list(found["basis"]) == ["[3, 3]", "[4, 4]"]
