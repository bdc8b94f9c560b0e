"""Simulation designs: the paper's, with every parameter open, and others to test against."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import cycle, islice
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from crlib.changes import Changes
from crlib.copulas import Array, Copula, Family
from crlib.copulas.frailties import Frailty
from crlib.sample import Excluded, Sample
from crlib.simulation import paths
from crlib.simulation.clusters import ClusteredGenerator
from crlib.simulation.marginals import Averaged, Weibull
from crlib.simulation.presets import PRESETS, Controls, Marginals, Path

Pair = tuple[float, float]
NOT_COVARIATES = ("id", "time", "cause", "entry", "sampling_weights", "cluster")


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
        if self.entry and PRESETS[self.design].cohort:
            raise ValueError(f"The {self.design!r} design fixes entry; use another design.")

    def under(self, family: Copula, theta: float) -> Self:
        """The design with its copula, which the true marginals need if they are conditional."""
        if not PRESETS[self.design].conditional:
            return self
        if not isinstance(family, Family | Frailty):
            raise ValueError(f"The {family.name} copula has no frailty; use another design.")
        bound = replace(self)
        vars(bound)["_frailty"] = family, theta  # no field, since the fields are the user's options
        return bound

    @property
    def excluded(self) -> Excluded:
        """Risks beyond the preset's are like its own in turn, each with a new covariate."""
        named = PRESETS[self.design].excluded
        further = range(len(named), self.risks)
        return (*named, *((f"z{j + 1}",) * len(named[j % 2]) for j in further))

    def _for_each_risk(self, values: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(islice(cycle(values), len(self.excluded)))

    def _given(self, controls: Controls) -> Marginals:
        preset = PRESETS[self.design].marginals
        if preset and PRESETS[self.design].conditional:
            if "_frailty" not in vars(self):
                raise ValueError(f"The {self.design!r} design's marginals depend on the copula.")
            frailty = vars(self)["_frailty"]
            return self._for_each_risk(Averaged(m, *frailty) for m in preset(**controls))
        if preset:
            return self._for_each_risk(preset(**controls))
        return tuple(map(Weibull, *map(self._for_each_risk, (self.rate, self.shape, self.beta))))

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
        return np.array(self._for_each_risk(self.beta if PRESETS[self.design].marginals else [1.0]))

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
        return np.array(self._for_each_risk(self.covariates(np.zeros(()), np.zeros(()))))

    @property
    def mean(self) -> Array:
        """The covariates' population mean, by the midpoint rule where it has no closed form."""
        if PRESETS[self.design].covariates is None:
            return self.centre
        scores = ndtri((np.arange(500) + 0.5) / 500)
        return np.mean(self.covariates(*np.meshgrid(scores, scores)), axis=(1, 2))

    def horizon(self) -> float:
        """The study's end, or when independent risks would leave one typical subject in 200."""
        if end := PRESETS[self.design].end:
            return end
        typical = list(zip(self.marginals, self.centre * self.strength))

        def excess(t: float) -> float:
            hazards = (m.hazard(np.asarray(t), z) for m, z in typical)
            return float(sum(hazards) - np.log(200))

        end = min(float(m.time(np.asarray(6.0), z)) for m, z in typical)
        return brentq(excess, end * 1e-30, end, xtol=end * 1e-14)

    @property
    def durations(self) -> list[str]:
        """The names of the latent durations."""
        return [f"t{j + 1}" for j in range(len(self.excluded))]

    def _population(self, n: int, family: Copula, theta: float, rng: Any) -> dict[str, Array]:
        preset, risks = PRESETS[self.design], len(self.excluded)
        if self.cluster:
            rng = ClusteredGenerator(rng, self.cluster, self.cluster_correlation)
        hazards = list(family.for_risks(risks - preset.independent).sample_hazards(n, theta, rng))
        hazards += [-np.log(rng.random(n)) for _ in range(preset.independent)]
        scores = rng.standard_normal((2 + preset.noise, n))
        z, controls = list(self.covariates(*scores[:2])), preset.controls(*scores)
        z += [self.covariates(*rng.standard_normal((2, n)))[j % 2] for j in range(2, risks)]
        if preset.by:
            hazards = list(np.where(controls[preset.by], hazards, -np.log(rng.random((risks, n)))))
        if self.leak:
            hazards[0] = hazards[0] * np.exp(-self.leak * z[1])
        if self.omitted:
            hazards = list(hazards * np.exp(-self.omitted * rng.standard_normal(n)))
        marginals = self.under(family, theta)._given(controls)
        parts = zip(self.durations, marginals, hazards, self.strength, z)
        found = {
            name: marginal.time(H, strength * own) for name, marginal, H, strength, own in parts
        }
        found |= {names[0]: own for names, own in zip(self.excluded, z) if names} | controls
        if preset.path:
            found["path"] = rng.random(n)
            found |= self._durations_along(found, hazards)
        return found | ({"cluster": np.arange(n) // self.cluster} if self.cluster else {})

    def _path(self, drawn: dict[str, Array]) -> Path:
        path = PRESETS[self.design].path
        return path(drawn, drawn["path"]) if path else (np.zeros((1, len(drawn["t1"]))), {})

    def _durations_along(self, drawn: dict[str, Array], hazards: list[Array]) -> dict[str, Array]:
        """In each episode a risk has the hazard of a subject who always had those covariates."""
        (starts, values), found = self._path(drawn), {}
        now = drawn | values
        marginals = self._given({name: now[name] for name in self.typical_controls})
        for j, (name, marginal, own) in enumerate(zip(self.durations, marginals, self.excluded)):
            z = self.strength[j] * now[own[0]] if own else self.centre[j]
            found[name] = paths.time_along(marginal, z + 0 * starts, starts, hazards[j])
        return found

    def _seen(self, part: dict[str, Array], rng: np.random.Generator) -> Array:
        """Which of a population are in the sample. Adds their entry times and sampling weights."""
        first = np.min([part[name] for name in self.durations], axis=0)
        seen, n = np.full(len(first), True), len(first)
        if cohort := PRESETS[self.design].cohort:
            part["entry"] = rng.uniform(*cohort[:2], n)
        elif self.entry:
            part["entry"] = (rng.random(n) < self.entry) * rng.uniform(0, self.horizon() / 4, n)
        seen &= first > part.get("entry", -np.inf)
        if self.sampling < 1:
            sought = (part["t1"] == first) & (first < self.horizon() / 4)
            part["sampling_weights"] = np.where(sought, 1, 1 / self.sampling)
            seen &= rng.random(n) * part["sampling_weights"] < 1
        return seen

    @property
    def delayed(self) -> bool:
        """Whether any subjects come under observation late."""
        return bool(self.entry or PRESETS[self.design].cohort)

    def _end(self, latent: dict[str, Array]) -> Array | float:
        """When each subject's follow-up ends."""
        preset = PRESETS[self.design]
        return latent["entry"] + preset.cohort[2] if preset.cohort else preset.end or np.inf

    def latent(
        self, n: int, family: Copula, theta: float, rng: np.random.Generator
    ) -> dict[str, Array]:
        """The latent durations and every other column, for n subjects who are seen."""
        if not self.delayed and self.sampling == 1:
            return self._population(n, family, theta, rng)
        parts: list[dict[str, Array]] = []
        while sum(len(part["t1"]) for part in parts) < n:
            part = self._population(n, family, theta, rng)
            if self.cluster:
                part["cluster"] += len(parts) * (part["cluster"][-1] + 1)
            seen = self._seen(part, rng)
            parts.append({name: values[seen] for name, values in part.items()})
        return {name: np.concatenate([part[name] for part in parts])[:n] for name in parts[0]}

    def columns(
        self, n: int, family: Copula, theta: float, rng: np.random.Generator
    ) -> dict[str, Array]:
        """`time` and `cause`, then the columns of `latent`."""
        latent, preset = self.latent(n, family, theta, rng), PRESETS[self.design]
        time, cause, entry = latent["t1"], np.ones(n, np.int8), latent.get("entry")
        for risk, name in enumerate(self.durations[1:], start=2):
            cause += (latent[name] < time) * (risk - cause)
            time = np.minimum(time, latent[name])
        if self.censoring:
            limit = rng.standard_exponential(len(time)) / _censoring_rate(self, family, theta)
            limit += 0 if entry is None else entry
            time, cause = np.minimum(time, limit), cause * (time <= limit)
        if preset.end:
            end = self._end(latent)
            time, cause = np.minimum(time, end), cause * (time <= end)
        if preset.heaping:
            time = _heaped(time, entry, *preset.heaping, rng)
        if last := self.rounding or preset.periods:
            step = self.horizon() / last
            periods = np.ceil(time / step)
            time, cause = np.minimum(periods, last) * step, cause * (periods <= last)
        found = {"time": time, "cause": cause} | latent
        return paths.as_episodes(found, *self._path(found)) if preset.path else found

    def draw(self, n: int, family: Copula, theta: float, rng: np.random.Generator) -> Sample:
        """What is seen of the latent durations."""
        found = {
            k: v for k, v in self.columns(n, family, theta, rng).items() if k not in self.durations
        }
        preset, changes = PRESETS[self.design], None
        own = {k: found.pop(k) for k in NOT_COVARIATES if k in found}
        if preset.path:
            found, changes = Changes.of(own["id"], own["entry"], found)
            entry = own["entry"][np.diff(own["id"], prepend=-1) > 0]
            own = {k: x[np.diff(own["id"], append=n) > 0] for k, x in own.items() if k != "entry"}
            own |= {"entry": entry} if entry.any() else {}
        sample = Sample(
            own["time"], own["cause"], found, self.excluded, preset.levels, own.get("entry")
        )
        sample = replace(sample, changes=changes, by=preset.by)
        return sample.surveyed(own.get("sampling_weights"), own.get("cluster"))

    def log_hazard(self, risk: int, covariates: dict[str, Array], t: Array) -> Array:
        """The true log cumulative hazard of one risk, counted from 0. Shape (row, time)."""
        columns = {name: values[:, None] for name, values in covariates.items()}
        marginal = self._given({name: columns[name] for name in self.typical_controls})[risk]
        own = columns[self.excluded[risk][0]] if self.excluded[risk] else self.centre[risk]
        rows = np.zeros_like(next(iter(columns.values())))
        return np.log(marginal.hazard(t, self.strength[risk] * own + rows))

    def incidence(self, t: Array, at: Array, family: Family, theta: float) -> Array:
        """The true cumulative incidence at the excluded covariates `at`. Shape (risk, time)."""
        edges = np.union1d(t, np.linspace(0, 1, 2_001) ** 2 * t.max())
        marginals = self.under(family, theta).marginals
        hazards = [m.hazard(edges[1:], z) for m, z in zip(marginals, at * self.strength)]
        phi = np.exp(family.log_phi(np.array(hazards), theta))
        pi = np.exp(-family.log_phi_inverse(np.log(phi.sum(axis=0)), theta))
        rise = np.fmax(np.diff(phi, prepend=0), 1e-300)
        failing = -np.diff(pi, prepend=1) * rise / rise.sum(axis=0)
        return np.cumsum(failing, axis=1)[:, edges[1:].searchsorted(t)]

    @np.errstate(all="ignore")
    def curves(self, t: Array, at: Array, family: Family, theta: float) -> Array:
        """The true π, π_1, π_2 and π_12 at covariates `at`. Shape (4, len(t))."""
        at, marginals = at * self.strength, self.under(family, theta).marginals
        hazards = [m.hazard(t, z) for m, z in zip(marginals, at)]
        joint = family.joint_hazard(hazards[0], hazards[1], theta)
        pi, a_joint = np.exp(-joint), family.log_slope(joint, theta)
        shift1, shift2 = (
            np.exp(family.log_slope(H, theta) - a_joint) * m.hazard_z(t, z) * strength
            for H, m, z, strength in zip(hazards, marginals, at, self.strength)
        )
        cross = family.elasticity(joint, theta) * shift1 * shift2
        slopes = np.where((pi > 0) & (t > 0), pi * np.array([-shift1, -shift2, cross]), 0.0)
        return np.vstack([pi, slopes])


def _heaped(
    time: Array, entry: Array | None, share: float, step: float, rng: np.random.Generator
) -> Array:
    """A share of the times moves to the nearest positive multiple of `step`, if after entry."""
    nearest = step * np.maximum(np.round(time / step), 1)
    moved = (rng.random(len(time)) < share) & (nearest > (0 if entry is None else entry))
    return np.where(moved, nearest, time)


@lru_cache(maxsize=64)
def _censoring_rate(design: Design, family: Copula, theta: float) -> float:
    """The exponential rate that censors the wanted share, by integration over a fixed sample."""
    latent = design.latent(100_000, family, theta, np.random.default_rng(0))
    time = np.min([latent[name] for name in design.durations], axis=0)
    time = np.minimum(time, design._end(latent)) - latent.get("entry", 0)
    scaled = time / np.median(time)

    def excess(log_rate: float) -> float:
        return -np.mean(np.expm1(-np.exp(log_rate) * scaled)) - design.censoring

    return np.exp(brentq(excess, -60, 60)) / np.median(time)
