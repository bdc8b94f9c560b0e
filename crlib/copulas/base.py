"""What every copula shares: its range, Kendall's τ, and sampling."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq

from crlib.copulas.table import Array

#: Every subclass that has a name enters itself here.
COPULAS: dict[str, "Copula"] = {}


class Copula(ABC):
    """A copula with one parameter, θ."""

    name: str
    independence: float
    theta_range: tuple[float, float]
    parametric = True
    #: How many durations it joins.
    risks = 2

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            COPULAS[cls.name] = cls()

    @abstractmethod
    def _tau(self, theta: float) -> float: ...

    @abstractmethod
    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> Sequence[Array]:
        """For each risk, −log of its uniform coordinate."""

    def _lowest_theta(self, risks: int) -> float:
        """For three or more risks. They cannot all be strongly opposed to each other."""
        return self.independence

    @cache  # noqa: B019
    def for_risks(self, risks: int) -> Self:
        """The copula of this many risks, in which every pair has the same θ."""
        if risks == self.risks:
            return self
        other, low = copy(self), max(self._lowest_theta(risks), self.theta_range[0])
        narrower = {"theta_range": low, "tau_range": self.tau(low), "tau_search": self.tau(low)}
        for name in narrower.keys() & dir(self):
            setattr(other, name, (narrower[name], getattr(self, name)[1]))
        other.risks = risks
        return other

    @cached_property
    def tau_range(self) -> tuple[float, float]:
        low, high = np.clip(self.theta_range, -100, min(self.theta_range[1] - 1e-6, 100))
        return tuple(0.0 if x == self.independence else self._tau(x) for x in (low, high))  # type: ignore[return-value]

    def _interval(self, low: float, high: float) -> str:
        among = f" among {self.risks} risks" if self.risks > 2 else ""
        return f"{'[' if np.isfinite(self.theta_range[0]) else '('}{low:.4g}, {high:.4g}){among}"

    def contains(self, theta: float) -> bool:
        """Whether θ lies in the family's range."""
        return bool(np.isfinite(theta) and self.theta_range[0] <= theta < self.theta_range[1])

    def check(self, theta: float) -> None:
        if not self.contains(theta):
            allowed = self._interval(*self.theta_range)
            raise ValueError(f"The {self.name} copula needs theta in {allowed}, not {theta}.")

    def tau(self, theta: float) -> float:
        """Kendall's τ."""
        self.check(theta)
        if theta == self.theta_range[0]:  # exactly, so that `theta` accepts it back
            return float(self.tau_range[0])
        return 0.0 if theta == self.independence else float(self._tau(float(theta)))

    def theta(self, tau: float) -> float:
        """The θ that has Kendall's τ equal to `tau`."""
        low, high = self.tau_range
        if not low <= tau < high or (tau == low and np.isinf(self.theta_range[0])):
            raise ValueError(
                f"The {self.name} copula reaches only tau in {self._interval(low, high)}, "
                f"not {tau}."
            )
        if tau == low:
            return self.theta_range[0]
        return self.independence if tau == 0 else float(self._theta(float(tau)))

    def _theta(self, tau: float) -> float:
        low, high = self.theta_range
        far = np.clip(10 * np.sign(tau) / (1 - abs(tau)), low, np.nextafter(high, low))
        return brentq(lambda theta: self._tau(theta) - tau, self.independence, far, xtol=1e-300)

    def sample(self, n: int, theta: float, seed: int | np.random.Generator | None = None) -> Array:
        """Draw `n` points from the copula. Returns shape (n, risks)."""
        return np.exp(-np.column_stack(self.sample_hazards(n, theta, np.random.default_rng(seed))))
