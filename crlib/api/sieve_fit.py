"""`fit` with the sieve, labelled as xarray."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from crlib.api.diagnostics import Diagnostics, in_taus, tests_of
from crlib.api.kernel_fit import Parts
from crlib.checking import arguments
from crlib.checking.overlap import overlaps, separated
from crlib.copulas import Family
from crlib.errors import DataError
from crlib.results import text
from crlib.sample import Sample, term_labels
from crlib.sieve import evidence
from crlib.sieve.confidence import critical_value
from crlib.sieve.dependence import Dependence
from crlib.sieve.estimate import Sieve
from crlib.sieve.latent import Latent
from crlib.sieve.twins import Generator
from crlib.storage.models import effect_variables, model_variables
from crlib.threads import cores

PROGRESS_FROM_ROWS = 500_000
#: Where Kendall's function is given.
PROBABILITIES = np.arange(1, 100) / 100
FLAGS = ("identified", "has_gaps", "whole_range", "on_boundary")


def fit_sieve(sample: Sample, families: list[Family], level: float, given: dict[str, Any]) -> Parts:
    leak, tau = arguments.leak(given["leak"], sample), given["tau"]
    if tau is not None:
        tau = arguments.assumed_taus(families, [tau], sample).item()
    with fitting(sample, level, **given) as work:
        return work.parts(families, leak, tau, given["diagnostics"])


@contextmanager
def fitting(
    sample: Sample,
    level: float,
    form: str,
    ties: str,
    progress: bool | None,
    workers: int | None,
    **_: Any,
) -> Iterator["Fitting"]:
    """Step 1, with the cores and the bar that later steps go on using. It takes `SieveOptions`."""
    show = len(sample) >= PROGRESS_FROM_ROWS if progress is None else progress
    with cores(workers) as each, tqdm(desc="Fitting", unit=" passes", disable=not show) as bar:

        def counted(work: Any, blocks: Any) -> Any:
            bar.update()
            return each(work, blocks)

        try:
            found = overlaps(sample.episodes)
            sieve = Sieve(sample, ties, counted, {x for one in found for x in one.controls})
            yield Fitting(sieve, level, form, found)
        except np.linalg.LinAlgError as error:
            raise DataError(
                "The hazards could not be fitted. Look for extreme values among the covariates, "
                "or try fewer controls."
            ) from error


class Fitting:
    """The steps after the first, for any copula and leak."""

    def __init__(self, sieve: Sieve, level: float, form: str, overlaps: list[Any]) -> None:
        self.sieve, self.level, self.form, self.overlaps = sieve, level, form, overlaps

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self.sieve, self.level)

    def latent(self, leak: dict[str, float]) -> Latent:
        return Latent(self.sieve.reference, self.form, self.sieve.leaks(leak))

    def parts(
        self, families: list[Family], leak: dict[str, float], tau: float | None, checked: bool
    ) -> Parts:
        observed, sample = self.sieve.observed, self.sieve.sample
        cox = self.latent(leak).assuming_independence()
        labels = {"term": term_labels(sample.covariates, sample.levels), "group": sample.groups}
        shared = xr.Dataset(
            {
                "relevance_p": ("risk", self.sieve.relevance),
                "effective_parameters": observed.freedom,
            },
            {name: text(values) for name, values in labels.items() if values},
        )
        shared.update(
            {**model_variables("observed", observed.model), **effect_variables("cox", cox)}
        )
        shared.update(self.diagnostics.shared() if checked else {})
        used = {
            "form": self.form,
            "assumed_tau": tau,
            "leak": leak,
            "ties": observed.grid.ties,
            "grid": None if observed.grid.ties == "exact" else observed.grid.described(),
            "diagnostics": checked,
            "bins": len(observed.bins),
            "added": observed.added,
            "capped": observed.features.capped,
            "finished": observed.finished,
            "first_entry": None if sample.entry is None else sample.entry.min(),
            "shared_entry": sample.entry is not None and not np.ptp(sample.entry),
            "effective_share": 1 / observed.fits[0].dispersion,
            "separated": separated(sample),
            "collinear": cox.collinear,
            "overlaps": self.overlaps,
        }
        return [self._part(family, leak, tau, checked) for family in families], shared, used

    def _part(
        self, family: Family, leak: dict[str, float], tau: float | None, checked: bool
    ) -> xr.Dataset:
        sieve = self.sieve
        if tau is None:
            found = Dependence.of(sieve, family, self.level, leak)
            copulas, best = found.copulas, found.common.solution.estimate
            part = self.estimated(found)
            part.update(tests_of(found) if checked or found.apart else {})
        else:
            copulas = sieve.assumed(family, tau)
            part = self._described(family, [best := copulas[0][0]] * 3)
            part.update({"independence_p": np.nan} | dict.fromkeys(FLAGS, False))
            part.update({"assumed_p": sieve.assumed_p(best, leak)} if checked else {})
        model, effects = self.latent(leak).fitted(copulas)
        part.update({**model_variables("latent", model), **effect_variables("effect", effects)})
        if checked:
            part.update(self.diagnostics.of(model, best, sieve.leaks(leak)))
        return part

    def _described(self, family: Family, generators: Sequence[Generator]) -> xr.Dataset:
        """From the generators at the estimate and at the interval's two ends."""
        taus, values = np.array([x.tau for x in generators]), dict[str, Any]()
        thetas = np.array([family.theta(x) if family.parametric else np.nan for x in taus])
        for name, x in {"tau": taus, "theta": thetas}.items():
            se = (x[2] - x[1]) / (2 * critical_value(self.level) ** 0.5)
            values |= {name: x[0], f"{name}_ci": ("bound", x[1:]), f"{name}_se": se}
        kendall, band = evidence.kendall(generators, PROBABILITIES)
        reached, share = evidence.reach(self.sieve.reference, generators[0], family.parametric)
        values |= {"kendall": ("s", kendall), "kendall_ci": (("s", "bound"), band)}
        values |= {"pi_range": ("bound", reached), "extrapolated_share": share}
        converged = all(x.converged for x in self.sieve.observed.fits)
        return xr.Dataset(values | {"converged": converged}, {"s": PROBABILITIES})

    def estimated(self, found: Dependence) -> xr.Dataset:
        solution, family = found.common.solution, found.common.generators.family
        ends, limits = solution.interval, family.tau_search
        # Most points go where the statistic is small enough to be drawn.
        low, high = (ends + np.ptp(ends) * np.array([-0.5, 0.5])).clip(*limits)
        taus = np.sort(np.append(np.linspace(low, high, 51), np.linspace(*limits, 10)))
        signed = np.sqrt(solution.statistics) * np.sign(solution.tested - solution.estimate.tau)
        values: dict[str, Any] = {
            "identified": found.identified,
            "has_gaps": solution.has_gaps,
            "whole_range": np.allclose(ends, limits),
            "on_boundary": np.isclose(solution.estimate.tau, limits, rtol=0, atol=1e-4).any(),
            "independence_p": solution.independence_p,
            "profile_tau": ("point", taus),
            "profile_statistic": ("point", np.interp(taus, solution.tested, signed) ** 2),
        }
        if found.groups:
            own, both = in_taus([x.solution for x in found.groups])
            values |= {"tau_by": ("group", own), "tau_by_ci": (("group", "bound"), both)}
            values["identified_by"] = "group", [x.identified for x in found.groups]
        return self._described(family, [solution.estimate, *solution.ends]).assign(values)
