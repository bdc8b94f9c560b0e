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
