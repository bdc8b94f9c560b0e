import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest, norm

import crlib


def test_true_curves_match_high_precision_derivatives(family, textbook):
    (phi, inverse), theta = textbook[family.name], family.theta(0.3)
    design = {"rate": (0.4, 1.2), "shape": (1.5, 0.8), "beta": (0.7, -1.1)}

    def pi(z1, z2):
        s = [mp.exp(-r * 0.9**k * mp.exp(b * z)) for r, k, b, z in zip(*design.values(), (z1, z2))]
        return inverse(phi(s[0], mp.mpf(theta), mp) + phi(s[1], mp.mpf(theta), mp), theta, mp)

    with mp.workdps(40):
        expected = [float(mp.diff(pi, (0.2, -0.3), n)) for n in [(0, 0), (1, 0), (0, 1), (1, 1)]]
    found = crlib.true_curves(0.9, (0.2, -0.3), copula=family.name, tau=0.3, **design)
    assert_allclose([found[k].item() for k in ("pi", "pi_z1", "pi_z2", "pi_z1z2")], expected, 1e-9)


def test_the_default_is_the_papers_design():
    data = crlib.simulate(20_000, seed=5, latent=True).to_pandas()
    assert kstest(0.5 * data.t1 * np.exp(data.z1), "expon").pvalue > 1e-3
    assert kstest(data.t2 * np.exp(data.z2), "expon").pvalue > 1e-3
    assert kstest(data.z1, norm(0, 0.5).cdf).pvalue > 1e-3
    assert (data.time == np.minimum(data.t1, data.t2)).all()
    assert ((data.cause == 1) == (data.t1 < data.t2)).all()


def test_the_curved_design_follows_its_formulas():
    paper, data = (crlib.simulate(99, seed=6, latent=True, design=d) for d in ("paper", "curved"))
    s1, s2 = np.exp(-0.5 * paper.t1 * np.exp(paper.z1)), np.exp(-paper.t2 * np.exp(paper.z2))
    z1, z2 = data.z1, data.z2
    assert_allclose(data.t1, np.exp(0.4 - z1 + 0.3 * z1**2 + norm.isf(s1) * np.exp(0.25 * z1)))
    assert_allclose(data.t2, np.exp(-np.tanh(1.5 * z2)) * ((1 - s2) / s2) ** (1 / 1.5))


def test_censoring_and_rounding_do_what_they_say():
    assert (crlib.simulate(20_000, seed=7, censoring=0.4).cause == 0).mean() == pytest.approx(
        0.4, 0.03
    )
    assert len(np.unique(crlib.simulate(20_000, seed=7, rounding=30).time)) == 30


def test_a_drawn_seed_is_recorded():
    first = crlib.simulate(10)
    assert crlib.simulate(10, seed=first.attrs["seed"]).identical(first)
