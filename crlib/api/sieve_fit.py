"""`fit` with the sieve, labelled as xarray, and the way back from a stored fit to its model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from crlib import legacy
from crlib.api.kernel_fit import Parts
from crlib.checking import arguments
from crlib.copulas import Array, Family
from crlib.copulas import family as family_named
from crlib.copulas.free import SHAPES
from crlib.curves import Hazards
from crlib.errors import DataError, check_choice
from crlib.hazards import checks
from crlib.hazards.grid import TIES
from crlib.results import is_legacy, text
from crlib.sample import Sample, weighted_quantiles
from crlib.sieve import evidence
from crlib.sieve.effects import Effects, term_labels
from crlib.sieve.estimate import BASIS_CHANGES, Estimate, Sieve
from crlib.sieve.latent import FORMS
from crlib.sieve.model import LatentModel, Margins
from crlib.survival import Model

PROGRESS_FROM_ROWS = 500_000
#: Where Kendall's function is given, and the quantiles of the failure times at which curves are.
PROBABILITIES = np.arange(1, 100) / 100
TIME_QUANTILES = np.append(np.arange(1, 40) / 40, [0.985, 0.995])
PROFILE_POINTS = 61
DIMENSIONS = {
    "pi_range": ("bound",),
    "theta_ci": ("bound",),
    "basis_size": ("risk", "axis"),
    "theta_by_basis": ("basis_change",),
}
SQUARE = ("parameter", "parameter2")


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
    leak = arguments.leak(leak, sample)
    sieve = first_steps(sample, basis=basis, form=form, ties=ties, progress=progress)
    return labelled(sieve, families, level, basis=basis, form=form, leak=leak, checked=diagnostics)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise DataError(
            "The observed hazards could not be fitted. Look for extreme values among the "
            "covariates, or try fewer controls."
        ) from None


def first_steps(
    sample: Sample, *, basis: Any, form: str, ties: str, progress: bool | None
) -> Sieve:
    sizes = arguments.basis(basis, len(sample.risks))
    check_choice("form", form, FORMS)
    check_choice("ties", ties, TIES)
    show = len(sample) >= PROGRESS_FROM_ROWS if progress is None else progress
    with tqdm(desc="Fitting", unit=" passes over the rows", disable=not show) as bar, _explained():
        return Sieve(sample, ties, sizes, form, bar.update)


def labelled(
    sieve: Sieve,
    families: list[Family],
    level: float,
    *,
    basis: Any,
    form: str,
    leak: dict[str, float],
    checked: bool,
) -> Parts:
    observed, found = sieve.observed, {}
    for family in families:
        try:
            estimate = sieve.estimate(family, level, leak)
            found[family] = estimate, *sieve.model(estimate)
        except np.linalg.LinAlgError:
            continue  # the result marks this family as not converged
    models = [model for _, model, _ in found.values()] + [sieve.assuming_independence(leak)]
    *extended, independent = sieve.effects(models)
    shared = _shared(sieve).merge(_for_effects(sieve, models[-1], independent))
    twins = [evidence.Twin(sieve.reference, *pair) for pair in sieve.moments.pairs if checked]
    if checked:
        shared = shared.merge(_observed_curves(sieve, twins, level))
    parts = {}
    for (family, (estimate, model, with_copula)), effects in zip(found.items(), extended):
        parts[family] = _estimated(estimate, level).merge(
            _stored(estimate, model, with_copula, effects)
        )
        if checked:
            parts[family].update(_checks(sieve, estimate, model, twins, shared["t"].values, level))
    best = min(parts.values(), key=lambda part: float(part["aic"]), default=None)
    shared["exclusion_se"] = np.nan if best is None else best["tau_se"]
    labels = _labels(sieve, free=not all(family.parametric for family in families))
    shared = shared.reindex(dict.fromkeys(SQUARE, np.arange(len(labels))))
    shared = shared.assign_coords(parameter_label=("parameter", labels))
    used = {
        "basis": arguments.basis(basis, len(observed.sizes)),
        "form": form,
        "leak": leak,
        "ties": observed.grid.ties,
        "grid": None if observed.grid.ties == "exact" else observed.grid.described(),
        "diagnostics": checked,
        "bins": len(observed.bins),
        "last_edge": observed.bins.edges[-1],
        "omitted_blocks": [],
        "first_entry": None if observed.sample.entry is None else observed.sample.entry.min(),
        "unseen_hazard": checks.unseen_hazard(observed),
        "effective_share": observed.effective_share,
        "separated": checks.separated(observed.sample),
        "overlaps": observed.overlaps,
    }
    return [parts.get(family, _failed()) for family in families], shared, used


def _terms(sample: Sample) -> list[str]:
    return [term for name in sample.covariates for term in term_labels(name, sample.levels)]


def _labels(sieve: Sieve, free: bool) -> Array:
    """The latent hazards' coefficients, the average effects, and the copula's parameters."""
    sample, layouts = sieve.observed.sample, sieve.latent.margins.layouts
    labels = [f"risk {j}: {x}" for j, layout in zip(sample.risks, layouts) for x in layout.labels]
    labels += [f"risk {j}: effect of {term}" for j in sample.risks for term in _terms(sample)]
    copula = ["theta; free: tau", *(f"free: {x}" for x in SHAPES[1:])] if free else ["theta"]
    return text(labels + copula)


def _failed() -> xr.Dataset:
    unknown = {"theta": np.nan, "theta_se": np.nan, "theta_ci": ("bound", [np.nan] * 2)}
    flags = dict.fromkeys(
        ("converged", "on_boundary", "identified", "has_gaps", "whole_range"), False
    )
    return xr.Dataset({**unknown, **flags, "margins": ""})


def _shared(sieve: Sieve) -> xr.Dataset:
    observed = sieve.observed
    values = {"relevance_p": ("risk", observed.relevance), "effective_parameters": observed.freedom}
    return xr.Dataset(values, {"axis": text(["time", "covariate"])})


def _with_effects(model: LatentModel, effects: Effects) -> tuple[Array, Array, Array]:
    """The coefficients followed by the effects, their gradient, and their covariance."""
    size = len(model.coefficients)
    gradient = np.vstack([np.eye(size), *effects.gradient])
    across = np.hstack([model.covariance, model.covariance @ gradient[size:].T])
    covariance = np.vstack([across, gradient[size:] @ across])
    covariance[size:, size:] += np.diag(effects.smoothing.ravel() ** 2)
    return np.append(model.coefficients, effects.values), gradient, covariance


def _for_effects(sieve: Sieve, model: LatentModel, effects: Effects) -> xr.Dataset:
    """What `crlib.effects` needs, so that it works without the table."""
    values, _, covariance = _with_effects(model, effects)
    rows = np.eye(len(values))[len(model.coefficients) :].reshape(*effects.values.shape, -1)
    rows[~effects.gradient.any(axis=-1)] = 0
    return xr.Dataset(
        {
            "effect_rows": (("risk", "term", "parameter"), rows),
            "independent_parameters": ("parameter", values),
            "independent_covariance": (SQUARE, covariance),
        },
        dict.fromkeys(SQUARE, np.arange(len(values)))
        | {"term": text(_terms(sieve.observed.sample))},
    )


def _observed_curves(sieve: Sieve, twins: list[evidence.Twin], level: float) -> xr.Dataset:
    """What no copula changes. The curves stand at quantiles of the failure times."""
    observed = sieve.observed
    sample, grid, failed = observed.sample, observed.grid, observed.sample.cause > 0
    t = np.unique(weighted_quantiles(sample.time[failed], sample.counts[failed], TIME_QUANTILES))
    if grid.trust < 1:  # the model says nothing of what a cap hides
        t = t[t < grid.recorded[max(grid.cap, 1)]]
    hazards, (ratios, bands) = Hazards.of(sample), zip(*(twin.observed(level) for twin in twins))
    return xr.Dataset(
        {
            "hazards_p": checks.misfit_p(observed),
            "kaplan_meier": (("risk", "t"), hazards.kaplan_meier(t)),
            "aalen_johansen": (("risk", "t"), hazards.aalen_johansen(t)),
            "twin_observed": (("pair", "bin"), np.array(ratios)),
            "twin_observed_ci": (("pair", "bin", "bound"), np.array(bands)),
        },
        {
            "t": t,
            "basis_change": list(BASIS_CHANGES),
            "bin_start": ("bin", observed.bins.edges[:-1]),
            "bin_end": ("bin", observed.bins.edges[1:]),
            "pair_risk": ("pair", [twin.risk + 1 for twin in twins]),
            "pair_covariate": ("pair", text(twin.name for twin in twins)),
            "pair_values": ("pair", text(" against ".join(twin.labels[::-1]) for twin in twins)),
        },
    )


def _estimated(found: Estimate, level: float) -> xr.Dataset:
    family, x, influences = found.equation.family, found.solution.x, found.influences
    kendall, band = evidence.kendall(family, x, influences @ influences.T, PROBABILITIES, level)
    theta, statistic = found.solution.curve(PROFILE_POINTS)
    values = {name: (DIMENSIONS.get(name, ()), value) for name, value in found.values.items()}
    return xr.Dataset(values, {"s": PROBABILITIES}).assign(
        kendall=("s", kendall),
        kendall_ci=(("s", "bound"), band),
        profile_theta=("point", theta),
        profile_loglik=("point", -statistic / 2),
    )


def _stored(
    found: Estimate, model: LatentModel, with_copula: Array, effects: Effects
) -> xr.Dataset:
    values, gradient, own = _with_effects(model, effects)
    cross, influences = gradient @ with_copula, found.influences
    covariance = np.block([[own, cross], [cross.T, influences @ influences.T]])
    return xr.Dataset(
        {
            "margins": model.margins.to_json(),
            "parameters": ("parameter", np.append(values, found.solution.x)),
            "covariance": (SQUARE, covariance),
        },
        dict.fromkeys(SQUARE, np.arange(len(covariance))),
    )


def _checks(
    sieve: Sieve,
    found: Estimate,
    model: LatentModel,
    twins: list[evidence.Twin],
    t: Array,
    level: float,
) -> dict[str, Any]:
    mean, band = evidence.mean_survival(sieve.observed, model, t, level)
    predicted = [twin.predicted(model.family, model.theta, found.leaks) for twin in twins]
    return sieve.tests(found) | {
        "theta_by_basis": ("basis_change", sieve.theta_by_basis(found)),
        "mean_survival": (("risk", "t"), mean),
        "mean_survival_ci": (("risk", "t", "bound"), band),
        "fitted_incidence": (("risk", "t"), evidence.fitted_incidence(sieve.observed, model, t)),
        "twin_predicted": (("pair", "bin"), np.array(predicted)),
    }


def stored_model(fit: xr.Dataset) -> Model:
    """The model of one family's slice of a fit."""
    name = str(fit["copula"].item())
    if not fit["margins"].item():
        raise DataError(f"The {name} fit failed, so it cannot predict. Select another copula.")
    if is_legacy(fit):
        return legacy.stored_model(fit)
    margins, family = Margins.from_json(fit["margins"].item()), family_named(name)
    parameters = fit["parameters"].dropna("parameter").values  # a smaller model is padded with NaN
    x, own = parameters[-1 if family.parametric else -len(SHAPES) :], slice(margins.places[-1].stop)
    covariance = fit["covariance"].values[own, own]
    return LatentModel(family.shaped(x[1:]), x[0], margins, parameters[own], covariance)
