"""Marginal models for simulation: a cumulative hazard given one covariate, and its inverse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import elementwise
from scipy.special import log_ndtr, ndtri_exp

from crlib.copulas import Array, Family
from crlib.copulas.frailties import Frailty

Effect = Callable[[Array], Array | float]
#: One number for all rows, or one for each.
Parameter = Array | float


@dataclass(frozen=True)
class Marginal:
    #: The cumulative hazard H = −log S, from the time t and the covariate z.
    hazard: Callable[[Array, Array], Array]
    #: The time, from H and z.
    time: Callable[[Array, Array], Array]
    #: The slope of log H in z, if it is constant.
    beta: Parameter | None = None

    def hazard_z(self, t: Array, z: Array) -> Array:
        """The derivative of the cumulative hazard in z."""
        if self.beta is not None:
            return self.beta * self.hazard(t, z)
        return (self.hazard(t, z + 1e-5) - self.hazard(t, z - 1e-5)) / 2e-5


def weibull(rate: Parameter, shape: Parameter, beta: Parameter) -> Marginal:
    return Marginal(
        lambda t, z: rate * t**shape * np.exp(beta * z),
        lambda H, z: (H * np.exp(-beta * z) / rate) ** (1 / shape),
        beta,
    )


def log_normal(location: Effect, spread: Effect) -> Marginal:
    return Marginal(
        lambda t, z: -log_ndtr((location(z) - np.log(t)) / spread(z)),
        lambda H, z: np.exp(location(z) - ndtri_exp(-H) * spread(z)),
    )


def log_logistic(location: Effect, shape: Parameter) -> Marginal:
    return Marginal(
        lambda t, z: np.log1p((t * np.exp(-location(z))) ** shape),
        lambda H, z: np.exp(location(z)) * np.expm1(H) ** (1 / shape),
    )


def bathtub(effect: Effect, shape: Parameter) -> Marginal:
    """Gompertz at shape 1, and a bathtub hazard below it."""
    return Marginal(
        lambda t, z: np.expm1(t**shape) * np.exp(effect(z)),
        lambda H, z: np.log1p(H * np.exp(-effect(z))) ** (1 / shape),
    )


def spiked(rate: float, spike: float, after: float) -> Marginal:
    """The hazard is `rate` until z, `spike` times that for one unit of time, then `after` times."""

    def hazard(t: Array, z: Array) -> Array:
        during, later = np.clip(t - z, 0, 1), np.maximum(t - z - 1, 0)
        return rate * (np.minimum(t, z) + spike * during + after * later)

    def time(H: Array, z: Array) -> Array:
        during, later = np.clip(H / rate - z, 0, spike), np.maximum(H / rate - z - spike, 0)
        return np.minimum(H / rate, z) + during / spike + later / after

    return Marginal(hazard, time)


def proportional(baseline: Callable[[Array], Array], beta: float) -> Marginal:
    """H = baseline(t) exp(beta z), for a baseline whose inverse has no closed form."""

    def excess(log_time: Array, target: Array) -> Array:
        return np.log(baseline(np.exp(log_time)) / target)

    def time(H: Array, z: Array) -> Array:
        return np.exp(elementwise.find_root(excess, (-200, 200), args=(H * np.exp(-beta * z),)).x)

    return Marginal(lambda t, z: baseline(t) * np.exp(beta * z), time)


def bent(plain: Marginal, effect: Callable[[Array], Array]) -> Marginal:
    """Another marginal, which the covariate enters through `effect`."""
    return Marginal(lambda t, z: plain.hazard(t, effect(z)), lambda H, z: plain.time(H, effect(z)))


def averaged(conditional: Marginal, copula: Family | Frailty, theta: float) -> Marginal:
    """The population's marginal, where a frailty multiplies each subject's `conditional` hazard.

    A generator is the inverse of its frailty's Laplace transform.
    """
    return Marginal(
        lambda t, z: copula.log_phi_inverse(np.log(conditional.hazard(t, z)), theta),
        lambda H, z: conditional.time(np.exp(copula.log_phi(H, theta)), z),
    )
