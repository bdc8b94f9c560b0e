"""One replication of a Monte Carlo study, on plain arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crlib.api.results import in_tau, tau_or_nan
from crlib.api.sieve_fit import check_events
from crlib.api.simulation import generator
from crlib.api.smoothing import Smoother
from crlib.copulas import Array, Copula, Family
from crlib.errors import DataError
from crlib.numerics.designs import Design
from crlib.numerics.kernel import CURVES
from crlib.numerics.plug_in import Trim, plug_in
from crlib.numerics.sample import Sample
from crlib.sieve.estimate import Sieve, one_thread
from crlib.sieve.layout import Sizes
from crlib.sieve.newton import FitFailure
from crlib.sieve.problem import Problem

QUARTILES = np.array([0.75, 0.5, 0.25])
TRIM_DRAWS = 100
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
        except (DataError, FitFailure, np.linalg.LinAlgError) as error:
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

    def _pooled(self, sample: Sample, family: Family) -> Values:
        if not sample.cause.any():
            raise DataError("Every row is censored.")
        with one_thread():
            pooled = Smoother.of(sample, None, self.bandwidth, self.kernel).pooled()
            theta = pooled.solve(pooled(), family)
        return {"theta": theta if np.isfinite(theta) else np.nan}

    def _sieve(self, sample: Sample, family: Family) -> Values:
        check_events(sample)
        sample = replace(sample, leaks={"z2": self.fit_leak})
        with one_thread():
            sieve = Sieve(Problem.of(sample.sorted(), "auto"), self.basis, self.form)
            found = sieve.estimate(family, self.level, ["exclusion_p", "family_p"])
        design = self.design
        typical = {name: z for name, z in zip(sample.excluded, design.centre) if name}
        typical |= design.typical_controls
        subject = found.model.at({name: np.array([z]) for name, z in typical.items()})
        curves = [
            subject.survival(marginal.time(-np.log(QUARTILES), z), self.level)
            for marginal, z in zip(design.marginals, design.centre * design.strength)
        ]
        return found.values | {
            "survival": np.array([curves[j][0][j, 0] for j in (0, 1)]),
            "survival_ci": np.array([curves[j][1][j, 0] for j in (0, 1)]),
        }
