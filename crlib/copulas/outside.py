"""Copulas that are not Archimedean. They can be simulated, and not fitted."""

import numpy as np
from scipy.special import log_ndtr

from crlib.copulas.base import Copula
from crlib.copulas.families import Clayton, Gumbel
from crlib.copulas.local import Array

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

    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> tuple[Array, Array]:
        self.check(theta)
        first, noise = rng.standard_normal((2, n))
        return -log_ndtr(first), -log_ndtr(theta * first + np.sqrt(1 - theta**2) * noise)


class Mixture(Copula):
    """Half the subjects follow Clayton's copula and half Gumbel's. θ is the τ of each half."""

    name, independence = "mixture", 0.0
    theta_range, tau_range = (0.0, 0.9), (0.0, 0.88)
    halves = Clayton(), Gumbel()

    def _tau(self, theta: float) -> float:
        """Half of all pairs are from different halves, with concordance 1 − 4 ∫∫ ∂₁C ∂₂G."""
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        h, slopes = -np.log((nodes + 1) / 2), []
        for half, own in zip(self.halves, (h[:, None], h[None, :])):
            p = half.theta(theta)
            joint = half.joint_hazard(h[:, None], h[None, :], p)
            slopes.append(np.exp(half.local(own, p).a + own - half.local(joint, p).a - joint))
        return (theta + 1 - weights @ (slopes[0] * slopes[1]) @ weights) / 2

    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> tuple[Array, Array]:
        self.check(theta)
        draws = [half.sample_hazards(n, half.theta(theta), rng) for half in self.halves]
        first, second = np.where(rng.random(n) < 0.5, *draws)
        return first, second
