"""Marginal models for simulation: a cumulative hazard given one covariate, and its inverse."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from crlib.copulas import Array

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
