"""One replication of a Monte Carlo study, on plain arrays."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from crlib.api.diagnostics import by_pair, in_taus
from crlib.api.simulation import generator
from crlib.api.smoothing import Smoother
from crlib.copulas import Array, Copula, Family
from crlib.errors import DataError
from crlib.hazards.misfit import misfit
from crlib.kernel.plug_in import Trim, plug_in
from crlib.kernel.window import CURVES
from crlib.results import in_tau, tau_or_nan, text
from crlib.sample import Sample, Sizes, weighted_quantiles
from crlib.sieve.effects import Change, average_effects, term_labels
from crlib.sieve.estimate import Estimate, Sieve
from crlib.sieve.incidence import Incidence, model_of
from crlib.sieve.latent import Fitted
from crlib.sieve.model import LatentModel
from crlib.simulation.designs import Design
from crlib.simulation.presets import PRESETS
from crlib.survival import standard_errors, wald_interval
from crlib.threads import one_thread

QUARTILES = np.array([0.75, 0.5, 0.25])
TRIM_DRAWS = 100
#: True effects are averaged over this many rows, and these quantiles of the failure times.
TRUTH_ROWS, TRUTH_TIMES = 100_000, (np.arange(20) + 0.5) / 20
#: Bands are checked for this many of a sample's rows, at these quantiles of its times.
BANDED_ROWS, BANDED_TIMES = 200, (0.05, 0.25, 0.5, 0.75, 0.9)
#: They are also counted apart where a risk's true chance is lower than this.
RARE = 0.03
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
    basis: Sizes | None
    form: str
    fit_leak: float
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
            values = getattr(self, f"_{self.method}")(sample, fitted)
        except (DataError, np.linalg.LinAlgError) as error:
            return {"theta": np.nan, "tau_estimate": np.nan, "failed": True, "error": str(error)}
        values["failed"] = not (np.isfinite(values["theta"]) and values.pop("converged", True))
        if "theta_ci" not in values:
            return values | {"tau_estimate": tau_or_nan(fitted, values["theta"])}
        values |= in_tau(fitted, values["theta"], values["theta_se"], values["theta_ci"])
        values["tau_estimate"] = values.pop("tau")
        return values

    def _kernel(self, sample: Sample, family: Family) -> Values:
        smoother = Smoother.of(sample, None, self.bandwidth, self.kernel)
        draws = TRIM_DRAWS if self.trim == "bootstrap" else 0
        found = plug_in(smoother.window(), self.n, self.t, family, self.trim, draws, self.seed)
        return {
            "theta": found.theta,
            "theta_untrimmed": found.theta_untrimmed,
            "unsolved_share": found.unsolved,
            "theta_t": found.theta_t,
            **dict(zip(CURVES, found.curves)),
        }

    @one_thread()
    def _pooled(self, sample: Sample, family: Family) -> Values:
        if not sample.cause.any():
            raise DataError("Every row is censored.")
        pooled = Smoother.of(sample, None, self.bandwidth, self.kernel).pooled()
        theta = pooled.solve(pooled(), family)
        return {"theta": theta if np.isfinite(theta) else np.nan}

    @one_thread()
    def _sieve(self, sample: Sample, family: Family) -> Values:
        leak = {"z2": self.fit_leak} if self.fit_leak else {}
        sieve = Sieve(sample.sorted(), "auto", self.basis, self.form)
        found = sieve.estimate(family, self.level, leak)
        fitted = sieve.fitted(found)
        checks = sieve.tests(found) | {"hazards_p": misfit(sieve.observed).p}
        if not sample.controls:
            del checks["constant_p"]
        checks |= _differences(sieve, found, self.level)
        effects = _effects(sieve, fitted, leak, self.level) if self.effects else {}
        design = self.design
        typical = {names[0]: z for names, z in zip(sample.excluded, design.centre) if names}
        typical |= design.typical_controls
        subject = fitted.model.at({name: np.array([z]) for name, z in typical.items()})
        if self.effects and self.knows_incidence:
            effects |= self._incidence(sieve, typical)
        curves = [
            subject.survival(marginal.time(-np.log(QUARTILES), z), self.level)
            for marginal, z in zip(design.marginals, design.centre * design.strength)
        ]
        return (
            found.values
            | checks
            | effects
            | self._subjects_covered(sample, fitted.model)
            | {
                "survival": np.array([curve[j, 0] for j, (curve, _) in enumerate(curves)]),
                "survival_ci": np.array([band[j, 0] for j, (_, band) in enumerate(curves)]),
            }
        )

    def _subjects_covered(self, sample: Sample, model: LatentModel) -> Values:
        """The share of the sample's own subjects' bands that hold their true latent survival."""
        design, rows = self.design, sample.thinned(BANDED_ROWS)
        if design.leak or design.omitted:
            return {}
        t = weighted_quantiles(sample.time, sample.counts, BANDED_TIMES)
        truth = np.exp(-np.exp([design.log_hazard(j - 1, rows.covariates, t) for j in rows.risks]))
        ends = model.at(rows.covariates).survival(t, self.level)[1]
        held, rare = (ends[..., 0] <= truth) & (truth <= ends[..., 1]), 1 - truth < RARE
        return {"covered": held.mean(), "covered_rare": held[rare].mean() if rare.any() else np.nan}

    @property
    def knows_incidence(self) -> bool:
        design, preset = self.design, PRESETS[self.design.design]
        plain = not (design.leak or design.omitted or preset.by or preset.independent)
        return plain and all(isinstance(copula, Family) for copula, _ in self.truths)

    @property
    def _incidence_times(self) -> Array:
        """When independent risks would leave each of the `QUARTILES` of typical subjects."""
        design, t = self.design, np.linspace(0, self.design.horizon(), 1_001)[1:]
        total = sum(
            m.hazard(t, z) for m, z in zip(design.marginals, design.centre * design.strength)
        )
        return np.interp(-np.log(QUARTILES), total, t)

    def _incidence(self, sieve: Sieve, typical: dict[str, Array]) -> Values:
        """A typical subject's, and the change that one more unit of the first covariate makes."""
        z = {name: np.full(2, float(value)) for name, value in typical.items()}
        z[self.design.excluded[0][0]][1] += 1
        found = Incidence(model_of(sieve.observed), z, None, self._incidence_times)
        change, gradient = found.total(np.array([-1.0, 1.0]))
        se = standard_errors(gradient, found.model.covariance)
        return {
            "incidence": found.values[:, 0],
            "incidence_ci": found.intervals(self.level)[:, 0],
            "incidence_difference": change,
            "incidence_difference_ci": wald_interval(change, se, self.level),
        }

    def true_incidence(self, family: Any, theta: float) -> tuple[Array, Array]:
        """What `_incidence` estimates."""
        centre = self.design.centre
        first, second = (
            self.design.incidence(self._incidence_times, at, family, theta)
            for at in (centre, centre + np.eye(len(centre))[0])
        )
        return first, second - first

    def true_effects(self, copula: Copula, theta: float) -> xr.DataArray:
        """The design's own average effects, over one large sample."""
        design = self.design
        sample = design.draw(TRUTH_ROWS, copula, theta, generator(self.seed, None))
        shares, found = sample.counts / sample.counts.sum(), []
        for j, risk in enumerate(sample.risks):
            own = sample.cause == risk
            t = weighted_quantiles(sample.time[own], sample.counts[own], TRUTH_TIMES)

            def mean_eta(name: str, z: Array, weights: Array, j: int = j, t: Array = t) -> Array:
                return weights @ design.log_hazard(j, sample.covariates | {name: z}, t).mean(axis=1)

            changes = [
                Change(sample, name).total(partial(mean_eta, name), z, shares)
                for name, z in sample.covariates.items()
            ]
            found.append(np.concatenate(changes))
        terms = [term for name in sample.covariates for term in term_labels(name, sample.levels)]
        return xr.DataArray(found, {"term": text(terms)}, ("risk", "term"))


def _differences(sieve: Sieve, found: Estimate, level: float) -> Values:
    values: Values = {}
    if found.groups:
        values["tau_by"], values["tau_by_ci"] = in_taus(found.groups)
    if len(sieve.sample.risks) > 2:
        values["tau_pair"], values["tau_pair_ci"] = by_pair(sieve, found, level)
    return values


def _effects(sieve: Sieve, fitted: Fitted, leak: dict[str, float], level: float) -> Values:
    fits = {"log_hazard_ratio": fitted, "assuming_independence": sieve.assuming_independence(leak)}
    found: Values = {}
    for name, effects in zip(fits, average_effects(sieve.sample, list(fits.values()))):
        found[name], found[f"{name}_ci"] = effects.intervals(level)
    return found
