"""What `diagnostics=True` adds to a sieve fit, labelled as xarray."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from crlib.copulas import Array
from crlib.curves import Hazards, incidence
from crlib.hazards.model import Model
from crlib.results import text
from crlib.sample import weighted_quantiles
from crlib.sieve.confidence import Solution
from crlib.sieve.curves import Curves, Subjects
from crlib.sieve.dependence import Dependence
from crlib.sieve.estimate import Sieve
from crlib.sieve.evidence import Twin
from crlib.sieve.moments import pairs_of
from crlib.sieve.twins import Generator

#: The quantiles of the failure times at which curves are given, and the rows that they average.
TIME_QUANTILES, CURVE_ROWS = np.append(np.arange(1, 40) / 40, [0.985, 0.995]), 1_000


class Diagnostics:
    def __init__(self, sieve: Sieve, level: float) -> None:
        self.observed, self.level, sample = sieve.observed, level, sieve.sample
        self.twins = [Twin(sieve.reference, *pair) for pair in pairs_of(sample)]
        self.rows, grid, failed = sample.thinned(CURVE_ROWS), sieve.observed.grid, sample.cause > 0
        t = np.unique(
            weighted_quantiles(sample.time[failed], sample.counts[failed], TIME_QUANTILES)
        )
        # The model says nothing of what a cap hides.
        self.t = t if grid.trust == 1 else t[t < grid.recorded[max(grid.cap, 1)]]
        self.ends = grid.end[grid.interval(self.t)]

    def curves(self, latent: Model, changing: bool = False) -> Curves:
        rows = self.rows
        subjects = Subjects(rows.covariates, rows.changes if changing else None, np.inf + rows.time)
        return Curves(latent, self.observed.model, subjects, self.ends)

    def shared(self) -> xr.Dataset:
        """What no copula changes."""
        t, twins, hazards = self.t, self.twins, Hazards.of(self.observed.sample)
        curves = {
            "kaplan_meier": hazards.kaplan_meier(t),
            "aalen_johansen": hazards.aalen_johansen(t),
        }
        curves["fitted_incidence"] = self._fitted_incidence()
        found = xr.Dataset({name: (("risk", "t"), x) for name, x in curves.items()}, {"t": t})
        if not twins:
            return found
        ratios, bands = zip(*(twin.observed(self.level) for twin in twins))
        return found.assign(
            twin_observed=(("pair", "bin"), np.array(ratios)),
            twin_observed_ci=(("pair", "bin", "bound"), np.array(bands)),
        ).assign_coords(
            bin_start=("bin", self.observed.bins.edges[:-1]),
            bin_end=("bin", self.observed.bins.edges[1:]),
            pair_risk=("pair", [twin.risk + 1 for twin in twins]),
            pair_covariate=("pair", text(twin.name for twin in twins)),
            pair_values=("pair", text(" against ".join(twin.labels[::-1]) for twin in twins)),
        )

    def _fitted_incidence(self) -> Array:
        """What Aalen–Johansen should give. Step 1's hazards are averaged over those at risk."""
        rows, each = self.rows, self.curves(self.observed.model, changing=True).incidence[0]
        failing = np.diff(each, prepend=0)
        hazards = failing / np.maximum(1 - (each - failing).sum(axis=0), 1e-9)
        at_risk = rows.counts[:, None] * (rows.time[:, None] > np.append(-1, self.t[:-1]))
        if rows.entry is not None:
            at_risk *= rows.entry[:, None] < self.ends
        return incidence(np.sum(hazards * at_risk, axis=1) / np.maximum(at_risk.sum(axis=0), 1e-9))

    def mean_survival(self, latent: Model) -> xr.Dataset:
        """Covariates keep their first values."""
        mean, band = self.curves(latent).mean_survival(self.rows.counts, self.level)
        dims = ("risk", "t", "bound")
        return xr.Dataset({"mean_survival": (dims[:2], mean), "mean_survival_ci": (dims, band)})

    def of(self, latent: Model, generator: Generator, leaks: Array) -> xr.Dataset:
        """For one copula."""
        predicted = np.array([twin.predicted(generator, leaks) for twin in self.twins])
        twins = {"twin_predicted": (("pair", "bin"), predicted)} if self.twins else {}
        return self.mean_survival(latent).assign(twins)


def tests_of(found: Dependence, by_pair: bool = True) -> xr.Dataset:
    sample, values = found.sieve.sample, dict[str, Any](found.tests)
    if sample.controls:
        values |= {"constant_p": ("control", found.constant_p), "control": text(sample.controls)}
    if by_pair:
        names, pairs = list(sample.risk_of), found.common.pairs
        places = [names.index(name) for _, name in pairs], [risk for risk, _ in pairs]
        ends = np.full((len(names), len(sample.risks), 2), np.nan)
        taus, dims = ends[..., 0].copy(), ("covariate", "risk", "bound")
        taus[places], ends[places] = in_taus(found.pairs)
        values |= {
            "tau_pair": (dims[:2], taus),
            "tau_pair_ci": (dims, ends),
            "covariate": text(names),
        }
    return xr.Dataset(values)


def in_taus(solutions: Sequence[Solution]) -> tuple[Array, Array]:
    """Each one's τ and interval."""
    return np.array([x.estimate.tau for x in solutions]), np.array([x.interval for x in solutions])
