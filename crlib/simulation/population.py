"""A design with its copula: the samples that it gives, and the truths behind them."""

from dataclasses import asdict, dataclass, replace
from functools import lru_cache, reduce
from typing import Any, Self, cast

import numpy as np
from scipy.optimize import brentq

from crlib.changes import Changes
from crlib.copulas import Array, Copula, Family
from crlib.copulas.frailties import Frailty
from crlib.sample import Sample
from crlib.simulation import paths
from crlib.simulation.clusters import ClusteredGenerator
from crlib.simulation.designs import Design
from crlib.simulation.marginals import Marginal, averaged
from crlib.simulation.presets import Controls, Marginals

Columns = dict[str, Array]
NOT_COVARIATES = ("id", "time", "cause", "entry", "sampling_weights", "cluster")


@dataclass(frozen=True, kw_only=True)
class Population(Design):
    copula: Copula
    theta: float

    @classmethod
    def of(cls, design: Design, copula: Copula, theta: float) -> Self:
        return cls(**asdict(design), copula=copula, theta=theta)

    def _given(self, controls: Controls) -> Marginals:
        if not self.preset.conditional:
            return super()._given(controls)
        if not isinstance(self.copula, Family | Frailty):
            raise ValueError(f"The {self.copula.name} copula has no frailty; use another design.")
        return tuple(averaged(x, self.copula, self.theta) for x in super()._given(controls))

    @property
    def durations(self) -> list[str]:
        """The names of the latent durations."""
        return [f"t{j + 1}" for j in range(len(self.excluded))]

    def _first(self, latent: Columns) -> Array:
        return reduce(np.minimum, (latent[name] for name in self.durations))

    def _at_rows(self, rows: Columns) -> list[tuple[Marginal, Array]]:
        """Like `marginals`, at the covariates of some rows."""
        own = (rows[names[0]] if names else z for names, z in zip(self.excluded, self.centre))
        marginals = self._given({name: rows[name] for name in self.typical_controls})
        return [(m, strength * z) for m, strength, z in zip(marginals, self.strength, own)]

    def _born(self, n: int, rng: Any) -> Columns:
        """Subjects as they are before any are missed."""
        preset, risks = self.preset, len(self.excluded)
        if self.cluster:
            rng = ClusteredGenerator(rng, self.cluster, self.cluster_correlation)
        joined = self.copula.for_risks(risks - preset.independent)
        hazards = list(joined.sample_hazards(n, self.theta, rng))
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
        found = {names[0]: own for names, own in zip(self.excluded, z) if names} | controls
        if preset.path:
            found["path"] = rng.random(n)
            starts, values = preset.path(found, found["path"])
            parts = zip(self._at_rows(found | values), hazards)
            times = [paths.time_along(m, x + 0 * starts, starts, H) for (m, x), H in parts]
        else:
            each = zip(self._given(controls), hazards, self.strength, z)
            times = [m.time(H, strength * own) for m, H, strength, own in each]
        found |= dict(zip(self.durations, times))
        return found | ({"cluster": np.arange(n) // self.cluster} if self.cluster else {})

    def _seen(self, part: Columns, rng: np.random.Generator) -> Array:
        """Which of a population are in the sample. Adds their entry times and sampling weights."""
        first, n = self._first(part), len(part["t1"])
        if cohort := self.preset.cohort:
            part["entry"] = rng.uniform(*cohort[:2], n)
        elif self.entry:
            part["entry"] = (rng.random(n) < self.entry) * rng.uniform(0, self.horizon() / 4, n)
        seen = first > part.get("entry", -np.inf)
        if self.sampling < 1:
            sought = (part["t1"] == first) & (first < self.horizon() / 4)
            part["sampling_weights"] = np.where(sought, 1, 1 / self.sampling)
            seen &= rng.random(n) * part["sampling_weights"] < 1
        return seen

    def _end(self, latent: Columns) -> Array | float:
        """When each subject's follow-up ends."""
        cohort = self.preset.cohort
        return latent["entry"] + cohort[2] if cohort else self.preset.end or np.inf

    def _latent(self, n: int, rng: np.random.Generator) -> Columns:
        """The latent durations and every other column, for n subjects who are seen."""
        if not self.delayed and self.sampling == 1:
            return self._born(n, rng)
        parts: list[Columns] = []
        while sum(len(part["t1"]) for part in parts) < n:
            part = self._born(n, rng)
            if self.cluster:
                part["cluster"] += len(parts) * (part["cluster"][-1] + 1)
            seen = self._seen(part, rng)
            parts.append({name: values[seen] for name, values in part.items()})
        return {name: np.concatenate([part[name] for part in parts])[:n] for name in parts[0]}

    @lru_cache(maxsize=64)  # noqa: B019
    def _censoring_rate(self) -> float:
        """The exponential rate that censors the wanted share, by integration over one sample."""
        latent = self._latent(100_000, np.random.default_rng(0))
        time = np.minimum(self._first(latent), self._end(latent)) - latent.get("entry", 0)
        scaled = time / np.median(time)

        def excess(log_rate: float) -> float:
            return -np.mean(np.expm1(-np.exp(log_rate) * scaled)) - self.censoring

        return np.exp(brentq(excess, -60, 60)) / np.median(time)

    def columns(self, n: int, rng: np.random.Generator) -> Columns:
        """`time` and `cause`, the covariates, and the latent durations."""
        latent, preset = self._latent(n, rng), self.preset
        time, cause, entry = latent["t1"], np.ones(n, np.int8), latent.get("entry", 0)
        for risk, name in enumerate(self.durations[1:], start=2):
            cause += (latent[name] < time) * (risk - cause)
            time = np.minimum(time, latent[name])
        end = self._end(latent)
        if self.censoring:
            end = np.minimum(end, entry + rng.standard_exponential(n) / self._censoring_rate())
        time, cause = np.minimum(time, end), cause * (time <= end)
        if preset.heaping:
            share, step = preset.heaping
            nearest = step * np.maximum(np.round(time / step), 1)
            time = np.where((rng.random(n) < share) & (nearest > entry), nearest, time)
        if last := self.rounding or preset.periods:
            step = self.horizon() / last
            periods = np.ceil(time / step)
            time, cause = np.minimum(periods, last) * step, cause * (periods <= last)
        found = {"time": time, "cause": cause} | latent
        if preset.path:
            return paths.as_episodes(found, *preset.path(found, found["path"]))
        return found

    def draw(self, n: int, rng: np.random.Generator) -> Sample:
        """What is seen of the latent durations."""
        found = {k: v for k, v in self.columns(n, rng).items() if k not in self.durations}
        preset, changes = self.preset, None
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

    def log_hazards(self, covariates: Columns, t: Array) -> Array:
        """The true log cumulative hazards. Shape (risk, row, time)."""
        columns = {name: values[:, None] for name, values in covariates.items()}
        rows = np.zeros_like(next(iter(columns.values())))
        return np.log([m.hazard(t, z + rows) for m, z in self._at_rows(columns)])

    def incidence(self, t: Array, at: Array) -> Array:
        """A family's true cumulative incidence at the excluded covariates `at`, (risk, time)."""
        family, theta = cast(Family, self.copula), self.theta
        edges = np.union1d(t, np.linspace(0, 1, 2_001) ** 2 * t.max())
        phi = np.exp(family.log_phi(self.hazards(edges[1:], at), theta))
        pi = np.exp(-family.log_phi_inverse(np.log(phi.sum(axis=0)), theta))
        rise = np.fmax(np.diff(phi, prepend=0), 1e-300)
        failing = -np.diff(pi, prepend=1) * rise / rise.sum(axis=0)
        return np.cumsum(failing, axis=1)[:, edges[1:].searchsorted(t)]

    @np.errstate(all="ignore")
    def curves(self, t: Array, at: Array) -> Array:
        """A family's true π, π_1, π_2 and π_12 at covariates `at`. Shape (4, len(t))."""
        family, theta, hazards = cast(Family, self.copula), self.theta, self.hazards(t, at)
        joint = family.joint_hazard(hazards[0], hazards[1], theta)
        pi, a_joint = np.exp(-joint), family.log_slope(joint, theta)
        shift1, shift2 = (
            np.exp(family.log_slope(H, theta) - a_joint) * m.hazard_z(t, z) * strength
            for H, (m, z), strength in zip(hazards, self.marginals(at), self.strength)
        )
        cross = family.elasticity(joint, theta) * shift1 * shift2
        slopes = np.where((pi > 0) & (t > 0), pi * np.array([-shift1, -shift2, cross]), 0.0)
        return np.vstack([pi, slopes])
