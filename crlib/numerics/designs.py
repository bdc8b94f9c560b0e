"""Simulation designs: the paper's, with every parameter open, and others to test against."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from crlib.copulas import Array, Family
from crlib.numerics.marginals import Bathtub, LogLogistic, LogNormal, Marginal, Weibull
from crlib.numerics.sample import Sample

Pair = tuple[float, float]


@dataclass(frozen=True)
class Preset:
    """Marginals and covariates that replace the paper's. `covariates` maps two normal scores."""

    marginals: tuple[Marginal, Marginal] | None = None
    covariates: Callable[[Array, Array], tuple[Array, Array]] | None = None
    excluded: tuple[str | None, str | None] = ("z1", "z2")


PRESETS = {
    "paper": Preset(),
    "curved": Preset(
        (
            LogNormal(lambda z: 0.4 - z + 0.3 * z**2, lambda z: np.exp(0.25 * z)),
            LogLogistic(lambda z: -np.tanh(1.5 * z), 1.5),
        )
    ),
    "binary": Preset(None, lambda x1, x2: (1.0 * (x1 > 0), 0 * x2), ("z1", None)),
    "skewed": Preset(
        (
            Bathtub(lambda z: 0.8 * np.log(z) - 1, 1.0),
            LogNormal(lambda z: 0.9 - 0.7 * np.sqrt(z), lambda z: 0.9 + 0 * z),
        ),
        lambda x1, x2: (np.exp(0.7 * x1), -np.log(ndtr(-x2))),
    ),
    "correlated": Preset(
        (LogLogistic(lambda z: 0.3 - 0.6 * z, 2.0), Weibull(0.6, 0.7, -0.6)),
        lambda x1, x2: (x1, 0.6 * x1 + 0.8 * x2),
    ),
    "bathtub": Preset(
        (
            Bathtub(lambda z: np.sin(2.5 * z) - 1, 0.6),
            LogNormal(lambda z: 0.6 - 0.25 * z, lambda z: 0.6 + 0.05 * z),
        ),
        lambda x1, x2: (2 * ndtr(x1) - 1, np.floor(5 * ndtr(0.3 * x1 + 0.95 * x2) ** 2)),
    ),
}


@dataclass(frozen=True)
class Design:
    """Everything about a simulated sample but its size and its copula. See `crlib.simulate`."""

    design: str = "paper"
    rate: Pair = (0.5, 1.0)
    shape: Pair = (1.0, 1.0)
    beta: Pair = (1.0, 1.0)
    covariate_mean: Pair = (0.0, 0.0)
    covariate_sd: Pair = (0.5, 0.5)
    correlation: float = 0.0
    censoring: float = 0.0
    rounding: int = 0
    leak: float = 0.0
    omitted: float = 0.0

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        preset = PRESETS[self.design].marginals
        return preset or tuple(map(Weibull, self.rate, self.shape, self.beta))

    def covariates(self, x1: Array, x2: Array) -> tuple[Array, Array]:
        """The covariates that two independent standard normal scores give."""
        if self.correlation:
            x2 = self.correlation * x1 + np.sqrt(1 - self.correlation**2) * x2
        if transform := PRESETS[self.design].covariates:
            return transform(x1, x2)
        (mean1, mean2), (sd1, sd2) = self.covariate_mean, self.covariate_sd
        return mean1 + sd1 * x1, mean2 + sd2 * x2

    @property
    def centre(self) -> Array:
        """The covariates of a typical subject, whose normal scores are zero."""
        return np.array(self.covariates(np.zeros(()), np.zeros(())))

    @property
    def mean(self) -> Array:
        """The covariates' population mean, by the midpoint rule where it has no closed form."""
        if PRESETS[self.design].covariates is None:
            return self.centre
        scores = ndtri((np.arange(500) + 0.5) / 500)
        return np.mean(self.covariates(*np.meshgrid(scores, scores)), axis=(1, 2))

    def horizon(self) -> float:
        """When one typical subject in 200 would be left, were the risks independent."""

        def excess(t: float) -> float:
            hazards = (m.hazard(np.asarray(t), z) for m, z in zip(self.marginals, self.centre))
            return float(sum(hazards) - np.log(200))

        end = min(float(m.time(np.asarray(6.0), z)) for m, z in zip(self.marginals, self.centre))
        return brentq(excess, end * 1e-30, end, xtol=end * 1e-14)

    def latent(
        self, n: int, family: Family, theta: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, Array]:
        """Both latent durations and both covariates."""
        h1, h2 = family.sample_hazards(n, theta, rng)
        z1, z2 = self.covariates(*rng.standard_normal((2, n)))
        if self.leak:
            h1 = h1 * np.exp(-self.leak * z2)
        if self.omitted:
            shared = np.exp(-self.omitted * rng.standard_normal(n))
            h1, h2 = h1 * shared, h2 * shared
        return self.marginals[0].time(h1, z1), self.marginals[1].time(h2, z2), z1, z2

    def draw(self, n: int, family: Family, theta: float, rng: np.random.Generator) -> Sample:
        """What is seen of the latent durations."""
        t1, t2, z1, z2 = self.latent(n, family, theta, rng)
        time, cause = np.minimum(t1, t2), (t2 < t1).astype(np.int8) + 1
        if self.censoring:
            limit = rng.standard_exponential(len(time)) / _censoring_rate(self, family, theta)
            time, cause = np.minimum(time, limit), cause * (time <= limit)
        if self.rounding:
            step = self.horizon() / self.rounding
            periods = np.ceil(time / step)
            time, cause = (
                np.minimum(periods, self.rounding) * step,
                cause * (periods <= self.rounding),
            )
        excluded = PRESETS[self.design].excluded
        return Sample(time, cause, {k: z for k, z in zip(excluded, (z1, z2)) if k}, excluded)

    @np.errstate(all="ignore")
    def curves(self, t: Array, at: Array, family: Family, theta: float) -> Array:
        """The true π, π_1, π_2 and π_12 at covariates `at`. Shape (4, len(t))."""
        hazards = [m.hazard(t, z) for m, z in zip(self.marginals, at)]
        joint = family.joint_hazard(hazards[0], hazards[1], theta)
        pi, a_joint = np.exp(-joint), family.local(joint, theta).a
        shift1, shift2 = (
            np.exp(family.local(h, theta).a - a_joint) * m.hazard_z(t, z)
            for h, m, z in zip(hazards, self.marginals, at)
        )
        cross = family.elasticity(joint, theta) * shift1 * shift2
        slopes = np.where((pi > 0) & (t > 0), pi * np.array([-shift1, -shift2, cross]), 0.0)
        return np.vstack([pi, slopes])


@lru_cache(maxsize=64)
def _censoring_rate(design: Design, family: Family, theta: float) -> float:
    """The exponential rate that censors the wanted share, by integration over a fixed sample."""
    time = np.minimum(*design.latent(100_000, family, theta, np.random.default_rng(0))[:2])
    scaled = time / np.median(time)

    def excess(log_rate: float) -> float:
        return -np.mean(np.expm1(-np.exp(log_rate) * scaled)) - design.censoring

    return np.exp(brentq(excess, -60, 60)) / np.median(time)
