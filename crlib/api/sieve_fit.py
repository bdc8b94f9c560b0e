"""`fit` with the sieve likelihood, and the way back from a stored fit to its model."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from crlib.api.kernel_fit import Parts
from crlib.checking import arguments
from crlib.copulas import Array, Family
from crlib.copulas import family as family_named
from crlib.curves import Hazards
from crlib.errors import DataError, check_choice
from crlib.results import text
from crlib.sample import Sample
from crlib.sieve import diagnostics as checks
from crlib.sieve import format1, generator
from crlib.sieve.effects import term_labels
from crlib.sieve.estimate import CHECKS, Estimate, Sieve
from crlib.sieve.grid import TIES
from crlib.sieve.layout import FORMS
from crlib.sieve.margin import Margin
from crlib.sieve.model import Model
from crlib.sieve.newton import FitFailure
from crlib.sieve.problem import Problem
from crlib.sieve.sandwich import discounted
from crlib.sieve.splines import Quantiles

FEWEST_EVENTS = 5
PROGRESS_FROM_ROWS = 500_000
#: Where Kendall's function is given.
PROBABILITIES = np.arange(1, 100) / 100
DIMENSIONS = {
    "pi_range": ("bound",),
    "theta_ci": ("bound",),
    "basis_size": ("risk", "axis"),
    "theta_by_basis": ("basis_change",),
}


def check_events(sample: Sample) -> None:
    for risk, count in enumerate(sample.observed_events()[1:], start=1):
        if count < FEWEST_EVENTS:
            raise DataError(
                f"Cause {risk} has too few failures ({count:g}); the sieve needs at least "
                f"{FEWEST_EVENTS} from each. Cause must be coded 0 for censored, then 1, 2, ..."
            )


def fit_sieve(
    sample: Sample,
    families: list[Family],
    level: float,
    *,
    basis: Any = None,
    form: str = "smooth",
    leak: Any = None,
    ties: str = "auto",
    diagnostics: bool = True,
    progress: bool | None = None,
) -> Parts:
    sizes = arguments.basis(basis, len(sample.risks))
    check_choice("form", form, FORMS)
    check_choice("ties", ties, TIES)
    check_events(sample)
    sample = replace(sample, leaks=arguments.leak(leak, sample))
    show = len(sample) >= PROGRESS_FROM_ROWS if progress is None else progress
    with tqdm(desc="Fitting", unit=" passes over the rows", disable=not show) as bar:
        try:
            problem = discounted(Problem.of(sample, ties, bar.update))
            sieve = Sieve(problem, sizes, form)
        except FitFailure as error:
            raise DataError(
                f"The margins could not be fitted even for independent risks: {error}. Look for "
                "extreme values among the covariates, or try fewer controls."
            ) from None
        shared, t = _shared(sieve, diagnostics)
        parts = []
        for family in families:
            bar.set_description(f"Fitting {family.name}")
            try:
                found = sieve.estimate(family, level, CHECKS if diagnostics else ())
            except FitFailure:
                parts.append(_failed())
            else:
                parts.append(_labelled(found, problem, t, level))
        shared = shared.merge(_for_effects(sieve, diagnostics))
    labels = _labels(sieve, parts)
    shared = shared.reindex({name: np.arange(len(labels)) for name in ("parameter", "parameter2")})
    shared = shared.assign_coords(parameter_label=("parameter", labels))
    used = {
        "basis": sizes,
        "form": form,
        "leak": sample.leaks,
        "ties": problem.grid.ties,
        "grid": None if problem.grid.ties == "exact" else problem.grid.described(),
        "diagnostics": diagnostics,
        "omitted_blocks": sieve.baseline.layout.omitted,
        "first_entry": None if sample.entry is None else sample.entry.min(),
        "effective_share": problem.subjects / sample.observed_events().sum(),
        "separated": checks.separated(sample),
    }
    return parts, shared, used


def _labels(sieve: Sieve, parts: list[xr.Dataset]) -> Array:
    """After the margins comes θ or, for the free generator, its shape and then τ."""
    risks, margins = sieve.problem.sample.risks, sieve.likelihood.margins
    labels = [f"risk {j}: {x}" for j, margin in zip(risks, margins) for x in margin.labels]
    shape = max(part.sizes.get("parameter", 0) for part in parts) - len(labels) - 1
    if shape <= 0:
        return text([*labels, "theta"])
    others = (f"free: polynomial {k}" for k in range(1, shape))
    return text([*labels, "theta; free: tail term", *others, "free: tau"])


def _failed() -> xr.Dataset:
    unknown = {"theta": np.nan, "theta_se": np.nan, "theta_ci": ("bound", [np.nan] * 2)}
    flags = dict.fromkeys(("converged", "on_boundary", "identified"), False)
    return xr.Dataset({**unknown, **flags, "margins": ""})


def _shared(sieve: Sieve, diagnostics: bool) -> tuple[xr.Dataset, Array | None]:
    """What no copula changes. The curves stand at quantiles of the failure times."""
    sample = sieve.problem.sample
    shared = xr.Dataset(
        {
            "relevance_p": ("risk", sieve.baseline.relevance),
            "exclusion_se": sieve.exclusion_se,
            "effective_parameters": sieve.freedom,
        },
        {"axis": text(["time", "covariate"])},
    )
    if not diagnostics:
        return shared, None
    failed = sample.cause > 0
    quantiles = Quantiles(sample.time[failed], sample.counts[failed])
    shares = np.append(np.arange(1, 40) / 40, [0.985, 0.995])
    t = np.unique(quantiles.values[quantiles.ranks(shares)[0]])
    if (grid := sieve.problem.grid).trust < 1:  # the model says nothing of what a cap hides
        t = t[t < grid.recorded[max(grid.cap, 1)]]
    hazards = Hazards.of(sample)
    shared["kaplan_meier"] = ("risk", "t"), hazards.kaplan_meier(t)
    shared["aalen_johansen"] = ("risk", "t"), hazards.aalen_johansen(t)
    return shared.assign_coords(t=t, basis_change=list(checks.BASIS_CHANGES)), t


def _for_effects(sieve: Sieve, diagnostics: bool) -> xr.Dataset:
    """What `crlib.effects` needs, so that it works without the table."""
    sample, rows = sieve.problem.sample, sieve.effect_rows()
    terms = [term for name in sample.covariates for term in term_labels(name, sample.levels)]
    found = xr.Dataset(
        {"effect_rows": (("risk", "term", "parameter"), rows)},
        {name: np.arange(rows.shape[-1]) for name in ("parameter", "parameter2")},
    ).assign_coords(term=text(terms))
    if diagnostics:
        with suppress(FitFailure):  # `effects` then says that it is missing
            parameters, covariance = sieve.assuming_independence()
            found["independent_parameters"] = "parameter", parameters
            found["independent_covariance"] = ("parameter", "parameter2"), covariance
    return found


def _labelled(found: Estimate, problem: Problem, t: Array | None, level: float) -> xr.Dataset:
    model, (theta, loglik) = found.model, found.profile.curve(61)
    kendall, band = generator.kendall(model, PROBABILITIES, level)
    result = xr.Dataset(
        {name: (DIMENSIONS.get(name, ()), value) for name, value in found.values.items()},
        {name: np.arange(len(model.parameters)) for name in ("parameter", "parameter2")}
        | {"s": PROBABILITIES},
    ).assign(
        kendall=("s", kendall),
        kendall_ci=(("s", "bound"), band),
        profile_theta=("point", theta),
        profile_loglik=("point", loglik),
        margins=json.dumps([margin.to_json() for margin in model.margins]),
        parameters=("parameter", model.parameters),
        covariance=(("parameter", "parameter2"), model.covariance),
    )
    if t is None:
        return result
    part, ends = problem.sample.thinned(2000), problem.grid.end[problem.grid.interval(t)]
    mean, band = model.at(part.covariates).mean_survival(part.counts, ends, level)
    return result.assign(
        mean_survival=(("risk", "t"), mean),
        mean_survival_ci=(("risk", "t", "bound"), band),
        fitted_incidence=(("risk", "t"), checks.fitted_incidence(problem, model, t)),
    )


def stored_model(fit: xr.Dataset) -> Model:
    """The model of one family's slice of a fit."""
    name = str(fit["copula"].item())
    if not fit["margins"].item():
        raise DataError(f"The {name} fit failed, so it cannot predict. Select another copula.")
    read = format1.margin if fit.attrs["format_version"] == 1 else Margin.from_json
    margins = tuple(map(read, json.loads(fit["margins"].item())))
    parameters, covariance = fit["parameters"].values, fit["covariance"].values
    size = np.count_nonzero(~np.isnan(parameters))  # a smaller model is padded with NaN
    return Model.of(family_named(name), margins, parameters[:size], covariance[:size, :size])
