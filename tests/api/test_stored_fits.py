"""Results saved in formats 1 and 2 must give in every release what they gave in their own.

`stored/make.py` recorded the expected values.
"""

from io import StringIO
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib

STORED = Path(__file__).with_name("stored")
ROWS = pd.read_csv(STORED / "rows.csv")
FORMAT_1 = ["1", "1-controls", "1-categories"]
FORMAT_2 = ["2-free", "2-risks", "2-clusters", "2-leak"]
every_fit = pytest.mark.parametrize("name", FORMAT_1 + FORMAT_2)


def stored(kind, name):
    return crlib.load(STORED / f"{kind}-{name}.nc")


def stored_summary(name):
    return (STORED / f"summary-{name}.txt").read_text(encoding="utf-8").removesuffix("\n")


def assert_same(now, before):
    # The absolute tolerance is for differences between two curves that are both all but one.
    xr.testing.assert_allclose(now[list(before)], before, rtol=1e-9, atol=1e-13)


def first_curve(figure):
    figure.canvas.draw()
    plt.close(figure)
    return figure.get_axes()[0].lines[0].get_ydata()


@every_fit
def test_predictions_are_what_they_were(name):
    before, rows = stored("prediction", name), ROWS[:1] if name == "1" else ROWS
    assert_same(crlib.predict(STORED / f"fit-{name}.nc", rows, before["t"].values), before)


@every_fit
def test_contrasts_are_what_they_were(name):
    before = stored("contrast", name)
    assert_same(crlib.contrast(stored("fit", name), ROWS[:1], ROWS[1:], before["t"].values), before)


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1_gives_the_effects_that_it_gave_and_asks_for_a_refit(name):
    with pytest.warns(crlib.StatisticalWarning, match="Refit to get the rest"):
        assert_same(crlib.effects(stored("fit", name)), stored("effects", name))


@pytest.mark.parametrize("name", FORMAT_2)
def test_effects_are_what_they_were(name):
    assert_same(crlib.effects(stored("fit", name)), stored("effects", name))


@every_fit
def test_the_summary_is_what_it_was(name):
    assert crlib.summary(stored("fit", name)) == stored_summary(name)


@every_fit
def test_exports_hold_the_stored_estimates(name):
    fit = stored("fit", name)
    table = pd.read_csv(StringIO(crlib.export(fit, format="csv")))
    assert_allclose(table.query("quantity == 'tau'")["estimate"], fit["tau"])
    for form in ("latex", "markdown"):
        assert f"{fit['tau'].values[0]:.3f}" in crlib.export(fit, format=form)


@every_fit
def test_plots_draw_the_stored_curves(name):
    fit = stored("fit", name)
    copula, one = fit["copula"].values[0], fit.isel(copula=0, risk=0)
    assert_allclose(first_curve(crlib.plots.marginals(fit, copula)), one["mean_survival"])
    assert_allclose(first_curve(crlib.plots.incidence(fit, copula)), one["fitted_incidence"])
    for plot in (crlib.plots.profile, crlib.plots.overview):
        assert_allclose(first_curve(plot(fit)), one["profile_loglik"])
    for source in (fit, stored("effects", name)):
        assert len(first_curve(crlib.plots.effects(source)))
    if name in FORMAT_2:
        assert len(first_curve(crlib.plots.kendall(fit))) == fit.sizes["s"]


def test_a_sensitivity_analysis_prints_and_plots():
    result = stored("sensitivity", "2")
    one = result.isel(copula=0, covariate=0, risk=0)
    assert crlib.summary(result) == stored_summary("sensitivity-2")
    assert_allclose(first_curve(crlib.plots.leak_sensitivity(result)), one["tau"])
    assert_allclose(first_curve(crlib.plots.bounds(result)), one["mean_survival"].sel(leak=0))
