"""One latent marginal, η = log(−log S), as a linear function of its coefficients.

η = level(z) + Σ controls + Σ_kl slope_kl ramp_k(log t) B_l(z). The slopes are positive, the
ramps increase and the B_l are non-negative, so η increases in t at every z.
"""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crlib.copulas import Array
from crlib.sieve.splines import Knots, basis, spline


class Factors(NamedTuple):
    """The pieces of a design matrix, rows last. The tensor product is formed only when needed."""

    additive: Array
    time: Array
    covariate: Array

    def eta(self, coefficients: Array) -> Array:
        split = len(self.additive)
        by_ramp = coefficients[split:].reshape(len(self.time), -1) @ self.covariate
        return coefficients[:split] @ self.additive + np.einsum("kn,kn->n", by_ramp, self.time)

    def weighted_sum(self, weights: Array) -> Array:
        """`matrix() @ weights`, without forming the matrix."""
        tensor = (self.time * weights) @ self.covariate.T
        return np.concatenate([self.additive @ weights, tensor.ravel()])

    def matrix(self) -> Array:
        split, rows = self.additive.shape
        out = np.empty((split + len(self.time) * len(self.covariate), rows))
        out[:split] = self.additive
        tensor = out[split:].reshape(len(self.time), len(self.covariate), rows)
        np.multiply(self.time[:, None], self.covariate, out=tensor)
        return out


@dataclass(frozen=True)
class Margin:
    """The basis of one risk. `terms` are additive; what it omits is the exclusion restriction."""

    time_knots: tuple[float, ...]
    #: The log time at which every ramp is zero.
    origin: float
    covariate: str | None
    covariate_knots: Knots
    terms: tuple[tuple[str, Knots], ...] = ()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Margin":
        def knots(value: Any) -> Knots:
            return value if isinstance(value, int) else tuple(value)

        return cls(
            tuple(stored["time_knots"]),
            stored["origin"],
            stored["covariate"],
            knots(stored["covariate_knots"]),
            tuple((name, knots(value)) for name, value in stored["terms"]),
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The number of basis functions in time and in the covariate."""
        return len(self.time_knots), basis(self.covariate_knots).size

    @cached_property
    def additive_size(self) -> int:
        return self.shape[1] + sum(basis(knots).size for _, knots in self.terms)

    @property
    def size(self) -> int:
        return self.additive_size + (self.shape[0] - 1) * self.shape[1]

    @property
    def degrees_of_freedom(self) -> int:
        """Each term's basis contains a constant, which the level already has."""
        return self.size - len(self.terms)

    def ramps(self, log_time: Array) -> Array:
        curve = spline(self.time_knots)
        return curve.ramps @ curve(log_time) - self._ramps_at_origin

    @cached_property
    def _ramps_at_origin(self) -> Array:
        curve = spline(self.time_knots)
        return curve.ramps @ curve(np.array([self.origin]))

    def ramp_slopes(self, log_time: Array) -> Array:
        curve = spline(self.time_knots)
        return curve.ramps @ curve.derivative(log_time)

    def factors(self, log_time: Array, covariates: dict[str, Array], rows: int) -> Factors:
        z = covariates[self.covariate] if self.covariate else np.zeros(rows)
        own = basis(self.covariate_knots)
        # Beyond the outer knots the level continues linearly, but the shape in time is held:
        # extrapolated, its slope could turn negative.
        clamped = own.clamped(z)
        terms = [basis(knots)(covariates[name]) for name, knots in self.terms]
        return Factors(np.vstack([clamped + own.tails(z), *terms]), self.ramps(log_time), clamped)

    def transfer(self, old: "Margin", coefficients: Array) -> Array:
        """Coefficients on this basis that come close to the surface fitted on `old`."""
        split, width = old.additive_size, old.shape[1]
        surface = np.vstack([coefficients[:width], coefficients[split:].reshape(-1, width)])
        typical_slope = np.median(surface[1:])
        if self.time_knots != old.time_knots:
            x = _between(old.time_knots + self.time_knots)
            new, before = (np.vstack([np.ones_like(x), m.ramps(x)]).T for m in (self, old))
            surface = np.linalg.lstsq(new, before @ surface)[0]
        if self.covariate_knots != old.covariate_knots:
            bases = basis(self.covariate_knots), basis(old.covariate_knots)
            z = _between(np.concatenate([b.knots for b in bases if b.size > 1]))
            surface = np.linalg.lstsq(bases[0](z).T, (surface @ bases[1](z)).T)[0].T
        terms = np.zeros(self.additive_size - self.shape[1])
        terms[: split - width] = coefficients[width:split]
        return np.concatenate(
            [surface[0], terms, np.maximum(surface[1:], typical_slope / 20).ravel()]
        )


def _between(knots: Any) -> Array:
    """The knots, and three points between each pair."""
    knots = np.unique(knots)
    return np.interp(np.arange(0, len(knots) - 0.9, 0.25), np.arange(len(knots)), knots)
