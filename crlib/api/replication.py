"""One replication of a Monte Carlo study, and the truths that it is compared with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from crlib.api.diagnostics import tests_of
from crlib.api.sieve_fit import fitting
from crlib.api.simulation import generator
from crlib.api.smoothing import smoother_of
from crlib.copulas import Array, Copula, Family
from crlib.errors import DataError
from crlib.hazards.model import Model
from crlib.kernel.plug_in import Trim, plug_in
from crlib.kernel.pooled import PooledCurves
from crlib.kernel.window import CURVES
from crlib.results import tau_or_nan, text
from crlib.sample import Sample, term_labels, weighted_quantiles
from crlib.sieve.curves import Curves, Subjects, joined_interval
from crlib.sieve.dependence import Dependence
from crlib.simulation.designs import Design
from crlib.simulation.population import Population
from crlib.threads import one_thread

QUARTILES = np.array([0.75, 0.5, 0.25])
TRIM_DRAWS = 100
#: Bands are checked for this many of a sample's rows, at these quantiles of its times.
BANDED_ROWS, BANDED_TIMES = 200, (0.05, 0.25, 0.5, 0.75, 0.9)
#: They are also counted apart where a risk's true chance is lower than this.
RARE = 0.03
#: Numbers, or an array's dimensions and the array.
Values = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """Checked settings. `truths` pairs each simulated family with its θ."""

    n: int
    replications: int
    truths: tuple[tuple[Copula, float], ...]
    #: The family fitted to each of them.
    fitted: tuple[Family, ...]
    design: Design
    method: str
    seed: int
    bandwidth: Array | None
    kernel: str
    trim: Trim
    t: Array
    form: str
    fit_leak: float
    curves: bool
    effects: bool
    level: float

    @property
    def populations(self) -> list[Population]:
        return [Population.of(self.design, *truth) for truth in self.truths]

    def run(self, numbers: range) -> list[list[Values]]:
        """For each replication, one result for each family."""
        pairs = list(zip(self.fitted, self.populations))
        return [[self._one(number, *pair) for pair in pairs] for number in numbers]

    def _one(self, number: int, fitted: Family, population: Population) -> Values:
        sample = population.draw(self.n, generator(self.seed, number))
        try:
            if self.method == "sieve":
                return self._sieve(sample.sorted(), fitted, population)
            values = getattr(self, f"_{self.method}")(sample, fitted)
        except (DataError, np.linalg.LinAlgError) as error:
            return {"theta": np.nan, "tau_estimate": np.nan, "failed": True, "error": str(error)}
        tau = tau_or_nan(fitted, values["theta"])
        if np.isnan(tau):
            values["error"] = f"No theta in the {fitted.name} family's range solves the equation."
        return values | {"tau_estimate": tau, "failed": np.isnan(tau)}

    def _kernel(self, sample: Sample, family: Family) -> Values:
        smoother = smoother_of(sample, None, self.bandwidth, self.kernel)
        draws = TRIM_DRAWS if self.trim == "bootstrap" else 0
        found = plug_in(smoother, self.t, family, self.trim, draws, self.seed)
        curves = zip(("theta_t", *CURVES), (found.theta_t, *found.curves))
        return {
            "theta": found.theta,
            "theta_untrimmed": found.theta_untrimmed,
            "unsolved_share": found.unsolved,
            **{name: (("t",), x) for name, x in curves},
        }

    @one_thread()
    def _pooled(self, sample: Sample, family: Family) -> Values:
        pooled = PooledCurves(smoother_of(sample, None, self.bandwidth, self.kernel))
        theta = pooled.solve(pooled(), family)
        return {"theta": theta if np.isfinite(theta) else np.nan}

    def _sieve(self, sample: Sample, family: Family, truth: Population) -> Values:
        leak = {"z2": self.fit_leak} if self.fit_leak else {}
        with fitting(sample, self.level, self.form, "auto", progress=False, workers=1) as work:
            found = Dependence.of(work.sieve, family, self.level, leak)
            observed = work.sieve.observed
            fit = work.estimated(found).drop_dims(["s", "point"]).rename(tau="tau_estimate")
            fit.update(tests_of(found, by_pair=len(sample.risks) > 2))
            values: Values = {str(name): (x.dims, x.values) for name, x in fit.items()}
            values |= {"failed": not values.pop("converged")[1], "added": len(observed.added)}
            if self.curves or self.effects:
                latent, effects = work.latent(leak).fitted(found.copulas)
                values |= self._curves(sample, truth, latent, observed.model)
            if self.effects:
                both = effects, work.latent(leak).assuming_independence()
                for name, own in zip(("log_hazard_ratio", "assuming_independence"), both):
                    values |= _banded(name, "term", own.values[0], own.intervals(self.level))
        return values

    def _curves(self, sample: Sample, truth: Population, latent: Model, observed: Model) -> Values:
        def curves(z: dict[str, Array], t: Array) -> Curves:
            until = np.full(len(z[next(iter(z))]), sample.time.max())
            return Curves(latent, observed, Subjects(z, None, until), t)

        typical = {names[0]: z for names, z in zip(sample.excluded, truth.centre) if names}
        z = {k: np.full(2, float(x)) for k, x in (typical | truth.typical_controls).items()}
        z[next(iter(typical))][1] += 1
        own = curves(z, np.ravel([m.time(-np.log(QUARTILES), x) for m, x in truth.marginals()]))
        risks = np.arange(len(sample.risks))
        value, band = (
            x[:, 0].reshape(len(risks), len(risks), len(QUARTILES), *x.shape[3:])[risks, risks]
            for x in (own.survival[0], own.survival_band(self.level))
        )
        values = _banded("survival", "quartile", value, band)
        if self.effects and self.knows_incidence:
            own, weights = curves(z, _incidence_times(truth)), np.array([-1.0, 1.0])
            band, change = own.incidence_band(self.level)[:, 0], weights @ own.incidence
            values |= _banded("incidence", "quartile", own.incidence[0, :, 0], band)
            se = np.linalg.norm(own.sum_errors("incidence", weights), axis=-1)
            band = joined_interval(change, se, self.level)
            values |= _banded("incidence_difference", "quartile", change[0], band)
        if truth.leak or truth.omitted:
            return values
        z = sample.thinned(BANDED_ROWS).covariates
        t = weighted_quantiles(sample.time, sample.counts, BANDED_TIMES)
        true = np.exp(-np.exp(truth.log_hazards(z, t)))
        ends = curves(z, t).survival_band(self.level)
        held, rare = (ends[..., 0] <= true) & (true <= ends[..., 1]), 1 - true < RARE
        held_rare = held[rare].mean() if rare.any() else np.nan
        return values | {"covered": held.mean(), "covered_rare": held_rare}

    @property
    def knows_incidence(self) -> bool:
        """Or any curve of the first failure. That takes one family for all subjects and risks."""
        design = self.design
        plain = not (design.leak or design.omitted or design.preset.by or design.preset.independent)
        return plain and all(isinstance(copula, Family) for copula, _ in self.truths)

    def true_values(self, truth: Population) -> xr.Dataset:
        """Under the names of the variables that estimate them."""
        found = xr.Dataset({"theta": truth.theta, "tau": truth.copula.tau(truth.theta)})
        if self.method == "kernel" and self.knows_incidence:
            found.update({k: ("t", x) for k, x in zip(CURVES, truth.curves(self.t, truth.mean))})
        if self.effects:
            found["log_hazard_ratio"] = _true_effects(truth, generator(self.seed, None))
        if self.effects and self.knows_incidence:
            t, step = _incidence_times(truth), np.eye(len(truth.centre))[0]
            typical, moved = (truth.incidence(t, truth.centre + x) for x in (0, step))
            found["incidence"] = ("risk", "quartile"), typical
            found["incidence_difference"] = ("risk", "quartile"), moved - typical
        return found


def _incidence_times(truth: Population) -> Array:
    """When independent risks would leave each of the `QUARTILES` of typical subjects."""
    t = np.linspace(0, truth.horizon(), 1_001)[1:]
    return np.interp(-np.log(QUARTILES), truth.hazards(t).sum(axis=0), t)


def _true_effects(truth: Population, rng: np.random.Generator) -> xr.DataArray:
    """NaN for a risk whose hazards are not proportional, since it has no one coefficient."""
    sample = truth.draw(1_000, rng)
    z, levels = sample.episodes.covariates, sample.levels
    columns = [
        np.eye(len(levels[k]))[x.astype(int), 1:] if k in levels else x for k, x in z.items()
    ]
    x, found = np.column_stack(columns), []
    logs = truth.log_hazards(z, np.quantile(sample.time, BANDED_TIMES))
    if truth.leak:
        logs[0] += truth.leak * z[sample.excluded[1][0]][:, None]
    for y in logs:
        slopes, left, *_ = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(axis=0))
        proportional = left.sum() + np.ptp(slopes, axis=1).max() < 1e-8 and not truth.omitted
        found.append(slopes[:, 0] * (1 if proportional else np.nan))
    return xr.DataArray(found, {"term": text(term_labels(z, levels))}, ("risk", "term"))


def _banded(name: str, last: str, value: Array, band: Array) -> Values:
    return {name: (("risk", last), value), f"{name}_ci": (("risk", last, "bound"), band)}
