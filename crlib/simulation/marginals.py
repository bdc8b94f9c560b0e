"""Marginal models for simulation: a cumulative hazard given one covariate, and its inverse."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from crlib.copulas import Array, Family
from crlib.copulas.frailties import Frailty

Effect = Callable[[Array], Array | float]
#: One number for all rows, or one for each.
Parameter = Array | float


class Marginal(ABC):
    @abstractmethod
    def hazard(self, t: Array, z: Array) -> Array:
        """The cumulative hazard −log S(t; z)."""

    @abstractmethod
    def time(self, H: Array, z: Array) -> Array:
        """The time at which the cumulative hazard reaches H."""

    def hazard_z(self, t: Array, z: Array) -> Array:
        """The derivative of the cumulative hazard in z."""
        return (self.hazard(t, z + 1e-5) - self.hazard(t, z - 1e-5)) / 2e-5


@dataclass(frozen=True)
class Weibull(Marginal):
    rate: Parameter
    shape: Parameter
    beta: Parameter

    def hazard(self, t: Array, z: Array) -> Array:
        return self.rate * t**self.shape * np.exp(self.beta * z)

    def time(self, H: Array, z: Array) -> Array:
        return (H * np.exp(-self.beta * z) / self.rate) ** (1 / self.shape)

    def hazard_z(self, t: Array, z: Array) -> Array:
        return self.beta * self.hazard(t, z)


@dataclass(frozen=True)
class Bent(Marginal):
    """Another marginal, which the covariate enters through `effect`."""

    plain: Marginal
    effect: Callable[[Array], Array]

    def hazard(self, t: Array, z: Array) -> Array:
        return self.plain.hazard(t, self.effect(z))

    def time(self, H: Array, z: Array) -> Array:
        return self.plain.time(H, self.effect(z))


@dataclass(frozen=True)
class Averaged(Marginal):
    """The population's marginal, where a frailty multiplies each subject's `conditional` hazard.

    A family's generator is the inverse of its frailty's Laplace transform.
    """

    conditional: Marginal
    copula: Family | Frailty
    theta: float

    @np.errstate(divide="ignore")
    def hazard(self, t: Array, z: Array) -> Array:
        law = self.copula
        marginal = law.marginal if isinstance(law, Frailty) else law.log_phi_inverse
        return marginal(np.log(self.conditional.hazard(t, z)), self.theta)

    def time(self, H: Array, z: Array) -> Array:
        law = self.copula
        log_conditional = law.log_conditional if isinstance(law, Frailty) else law.log_phi
        return self.conditional.time(np.exp(log_conditional(H, self.theta)), z)


@dataclass(frozen=True)
class LogNormal(Marginal):
    location: Effect
    spread: Effect

    def hazard(self, t: Array, z: Array) -> Array:
        return -log_ndtr((self.location(z) - np.log(t)) / self.spread(z))

    def time(self, H: Array, z: Array) -> Array:
        return np.exp(self.location(z) - ndtri_exp(-H) * self.spread(z))


@dataclass(frozen=True)
class LogLogistic(Marginal):
    location: Effect
    shape: Parameter

    def hazard(self, t: Array, z: Array) -> Array:
        return np.log1p((t * np.exp(-self.location(z))) ** self.shape)

    def time(self, H: Array, z: Array) -> Array:
        return np.exp(self.location(z)) * np.expm1(H) ** (1 / self.shape)


@dataclass(frozen=True)
class Bathtub(Marginal):
    """H = (exp(t^shape) − 1) exp(effect): Gompertz at shape 1, a bathtub hazard below it."""

    effect: Effect
    shape: Parameter

    def hazard(self, t: Array, z: Array) -> Array:
        return np.expm1(t**self.shape) * np.exp(self.effect(z))

    def time(self, H: Array, z: Array) -> Array:
        return np.log1p(H * np.exp(-self.effect(z))) ** (1 / self.shape)


@dataclass(frozen=True)
class Spike(Marginal):
    """The hazard is `rate` until z, `spike` times that for one unit of time, then `after` times."""

    rate: float
    spike: float
    after: float

    def hazard(self, t: Array, z: Array) -> Array:
        during, later = np.clip(t - z, 0, 1), np.maximum(t - z - 1, 0)
        return self.rate * (np.minimum(t, z) + self.spike * during + self.after * later)

    def time(self, H: Array, z: Array) -> Array:
        x = H / self.rate
        during, later = np.clip(x - z, 0, self.spike), np.maximum(x - z - self.spike, 0)
        return np.minimum(x, z) + during / self.spike + later / self.after


@dataclass(frozen=True)
class Proportional(Marginal):
    """H = baseline(t) exp(beta z), for a baseline whose inverse has no closed form."""

    beta: float

    @abstractmethod
    def _baseline(self, t: Array) -> tuple[Array, Array]:
        """The cumulative hazard at z = 0, and its derivative."""

    @abstractmethod
    def _rough_time(self, H: Array) -> Array:
        """The baseline's inverse to about three digits, from a table."""

    def hazard(self, t: Array, z: Array) -> Array:
        return self._baseline(t)[0] * np.exp(self.beta * z)

    def time(self, H: Array, z: Array) -> Array:
        target = H * np.exp(-self.beta * z)
        t = self._rough_time(target)
        for _ in range(3):  # Newton's method for log H in log t, which keeps t positive
            reached, slope = self._baseline(t)
            t = t * (target / reached) ** (reached / (t * slope))
        return t


@dataclass(frozen=True)
class SharpBathtub(Proportional):
    """The baseline is peak (1 − exp(−(t/width)²)) + floor t + (t/wear)³."""

    peak: float
    width: float
    floor: float
    wear: float

    def _baseline(self, t: Array) -> tuple[Array, Array]:
        early, late = (t / self.width) ** 2, (t / self.wear) ** 2
        total = -self.peak * np.expm1(-early) + t * (self.floor + late / self.wear)
        in_peak = 2 * self.peak * np.exp(-early) * t / self.width**2
        return total, in_peak + self.floor + 3 * late / self.wear

    def _rough_time(self, H: Array) -> Array:
        t = np.geomspace(self.width / 1e4, self.wear * 100, 500)
        return np.exp(np.interp(np.log(H), np.log(self._baseline(t)[0]), np.log(t)))


@dataclass(frozen=True)
class Seasonal(Proportional):
    """The baseline hazard is rate (1 + amplitude cos(2π (t − busiest) / period))."""

    rate: float
    amplitude: float
    period: float
    busiest: float

    def _baseline(self, t: Array) -> tuple[Array, Array]:
        speed = 2 * np.pi / self.period
        # A difference of two sines, as a product so that it keeps its digits near t = 0.
        wave = 2 * np.sin(speed * t / 2) * np.cos(speed * (t / 2 - self.busiest)) / speed
        slope = 1 + self.amplitude * np.cos(speed * (t - self.busiest))
        return self.rate * (t + self.amplitude * wave), self.rate * slope

    def _rough_time(self, H: Array) -> Array:
        periods, rest = np.divmod(H, self.rate * self.period)
        t = np.linspace(0, self.period, 500)
        return periods * self.period + np.interp(rest, self._baseline(t)[0], t)
