"""`fit` with the sieve likelihood, and the way back from a stored fit to its model."""

import json
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from crlib.api import arguments
from crlib.api.kernel_fit import Parts
from crlib.api.results import text
from crlib.copulas import Array, Family
from crlib.copulas import family as family_named
from crlib.errors import DataError, check_choice
from crlib.numerics.product_limit import Hazards
from crlib.numerics.sample import Sample
from crlib.sieve import diagnostics as checks
from crlib.sieve.estimate import CHECKS, Estimate, estimate
from crlib.sieve.margin import Margin
from crlib.sieve.model import Model
from crlib.sieve.newton import FitFailure
from crlib.sieve.problem import Problem
from crlib.sieve.spells import TIES
from crlib.sieve.splines import Quantiles

FEWEST_EVENTS = 5
PROGRESS_FROM_ROWS = 500_000
DIMENSIONS = {
    "theta_ci": ("bound",),
    "basis_size": ("risk", "axis"),
    "theta_by_basis": ("basis_change",),
}


def check_events(sample: Sample) -> None:
    for risk, count in enumerate(sample.events()[1:], start=1):
        if count < FEWEST_EVENTS:
            raise DataError(
                f"Cause {risk} has too few failures ({count:g}); the sieve needs at least "
                f"{FEWEST_EVENTS} from each. Cause must be coded 0 for censored, 1 and 2."
            )


def fit_sieve(
    sample: Sample,
    families: list[Family],
    level: float,
    *,
    basis: Any = None,
    ties: str = "auto",
    diagnostics: bool = True,
    progress: bool | None = None,
) -> Parts:
    sizes = arguments.basis(basis)
    check_choice("ties", ties, TIES)
    check_events(sample)
    show = len(sample) >= PROGRESS_FROM_ROWS if progress is None else progress
    with tqdm(desc="Fitting", unit=" passes over the rows", disable=not show) as bar:
        problem = Problem(sample, ties, bar.update)
        shared, t = _shared(problem, diagnostics)
        parts = []
        for family in families:
            bar.set_description(f"Fitting {family.name}")
            try:
                found = estimate(problem, family, sizes, level, CHECKS if diagnostics else ())
            except FitFailure:
                nothing = {"theta": np.nan, "theta_se": np.nan, "theta_ci": ("bound", [np.nan] * 2)}
                parts.append(
                    xr.Dataset({**nothing, "converged": False, "on_boundary": False, "margins": ""})
                )
            else:
                parts.append(_labelled(found, problem, t, level))
    return (
        parts,
        shared,
        {"basis": sizes, "ties": problem.intervals.ties, "diagnostics": diagnostics},
    )


def _shared(problem: Problem, diagnostics: bool) -> tuple[xr.Dataset, Array | None]:
    """What no copula changes. The curves stand at quantiles of the failure times."""
    sample, p_values = problem.sample, checks.relevance(problem)
    shared = xr.Dataset(
        {"relevance_p": ("risk", p_values), "identified": checks.is_identified(problem, p_values)},
        {"axis": text(["time", "covariate"])},
    )
    if not diagnostics:
        return shared, None
    failed = sample.cause > 0
    quantiles = Quantiles(sample.time[failed], sample.counts[failed])
    shares = np.append(np.arange(1, 40) / 40, [0.985, 0.995])
    t = np.unique(quantiles.values[quantiles.ranks(shares)[0]])
    hazards = Hazards.of(sample.time, sample.cause, sample.counts, sample.entry)
    shared["kaplan_meier"] = ("risk", "t"), hazards.kaplan_meier(t)
    shared["aalen_johansen"] = ("risk", "t"), hazards.aalen_johansen(t)
    return shared.assign_coords(t=t, basis_change=list(checks.BASIS_CHANGES)), t


def _labelled(found: Estimate, problem: Problem, t: Array | None, level: float) -> xr.Dataset:
    model, (theta, loglik) = found.model, found.profile.curve(61)
    result = xr.Dataset(
        {name: (DIMENSIONS.get(name, ()), value) for name, value in found.values.items()},
        {name: np.arange(len(model.parameters)) for name in ("parameter", "parameter2")},
    ).assign(
        profile_theta=("point", theta),
        profile_loglik=("point", loglik),
        margins=json.dumps([margin.to_json() for margin in model.margins]),
        parameters=("parameter", model.parameters),
        covariance=(("parameter", "parameter2"), model.covariance),
    )
    if t is None:
        return result
    sample, intervals = problem.sample, problem.intervals
    part = sample.take(checks.thinned(np.arange(len(sample)), 2000))
    ends = intervals.end[np.searchsorted(intervals.recorded, t)]
    mean, band = model.mean_survival(part.covariates, part.counts, ends, level)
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
    margins = tuple(Margin.from_json(each) for each in json.loads(fit["margins"].item()))
    size = margins[0].size + margins[1].size + 1
    parameters, covariance = fit["parameters"].values, fit["covariance"].values
    return Model(family_named(name), margins, parameters[:size], covariance[:size, :size])
