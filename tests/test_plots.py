import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import crlib


@pytest.mark.parametrize(
    ("plot", "variable"), [("marginals", "mean_survival"), ("incidence", "fitted_incidence")]
)
def test_curves_are_those_of_the_chosen_family(fitted, plot, variable):
    figure = getattr(crlib.plots, plot)(fitted, "frank")
    for risk, panel in zip((1, 2), figure.axes):
        assert_allclose(panel.lines[0].get_ydata(), fitted[variable].sel(copula="frank", risk=risk))
        assert panel.get_xlabel() and panel.get_ylabel()
    plt.close(figure)


def test_the_profile_peaks_at_the_estimate(fitted):
    tau, height = crlib.plots.profile(fitted).axes[0].lines[0].get_data()
    assert tau[height.argmax()] == pytest.approx(fitted["tau"][0].item(), abs=0.005)
    plt.close()


def test_the_twin_draws_each_familys_prediction_over_the_evidence(fitted):
    (panel,), pair = crlib.plots.twin(fitted, "z1").axes, fitted.isel(pair=1)
    drawn = {line.get_label(): line.get_ydata() for line in panel.lines}
    assert_allclose(drawn["observed"], pair["twin_observed"])
    assert_allclose(drawn["frank"], pair["twin_predicted"].sel(copula="frank"))
    assert not any(drawn["independence"]) and "risk 2" in panel.get_ylabel()
    assert sum("log hazard ratio" in x.get_ylabel() for x in crlib.plots.overview(fitted).axes) == 2
    with pytest.raises(ValueError, match="Unknown excluded covariate 'x'"):
        crlib.plots.twin(fitted, "x")
    plt.close("all")
