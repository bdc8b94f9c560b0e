import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib


@pytest.mark.parametrize(
    ("plot", "variable"), [("marginals", "mean_survival"), ("incidence", "fitted_incidence")]
)
def test_curves_are_those_of_the_chosen_family(fitted, plot, variable):
    figure = getattr(crlib.plots, plot)(fitted, "frank")
    for risk, panel in zip((1, 2), figure.axes):
        assert_allclose(panel.lines[0].get_ydata(), fitted.sel(copula="frank", risk=risk)[variable])
        assert panel.get_xlabel() and panel.get_ylabel()
    plt.close(figure)


def test_the_profile_is_least_at_the_estimate(fitted):
    tau, height = crlib.plots.profile(fitted).axes[0].lines[0].get_data()
    assert tau[height.argmin()] == pytest.approx(fitted["tau"][0].item(), abs=0.005)
    plt.close()


def test_the_twin_draws_each_familys_prediction_over_the_evidence(fitted):
    (panel,), pair = crlib.plots.twin(fitted, "z1").axes, fitted.isel(pair=1)
    drawn = {line.get_label(): line.get_ydata() for line in panel.lines}
    assert_allclose(drawn["observed"], pair["twin_observed"])
    assert_allclose(drawn["frank"], pair["twin_predicted"].sel(copula="frank"))
    assert not any(drawn["independence"]) and re.fullmatch(
        r"(?s)Effect of z1.*risk 2", panel.get_title()
    )
    assert sum("log hazard ratio" in x.get_ylabel() for x in crlib.plots.overview(fitted).axes) == 2
    with pytest.raises(ValueError, match="Unknown excluded covariate 'x'"):
        crlib.plots.twin(fitted, "x")
    plt.close("all")


def band_of(panel, k=0):
    return np.unique(panel.collections[k].get_paths()[0].vertices[:, 1])


def test_a_prediction_is_drawn_by_row_with_bands(fitted):
    rows = pd.DataFrame({"z1": [0.0, 0.5], "z2": 0.0}, ["_low", "$1 or $2"])
    found = crlib.predict(fitted, rows, [0.5, 1, 1000])
    figure, own = crlib.plots.curves(found, "frank"), found.sel(copula="frank", risk=2, obs=1)
    for panel, name in zip(figure.axes[1::2], ("incidence", "survival")):
        within, whole = (line.get_ydata() for line in panel.lines[2:4])
        assert_allclose(whole, own[name])
        assert np.isnan(within).tolist() == [False, False, True]
        assert_allclose(band_of(panel, 1), np.unique(own[f"{name}_ci"]))
    assert [x.get_text().strip() for x in figure.legends[0].texts] == ["_low", r"\$1 or \$2"]
    plt.close(figure)


def test_a_saved_contrast_is_drawn_and_a_fit_is_refused(fitted, tmp_path):
    found = crlib.contrast(fitted, {"z1": 0}, {"z1": 1}, [0.5, 1])
    crlib.save(found, tmp_path / "contrast.nc")
    panel = crlib.plots.curves(tmp_path / "contrast.nc").axes[2]
    assert_allclose(panel.lines[0].get_ydata(), found["survival_difference"][0, 0])
    assert_allclose(band_of(panel), np.unique(found["survival_difference_ci"][0, 0]))
    with pytest.raises(crlib.DataError, match="crlib.predict"):
        crlib.plots.curves(fitted)
    plt.close("all")


def test_the_forest_marks_the_estimate_and_not_the_middle_of_its_interval(fitted):
    effects = crlib.effects(fitted).sel(copula="clayton", risk=2, term="z2")
    marks = [line.get_xdata()[0] for line in crlib.plots.effects(fitted).axes[1].lines[:2]]
    assert_allclose(marks, [effects["log_hazard_ratio"], effects["assuming_independence"]])
    plt.close()


def test_a_sweeps_keys_become_axis_colours_and_panels():
    grid = {"n": [100, 200, 300], "bandwidth": [0.3, 0.6], "design": ["paper", "curved"]}
    values = np.random.default_rng(0).uniform(size=(3, 2, 2, 9))
    estimates = xr.DataArray(values, grid, [*grid, "replication"])
    sweep = xr.Dataset(
        {"tau_estimate": estimates, "failed": estimates.isnull(), "tau_true": 0.4},
        attrs={"kind": "sweep", "format_version": 4},
    )
    panel = crlib.plots.estimates(sweep).axes[1]
    assert (
        panel.get_title() == "design = curved" and panel.lines[1].get_label() == "bandwidth = 0.6"
    )
    assert [x.get_text() for x in panel.get_yticklabels()] == ["100", "200", "300"]
    assert_allclose(panel.lines[1].get_xdata(), np.median(values[:, 1, 1], axis=-1))
    ranges = np.array(panel.collections[2].get_segments())[..., 0]
    assert_allclose(ranges.T, np.quantile(values[:, 1, 1], [0.05, 0.95], axis=-1))
    plt.close()
