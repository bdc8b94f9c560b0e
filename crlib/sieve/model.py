"""The fitted latent hazards as a model, which predicts for any covariates and is stored as JSON."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from crlib.changes import Changes
from crlib.copulas import Array, Family
from crlib.hazards.bins import Bins
from crlib.hazards.features import Features
from crlib.hazards.prior import Layout
from crlib.sieve.twins import Leaks
from crlib.survival import LatentCurves, band, standard_errors

#: Beyond the last bin, integrals take this many steps.
LATE_STEPS = 32


@dataclass(frozen=True, eq=False)
class Margins:
    """The form of the latent log hazards: each is linear in the columns that it may depend on."""

    features: Features
    bins: Bins
    #: For each risk: the covariates that are excluded from it, and the cosines of each term left.
    excluded_from: list[list[str]]
    cosines: list[list[int]]
    leaks: Leaks

    @cached_property
    def layouts(self) -> list[Layout]:
        terms = (
            [x for x in self.features.terms if x.free_of(names)] for names in self.excluded_from
        )
        return [Layout(own, counts, len(self.bins)) for own, counts in zip(terms, self.cosines)]

    @cached_property
    def places(self) -> list[slice]:
        """Of each risk's coefficients among all."""
        return [slice(*x) for x in pairwise(accumulate(map(len, self.layouts), initial=0))]

    def columns(self, risk: int, columns: Array) -> Array:
        """A risk's own columns, from all."""
        names = self.excluded_from[risk]
        return self.features.centred(columns, names)[:, self.features.free_of(names)]

    @cached_property
    def remembers(self) -> bool:
        """Whether a hazard depends on the covariates' past, as only the observed ones do."""
        layout = self.layouts[0]
        return any(x.kind == "past" and count for x, count in zip(layout.terms, layout.cosines))

    def steps(
        self, risk: int, coefficients: Array, own: Array, bins: Array | slice = slice(None)
    ) -> Array:
        """The latent hazard over each of the bins, (bin, row), from the risk's `own` columns."""
        table = self.layouts[risk].table(coefficients[self.places[risk]])[bins].astype(own.dtype)
        log_steps = table @ own[0] if len(own) == 1 else (table[:, None] @ own)[:, 0]
        log_steps += np.log(self.bins.hazard)[bins, None]
        return np.exp(np.clip(log_steps, *self.features.limits))

    def gradient(self, risk: int, by_row: Array, own: Array) -> Array:
        """From derivatives in each log step, (..., bin, row), to those in the coefficients."""
        sums = by_row @ own[0].T if len(own) == 1 else np.einsum("...mi,mci->...mc", by_row, own)
        return self.layouts[risk].gathered(sums)

    def in_index(self, risk: int, coefficients: Array, own: Array) -> tuple[Array, Array]:
        """The log steps' derivatives in the indices' coefficients, as two factors.

        They are the slopes in the indices (index, bin, row), and the columns (bin, column, row).
        """
        index, free = self.features.index, self.features.free_of(self.excluded_from[risk])
        plain = np.zeros((len(own), index.shape[1], own.shape[-1]), own.dtype)
        if self.features.terms[-1].kind != "index":
            return np.zeros((len(index), len(self.bins), own.shape[-1]), own.dtype), plain
        count = np.count_nonzero(free := free[: index.shape[1]])
        plain[:, free] = own[:, :count]
        table = self.layouts[risk].table(coefficients[self.places[risk]]).astype(own.dtype)
        slopes = self.features.cubic_slopes(index.astype(own.dtype) @ plain)
        return (table[:, None, count:] @ slopes)[:, :, 0], plain

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda x: x.tolist())

    @classmethod
    def from_json(cls, text: str) -> "Margins":
        stored = json.loads(text)
        bins = Bins(**{name: np.array(x) for name, x in stored["bins"].items()})
        rebuilt = Features.from_json(stored["features"]), bins, Leaks(**stored["leaks"])
        return cls(**stored | dict(zip(("features", "bins", "leaks"), rebuilt)))


@dataclass(frozen=True, eq=False)
class LatentModel:
    family: Family
    theta: float
    margins: Margins
    coefficients: Array
    #: Of the coefficients. It includes what the uncertainty in the copula adds.
    covariance: Array

    def at(self, covariates: dict[str, Array], changes: Changes | None = None) -> "Curves":
        return Curves(self, covariates, changes)

    def integration_grid(self, t: Array) -> Array:
        times, last = self.margins.bins.times, t.max()
        late = np.linspace(min(times[-1], last), last, LATE_STEPS)
        return np.unique(np.concatenate([[0], times[times < last], late, t]))


class Curves(LatentCurves):
    """Time is cut into *stretches*: the bins, and their parts between any row's changes."""

    def __init__(
        self, model: LatentModel, covariates: dict[str, Array], changes: Changes | None = None
    ) -> None:
        self.model, self.family, self.theta = model, model.family, model.theta
        margins = self.margins = model.margins
        bins, features = margins.bins, margins.features
        self.starts = bins.edges[:-1]
        if changes:
            self.starts = np.union1d(self.starts, changes.time[changes.time > self.starts[0]])
            covariates = changes.after(self.starts[:, None], covariates)
        self.bin = bins.edges[:-1].searchsorted(self.starts, "right") - 1
        passed, places = bins.passed(np.append(self.starts, np.inf)), np.arange(len(self.bin))
        #: The share of its bin that has passed when a stretch starts and ends, (risk, 1, stretch).
        self.lower, self.upper = (passed[:, places + k, self.bin][:, None] for k in (0, 1))
        if margins.remembers:
            shares = np.mean(np.minimum(self.upper, 1) - np.minimum(self.lower, 1), axis=(0, 1))
            columns = features.along(covariates, bins.hazard[self.bin] * shares, self.bin)
        else:
            columns = features.columns(features.blocks(covariates))
        self.own = [margins.columns(j, columns).astype(float) for j in range(len(margins.layouts))]
        self.steps = [
            margins.steps(j, model.coefficients, own, self.bin)
            * np.exp(margins.leaks.into(j, covariates))
            for j, own in enumerate(self.own)
        ]

    def passed(self, t: Array) -> Array:
        """The share of its bin that each stretch has taken by then, (risk, time, stretch)."""
        in_bins = self.margins.bins.passed(t)[..., self.bin]
        return np.clip(in_bins, self.lower, self.upper) - self.lower

    def hazards(self, t: Array) -> Array:
        return np.array([(x @ steps).T for x, steps in zip(self.passed(t), self.steps)])

    def _spreads(self, t: Array) -> Array:
        """s (1 − s) for the stretch that holds each time, where s is the share of its bin."""
        share = np.minimum(self.margins.bins.passed(t)[..., self.bin], 1)
        return np.where((self.lower < share) & (share <= self.upper), share * (1 - share), 0)

    def clock_variances(self, t: Array) -> Array:
        """Of `passed`, which was read off the failures in the bin that holds each time."""
        return self._spreads(t) / (self.margins.bins.failures[:, None, self.bin] + 1)

    def timing_variances(self, t: Array) -> Array:
        """Of each row's cumulative hazard within a bin, (risk, row, time).

        `passed` is all rows' timing. If a row's log hazard gains g on theirs across the bin, it is
        wrong by g s (1 − s) / 2 at the share s. For g stands the larger gain to a neighbouring bin.
        """
        margins, bins, found = self.margins, self.margins.bins, []
        seen = bins.failures + 0.5
        common = (bins.hazard * seen / seen.sum(axis=0))[..., None]
        around = [np.clip(self.bin + k, 0, len(bins) - 1) for k in (-1, 0, 1)]
        within = self._spreads(t), self.clock_variances(t)
        for j, (steps, own, spread, clock) in enumerate(zip(self.steps, self.own, *within)):
            ratios = [
                margins.steps(j, self.model.coefficients, own, m) / common[j, m] for m in around
            ]
            error = abs(np.diff(np.log(ratios), axis=0)).max(axis=0) / 2
            found.append((clock @ steps**2 + spread**2 @ (error * steps) ** 2).T)
        return np.array(found)

    def row_gradients(self, risk: int, slopes: Array) -> Array:
        """From slopes in each log step, (row, time, stretch), to those in the coefficients."""
        layout = self.margins.layouts[risk]
        own = self.own[risk].transpose(2, 0, 1)[..., layout.column]
        return slopes @ (own * layout.paths[self.bin])

    def gathered(self, risk: int, sums: Array) -> Array:
        """From sums by (time, stretch, column) to those by (time, coefficient)."""
        firsts = np.flatnonzero(np.diff(self.bin, prepend=-1))
        return self.margins.layouts[risk].gathered(np.add.reduceat(sums, firsts, axis=1))

    def survival(self, t: Array, level: float) -> tuple[Array, Array]:
        hazards, variances = self.hazards(t), []
        for j, (passed, timing) in enumerate(zip(self.passed(t), self.timing_variances(t))):
            own = self.margins.places[j]
            gradient = self.row_gradients(j, passed * self.steps[j].T[:, None])
            variance = standard_errors(gradient, self.model.covariance[own, own]) ** 2
            variances.append(variance + timing)
        return np.exp(-hazards), band(hazards, np.sqrt(variances) / np.fmax(hazards, 1e-300), level)

    def _gradient(self, weighted: Array, t: Array) -> Array:
        """Of the sum over rows of `weighted`, which is weights × survival."""
        found = np.zeros((len(weighted), len(t), len(self.model.coefficients)))
        for j, passed in enumerate(self.passed(t)):
            sums = (self.steps[j][:, None] * self.own[j]) @ weighted[j]  # (stretch, column, time)
            by_stretch = -passed[..., None] * sums.transpose(2, 0, 1)
            found[j, :, self.margins.places[j]] = self.gathered(j, by_stretch)
        return found

    def total_survival(self, weights: Array, t: Array) -> tuple[Array, Array]:
        weighted = np.exp(-self.hazards(t)) * weights[:, None]
        return weighted.sum(axis=1), self._gradient(weighted, t)

    def mean_survival(self, weights: Array, t: Array, level: float) -> tuple[Array, Array]:
        """`survival`, averaged over rows whose covariates are taken as fixed."""
        weighted = np.exp(-self.hazards(t)) * (weights / weights.sum())[:, None]
        variance = standard_errors(self._gradient(weighted, t), self.model.covariance) ** 2
        for j, clock in enumerate(self.clock_variances(t)):
            variance[j] += np.sum(clock * (self.steps[j] @ weighted[j]).T ** 2, axis=1)
        mean = weighted.sum(axis=1)
        mean = np.clip(mean, 1e-300, 1)
        hazard = -np.log(mean)
        return mean, band(hazard, np.sqrt(variance) / np.fmax(mean * hazard, 1e-300), level)
