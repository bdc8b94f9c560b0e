"""One replication of a Monte Carlo study, and the truths that it is compared with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from crlib.api.diagnostics import tests_of
from crlib.api.sieve_fit import fitting
from crlib.api.simulation import generator
from crlib.api.smoothing import Smoother
from crlib.copulas import Array, Copula, Family
from crlib.errors import DataError
from crlib.hazards.model import Model
from crlib.kernel.plug_in import Trim, plug_in
from crlib.kernel.window import CURVES
from crlib.results import tau_or_nan, text
from crlib.sample import Sample, term_labels, weighted_quantiles
from crlib.sieve.curves import Curves, Subjects, joined_interval
from crlib.sieve.dependence import Dependence
from crlib.simulation.designs import Design
from crlib.simulation.presets import PRESETS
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

    def run(self, numbers: range) -> list[list[Values]]:
        """For each replication, one result for each family."""
        pairs = list(zip(self.fitted, self.truths))
        return [
            [self._one(number, fitted, *truth) for fitted, truth in pairs] for number in numbers
        ]

    def _one(self, number: int, fitted: Family, copula: Copula, theta: float) -> Values:
        sample = self.design.draw(self.n, copula, theta, generator(self.seed, number))
        try:
            if self.method == "sieve":
                return self._sieve(sample.sorted(), fitted, self.design.under(copula, theta))
            values = getattr(self, f"_{self.method}")(sample, fitted)
        except (DataError, np.linalg.LinAlgError) as error:
            return {"theta": np.nan, "tau_estimate": np.nan, "failed": True, "error": str(error)}
        tau = tau_or_nan(fitted, values["theta"])
        return values | {"tau_estimate": tau, "failed": not np.isfinite(values["theta"])}

    def _kernel(self, sample: Sample, family: Family) -> Values:
        smoother = Smoother.of(sample, None, self.bandwidth, self.kernel)
        draws = TRIM_DRAWS if self.trim == "bootstrap" else 0
        found = plug_in(smoother.window(), self.n, self.t, family, self.trim, draws, self.seed)
        return {
            "theta": found.theta,
            "theta_untrimmed": found.theta_untrimmed,
            "unsolved_share": found.unsolved,
            **{
                k: (("t",), x) for k, x in zip(("theta_t", *CURVES), (found.theta_t, *found.curves))
            },
        }

    @one_thread()
    def _pooled(self, sample: Sample, family: Family) -> Values:
        if not sample.cause.any():
            raise DataError("Every row is censored.")
        pooled = Smoother.of(sample, None, self.bandwidth, self.kernel).pooled()
        theta = pooled.solve(pooled(), family)
        return {"theta": theta if np.isfinite(theta) else np.nan}

    def _sieve(self, sample: Sample, family: Family, design: Design) -> Values:
        leak = {"z2": self.fit_leak} if self.fit_leak else {}
        with fitting(sample, self.level, self.form, progress=False, workers=1) as work:
            found, observed = (
                Dependence.of(work.sieve, family, self.level, leak),
                work.sieve.observed,
            )
            fit = work.estimated(found).drop_dims(["s", "point"]).rename(tau="tau_estimate")
            fit.update(tests_of(found, by_pair=len(sample.risks) > 2))
            values: Values = {str(name): (x.dims, x.values) for name, x in fit.items()}
            values |= {"failed": not values.pop("converged")[1], "added": len(observed.added)}
            if self.curves or self.effects:
                latent, effects = work.latent(leak).fitted(found.copulas)
                values |= self._curves(sample, design, latent, observed.model)
            if self.effects:
                both = effects, work.latent(leak).assuming_independence()
                for name, own in zip(("log_hazard_ratio", "assuming_independence"), both):
                    values |= _banded(name, "term", own.values[0], own.intervals(self.level))
        return values

    def _curves(self, sample: Sample, design: Design, latent: Model, observed: Model) -> Values:
        def curves(z: dict[str, Array], t: Array) -> Curves:
            until = np.full(len(z[next(iter(z))]), sample.time.max())
            return Curves(latent, observed, Subjects(z, None, until), t)

        typical = {names[0]: z for names, z in zip(sample.excluded, design.centre) if names}
        z = {k: np.full(2, float(x)) for k, x in (typical | design.typical_controls).items()}
        z[next(iter(typical))][1] += 1
        marginals, risks = (
            zip(design.marginals, design.centre * design.strength),
            np.array(sample.risks) - 1,
        )
        own = curves(z, np.ravel([m.time(-np.log(QUARTILES), x) for m, x in marginals]))
        value, band = (
            x[:, 0].reshape(len(risks), len(risks), len(QUARTILES), *x.shape[3:])[risks, risks]
            for x in (own.survival[0], own.survival_band(self.level))
        )
        values = _banded("survival", "quartile", value, band)
        if self.effects and self.knows_incidence:
            own, weights = curves(z, self._incidence_times(design)), np.array([-1.0, 1.0])
            band, change = own.incidence_band(self.level)[:, 0], weights @ own.incidence
            values |= _banded("incidence", "quartile", own.incidence[0, :, 0], band)
            se = np.linalg.norm(own.incidence_errors(weights)[:, 0], axis=-1)
            values |= _banded(
                "incidence_difference",
                "quartile",
                change[0],
                joined_interval(change, se, self.level),
            )
        if design.leak or design.omitted:
            return values
        z = sample.thinned(BANDED_ROWS).covariates
        t = weighted_quantiles(sample.time, sample.counts, BANDED_TIMES)
        truth = np.exp(-np.exp([design.log_hazard(j, z, t) for j in risks]))
        ends = curves(z, t).survival_band(self.level)
        held, rare = (ends[..., 0] <= truth) & (truth <= ends[..., 1]), 1 - truth < RARE
        return values | {
            "covered": held.mean(),
            "covered_rare": held[rare].mean() if rare.any() else np.nan,
        }

    @property
    def knows_incidence(self) -> bool:
        design, preset = self.design, PRESETS[self.design.design]
        plain = not (design.leak or design.omitted or preset.by or preset.independent)
        return plain and all(isinstance(copula, Family) for copula, _ in self.truths)

    @staticmethod
    def _incidence_times(design: Design) -> Array:
        """When independent risks would leave each of the `QUARTILES` of typical subjects."""
        t, typical = np.linspace(0, design.horizon(), 1_001)[1:], design.centre * design.strength
        total = sum(m.hazard(t, z) for m, z in zip(design.marginals, typical))
        return np.interp(-np.log(QUARTILES), total, t)

    def true_incidence(self, family: Any, theta: float) -> tuple[Array, Array]:
        """A typical subject's, and the change that one more unit of the first covariate makes."""
        design = self.design.under(family, theta)
        first, second = (
            design.incidence(self._incidence_times(design), design.centre + step, family, theta)
            for step in (0, np.eye(len(design.centre))[0])
        )
        return first, second - first

    def true_effects(self, copula: Copula, theta: float) -> xr.DataArray:
        """NaN for a risk whose hazards are not proportional, since it has no one coefficient."""
        design = self.design.under(copula, theta)
        sample = design.draw(1_000, copula, theta, generator(self.seed, None))
        z, t, levels = (
            sample.episodes.covariates,
            np.quantile(sample.time, BANDED_TIMES),
            sample.levels,
        )
        columns = [
            np.eye(len(levels[k]))[x.astype(int), 1:] if k in levels else x for k, x in z.items()
        ]
        x, found = np.column_stack(columns), []
        for risk in sample.risks:
            y = design.log_hazard(risk - 1, z, t)
            slopes, left, *_ = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(axis=0))
            proportional = left.sum() + np.ptp(slopes, axis=1).max() < 1e-8
            found.append(slopes[:, 0] * (1 if proportional else np.nan))
        return xr.DataArray(found, {"term": text(term_labels(z, levels))}, ("risk", "term"))


def _banded(name: str, last: str, value: Array, band: Array) -> Values:
    return {name: (("risk", last), value), f"{name}_ci": (("risk", last, "bound"), band)}
