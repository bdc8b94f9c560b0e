"""Simulation designs: the paper's, with every parameter open, and others to test against."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from crlib.copulas import Array
from crlib.sample import Excluded
from crlib.simulation.marginals import Marginal, weibull
from crlib.simulation.presets import PRESETS, Controls, Marginals, Preset

Pair = tuple[float, float]


@dataclass(frozen=True)
class Design:
    """Everything about a simulated sample but its size and its copula. See `crlib.simulate`."""

    design: str = "paper"
    rate: tuple[float, ...] = (0.5, 1.0)
    shape: tuple[float, ...] = (1.0, 1.0)
    beta: tuple[float, ...] = (1.0, 1.0)
    covariate_mean: Pair = (0.0, 0.0)
    covariate_sd: Pair = (0.5, 0.5)
    correlation: float = 0.0
    censoring: float = 0.0
    rounding: int = 0
    leak: float = 0.0
    omitted: float = 0.0
    entry: float = 0.0
    risks: int = 2
    cluster: int = 0
    cluster_correlation: float = 0.8
    sampling: float = 1.0

    def __post_init__(self) -> None:
        if self.entry and self.preset.cohort:
            raise ValueError(f"The {self.design!r} design fixes entry; use another design.")

    @property
    def preset(self) -> Preset:
        return PRESETS[self.design]

    @property
    def excluded(self) -> Excluded:
        """Risks beyond the preset's are like its own in turn, each with a new covariate."""
        named = self.preset.excluded
        further = range(len(named), self.risks)
        return (*named, *((f"z{j + 1}",) * len(named[j % 2]) for j in further))

    def _for_each_risk(self, values: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(islice(cycle(values), len(self.excluded)))

    def _given(self, controls: Controls) -> Marginals:
        if self.preset.marginals:
            return self._for_each_risk(self.preset.marginals(**controls))
        return tuple(map(weibull, *map(self._for_each_risk, (self.rate, self.shape, self.beta))))

    @property
    def typical_controls(self) -> Controls:
        """Those of a typical subject, whose normal scores are zero."""
        return self.preset.controls(*np.zeros(2 + self.preset.noise))

    @property
    def strength(self) -> Array:
        """What multiplies each excluded covariate before it enters a preset's marginals."""
        return np.array(self._for_each_risk(self.beta if self.preset.marginals else [1.0]))

    def covariates(self, x1: Array, x2: Array) -> tuple[Array, Array]:
        """The covariates that two independent standard normal scores give."""
        if self.correlation:
            x2 = self.correlation * x1 + np.sqrt(1 - self.correlation**2) * x2
        if transform := self.preset.covariates:
            return transform(x1, x2)
        (mean1, mean2), (sd1, sd2) = self.covariate_mean, self.covariate_sd
        return mean1 + sd1 * x1, mean2 + sd2 * x2

    @property
    def centre(self) -> Array:
        """The covariates of a typical subject, whose normal scores are zero."""
        return np.array(self._for_each_risk(self.covariates(np.zeros(()), np.zeros(()))))

    @property
    def mean(self) -> Array:
        """The covariates' population mean, by the midpoint rule where it has no closed form."""
        if self.preset.covariates is None:
            return self.centre
        scores = ndtri((np.arange(500) + 0.5) / 500)
        return np.mean(self.covariates(*np.meshgrid(scores, scores)), axis=(1, 2))

    def marginals(self, at: Array | None = None) -> list[tuple[Marginal, Array]]:
        """At the typical controls, each with its argument: that of `at`, or a typical subject's."""
        z = (self.centre if at is None else at) * self.strength
        return list(zip(self._given(self.typical_controls), z))

    @np.errstate(divide="ignore", over="ignore")
    def hazards(self, t: Array, at: Array | None = None) -> Array:
        """Their cumulative hazards. Shape (risk, time)."""
        return np.array([marginal.hazard(t, z) for marginal, z in self.marginals(at)])

    def horizon(self) -> float:
        """The study's end, or when independent risks would leave one typical subject in 200."""
        if self.preset.end:
            return self.preset.end
        typical = self.marginals()

        def excess(t: float) -> float:
            return float(sum(m.hazard(np.asarray(t), z) for m, z in typical) - np.log(200))

        end = min(float(m.time(np.asarray(6.0), z)) for m, z in typical)
        return brentq(excess, end * 1e-30, end, xtol=end * 1e-14)

    @property
    def delayed(self) -> bool:
        """Whether any subjects come under observation late."""
        return bool(self.entry or self.preset.cohort)
