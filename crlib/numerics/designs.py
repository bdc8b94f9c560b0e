"""Simulation designs: the paper's, with every parameter open, and others to test against."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from crlib.copulas import Array, Copula, Family
from crlib.numerics.marginals import Weibull
from crlib.numerics.presets import PRESETS, Controls, Marginals
from crlib.numerics.sample import Sample

Pair = tuple[float, float]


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
    entry: float = 0.0

    def _given(self, controls: Controls) -> Marginals:
        preset = PRESETS[self.design].marginals
        return (
            preset(**controls) if preset else tuple(map(Weibull, self.rate, self.shape, self.beta))
        )

    @property
    def typical_controls(self) -> Controls:
        """Those of a typical subject, whose normal scores are zero."""
        preset = PRESETS[self.design]
        return preset.controls(*np.zeros(2 + preset.noise))

    @property
    def marginals(self) -> Marginals:
        """At the typical controls."""
        return self._given(self.typical_controls)

    @property
    def strength(self) -> Array:
        """What multiplies each excluded covariate before it enters a preset's marginals."""
        return np.array(self.beta if PRESETS[self.design].marginals else (1.0, 1.0))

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
        typical = list(zip(self.marginals, self.centre * self.strength))

        def excess(t: float) -> float:
            hazards = (m.hazard(np.asarray(t), z) for m, z in typical)
            return float(sum(hazards) - np.log(200))

        end = min(float(m.time(np.asarray(6.0), z)) for m, z in typical)
        return brentq(excess, end * 1e-30, end, xtol=end * 1e-14)

    def _population(
        self, n: int, family: Copula, theta: float, rng: np.random.Generator
    ) -> dict[str, Array]:
        preset, (h1, h2) = PRESETS[self.design], family.sample_hazards(n, theta, rng)
        scores = rng.standard_normal((2 + preset.noise, n))
        (z1, z2), controls = self.covariates(*scores[:2]), preset.controls(*scores)
        if self.leak:
            h1 = h1 * np.exp(-self.leak * z2)
        if self.omitted:
            shared = np.exp(-self.omitted * rng.standard_normal(n))
            h1, h2 = h1 * shared, h2 * shared
        (first, second), strength = self._given(controls), self.strength
        times = {"t1": first.time(h1, strength[0] * z1), "t2": second.time(h2, strength[1] * z2)}
        return times | {name: z for name, z in zip(preset.excluded, (z1, z2)) if name} | controls

    def latent(
        self, n: int, family: Copula, theta: float, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Both latent durations, the covariates and any entry time, for n subjects who are seen."""
        if not self.entry:
            return self._population(n, family, theta, rng)
        parts: list[dict[str, Array]] = []
        while sum(len(part["entry"]) for part in parts) < n:
            part, late = self._population(n, family, theta, rng), rng.random(n) < self.entry
            part["entry"] = late * rng.uniform(0, self.horizon() / 4, n)
            seen = np.minimum(part["t1"], part["t2"]) > part["entry"]
            parts.append({name: values[seen] for name, values in part.items()})
        return {name: np.concatenate([part[name] for part in parts])[:n] for name in parts[0]}

    def draw(self, n: int, family: Copula, theta: float, rng: np.random.Generator) -> Sample:
        """What is seen of the latent durations."""
        covariates, preset = self.latent(n, family, theta, rng), PRESETS[self.design]
        t1, t2, entry = covariates.pop("t1"), covariates.pop("t2"), covariates.pop("entry", None)
        time, cause = np.minimum(t1, t2), (t2 < t1).astype(np.int8) + 1
        if self.censoring:
            limit = rng.standard_exponential(len(time)) / _censoring_rate(self, family, theta)
            limit += 0 if entry is None else entry
            time, cause = np.minimum(time, limit), cause * (time <= limit)
        if self.rounding:
            step = self.horizon() / self.rounding
            periods = np.ceil(time / step)
            time, cause = (
                np.minimum(periods, self.rounding) * step,
                cause * (periods <= self.rounding),
            )
        return Sample(time, cause, covariates, preset.excluded, preset.levels, entry)

    @np.errstate(all="ignore")
    def curves(self, t: Array, at: Array, family: Family, theta: float) -> Array:
        """The true π, π_1, π_2 and π_12 at covariates `at`. Shape (4, len(t))."""
        at = at * self.strength
        hazards = [m.hazard(t, z) for m, z in zip(self.marginals, at)]
        joint = family.joint_hazard(hazards[0], hazards[1], theta)
        pi, a_joint = np.exp(-joint), family.local(joint, theta).a
        shift1, shift2 = (
            np.exp(family.local(h, theta).a - a_joint) * m.hazard_z(t, z) * strength
            for h, m, z, strength in zip(hazards, self.marginals, at, self.strength)
        )
        cross = family.elasticity(joint, theta) * shift1 * shift2
        slopes = np.where((pi > 0) & (t > 0), pi * np.array([-shift1, -shift2, cross]), 0.0)
        return np.vstack([pi, slopes])


@lru_cache(maxsize=64)
def _censoring_rate(design: Design, family: Copula, theta: float) -> float:
    """The exponential rate that censors the wanted share, by integration over a fixed sample."""
    latent = design.latent(100_000, family, theta, np.random.default_rng(0))
    time = np.minimum(latent["t1"], latent["t2"]) - latent.get("entry", 0)
    scaled = time / np.median(time)

    def excess(log_rate: float) -> float:
        return -np.mean(np.expm1(-np.exp(log_rate) * scaled)) - design.censoring

    return np.exp(brentq(excess, -60, 60)) / np.median(time)
