"""Copulas that are not Archimedean. They can be simulated, and not fitted."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from crlib.copulas.base import Copula
from crlib.copulas.families import Clayton, Gumbel
from crlib.copulas.table import Array

#: The mixture's τ is a double integral, taken on this many points each way.
NODES = 200


class Gaussian(Copula):
    """θ is the correlation of two normal scores."""

    name, independence = "gaussian", 0.0
    theta_range, tau_range = (-1.0, 1.0), (-1.0, 1.0)

    def _tau(self, theta: float) -> float:
        return 2 / np.pi * np.arcsin(theta)

    def _theta(self, tau: float) -> float:
        return np.sin(np.pi / 2 * tau)

    def _lowest_theta(self, risks: int) -> float:
        return -1 / (risks - 1)

    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> Sequence[Array]:
        self.check(theta)
        correlation = theta + (1 + 1e-14 - theta) * np.eye(self.risks)  # singular at the lowest θ
        scores = np.linalg.cholesky(correlation) @ rng.standard_normal((self.risks, n))
        return list(-log_ndtr(scores))


class Mixture(Copula):
    """Half the subjects follow Clayton's copula and half Gumbel's. θ is the τ of each half."""

    name, independence = "mixture", 0.0
    theta_range, tau_range = (0.0, 0.9), (0.0, 0.88)
    halves = Clayton(), Gumbel()

    def _tau(self, theta: float) -> float:
        """Half of all pairs are from different halves, with concordance 1 − 4 ∫∫ ∂₁C ∂₂G."""
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        H, slopes = -np.log((nodes + 1) / 2), []
        for half, own in zip(self.halves, (H[:, None], H[None, :])):
            p = half.theta(theta)
            joint = half.joint_hazard(H[:, None], H[None, :], p)
            slopes.append(np.exp(half.log_slope(own, p) + own - half.log_slope(joint, p) - joint))
        return (theta + 1 - weights @ (slopes[0] * slopes[1]) @ weights) / 2

    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> Sequence[Array]:
        self.check(theta)
        halves = (half.for_risks(self.risks) for half in self.halves)
        first, second = (half.sample_hazards(n, half.theta(theta), rng) for half in halves)
        return list(np.where(rng.random(n) < 0.5, first, second))
