"""`fit` with the sieve, labelled as xarray, and the way back from a stored fit to its model."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from crlib import legacy
from crlib.api.diagnostics import family_checks, in_taus, shared_checks
from crlib.api.kernel_fit import Parts
from crlib.checking import arguments
from crlib.copulas import Array, Family
from crlib.copulas import family as family_named
from crlib.copulas.free import SHAPES
from crlib.errors import DataError, check_choice
from crlib.hazards import checks
from crlib.hazards.grid import TIES
from crlib.hazards.parts import Result
from crlib.results import is_legacy, settings_of, text
from crlib.sample import Sample
from crlib.sieve import evidence, incidence
from crlib.sieve.effects import Effects, average_effects, term_labels
from crlib.sieve.estimate import Dependence, Estimate, Sieve
from crlib.sieve.latent import FORMS, Fitted
from crlib.sieve.model import LatentModel, Margins
from crlib.sieve.moments import exclusion_pairs
from crlib.survival import Model

PROGRESS_FROM_ROWS = 500_000
#: Where Kendall's function is given.
PROBABILITIES = np.arange(1, 100) / 100
PROFILE_POINTS = 61
#: The options that `first_steps` takes.
FIRST_STEPS = ("basis", "form", "ties", "progress")
DIMENSIONS = {
    "pi_range": ("bound",),
    "theta_ci": ("bound",),
    "basis_size": ("risk", "axis"),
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
    tau: float | None = None,
    ties: str = "auto",
    diagnostics: bool = True,
    progress: bool | None = None,
) -> Parts:
    leak = arguments.leak(leak, sample)
    if tau is not None and np.ndim(tau):
        raise ValueError("tau must be one number. For several, use tau_sensitivity.")
    if tau is not None:
        tau = arguments.assumed_taus(families, [tau], sample).item()
    sieve = first_steps(sample, basis, form, ties, progress, diagnostics)
    return labelled(sieve, families, level, basis, leak, diagnostics, tau)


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
    sample: Sample, basis: Any, form: str, ties: str, progress: bool | None, checked: bool = True
) -> Sieve:
    sizes = arguments.basis(basis, len(sample.risks))
    check_choice("form", form, FORMS)
    check_choice("ties", ties, TIES)
    show = len(sample) >= PROGRESS_FROM_ROWS if progress is None else progress
    with tqdm(desc="Fitting", unit=" passes over the rows", disable=not show) as bar, _explained():
        return Sieve(sample, ties, sizes, form, bar.update, checked)


def labelled(
    sieve: Sieve,
    families: list[Family],
    level: float,
    basis: Any,
    leak: dict[str, float],
    checked: bool,
    tau: float | None = None,
) -> Parts:
    observed, sample = sieve.observed, sieve.sample
    pairs = exclusion_pairs(sample) if checked else []
    twins = [evidence.Twin(sieve.reference, *pair) for pair in pairs]

    def dependence(family: Family) -> Dependence:
        if tau is None:
            return sieve.estimate(family, level, leak)
        return sieve.assumed(family, family.theta(tau), leak)

    found = _unless_failed(dependence, families)  # the moments keep all cores busy
    # xarray imports Dask at its first use. SciPy, in another thread, fails on the half-made module.
    xr.Variable((), 0.0)
    with ThreadPoolExecutor(2) as aside:  # what no copula changes is work for other cores
        refits = aside.submit(lambda: checked and tau is None and sieve.other_moments)
        independent = aside.submit(sieve.assuming_independence, leak)
        common = aside.submit(_shared, sieve, twins, level, checked)
        fits = _unless_failed(lambda family: sieve.fitted(found[family]), found)
        naive, *extended = average_effects(sample, [independent.result(), *fits.values()])
        parts = {
            x: _estimated(found[x], level).merge(_stored(found[x], fits[x], effects))
            for x, effects in zip(fits, extended)
        }
        shared = common.result().merge(_for_effects(sieve, independent.result(), naive))
        refits.result()
    for x in fits if checked else ():
        parts[x].update(
            family_checks(sieve, found[x], fits[x].model, twins, shared["t"].values, level)
        )
    best = min(parts.values(), key=lambda part: float(part["aic"]), default=None)
    shared["exclusion_se"] = np.nan if best is None else best["tau_se"]
    labels = _labels(sieve, free=not all(family.parametric for family in families))
    shared = shared.reindex(dict.fromkeys(SQUARE, np.arange(len(labels))))
    shared = shared.assign_coords(parameter_label=("parameter", labels))
    used = {
        "basis": arguments.basis(basis, len(observed.sizes)),
        "form": sieve.form,
        "assumed_tau": tau,
        "leak": leak,
        "ties": observed.grid.ties,
        "grid": None if observed.grid.ties == "exact" else observed.grid.described(),
        "diagnostics": checked,
        "bins": len(observed.bins),
        "last_edge": observed.bins.edges[-1],
        "omitted_blocks": [],
        "omitted_products": observed.features.unmultiplied,
        "first_entry": None if observed.sample.entry is None else observed.sample.entry.min(),
        "unseen_hazard": checks.unseen_hazard(observed),
        "failing_per_period": checks.failing_per_period(observed),
        "effective_share": observed.effective_share,
        "separated": checks.separated(observed.sample),
        "overlaps": observed.overlaps,
        "unknown_pasts": checks.unknown_pasts(sample),
    }
    return [parts.get(family, _failed()) for family in families], shared, used


def _unless_failed(
    work: Callable[[Family], Result], families: Iterable[Family]
) -> dict[Family, Result]:
    """A family that fails is left out, and the result marks it as not converged."""
    found = {}
    for family in families:
        with suppress(np.linalg.LinAlgError):
            found[family] = work(family)
    return found


def _terms(sample: Sample) -> list[str]:
    return [term for name in sample.covariates for term in term_labels(name, sample.levels)]


def _labels(sieve: Sieve, free: bool) -> Array:
    """The latent hazards' coefficients, the average effects, and the copula's parameters."""
    sample, layouts = sieve.observed.sample, sieve.latent.margins.layouts
    labels = [f"risk {j}: {x}" for j, layout in zip(sample.risks, layouts) for x in layout.labels]
    labels += [f"risk {j}: effect of {term}" for j in sample.risks for term in _terms(sample)]
    copula = ["theta; free: tau", *(f"free: {x}" for x in SHAPES[1:])] if free else ["theta"]
    groups = [f" ({sample.by}={x})" for x in sample.groups] or [""]
    return text(labels + [x + group for x in copula for group in groups])


def _failed() -> xr.Dataset:
    unknown = {"theta": np.nan, "theta_se": np.nan, "theta_ci": ("bound", [np.nan] * 2)}
    flags = dict.fromkeys(
        ("converged", "on_boundary", "identified", "has_gaps", "whole_range"), False
    )
    return xr.Dataset({**unknown, **flags, "margins": ""})


def _shared(sieve: Sieve, twins: list[evidence.Twin], level: float, checked: bool) -> xr.Dataset:
    observed, model = sieve.observed, incidence.model_of(sieve.observed)
    values = {
        "relevance_p": ("risk", observed.relevance),
        "effective_parameters": observed.freedom,
        "observed_margins": np.array(model.margins.to_json(), dtype=object),
        "observed_parameters": ("coefficient", model.coefficients),
        "observed_covariance": (("coefficient", "coefficient2"), model.covariance),
    }
    groups = {"group": text(sieve.sample.groups)} if sieve.sample.by else {}
    found = xr.Dataset(values, {"axis": text(["time", "covariate"])} | groups)
    return found.merge(shared_checks(sieve, twins, level)) if checked else found


def _with_effects(fitted: Fitted, effects: Effects) -> tuple[Array, Array]:
    """The coefficients followed by the effects, and their covariance."""
    across = fitted.errors.influences @ effects.errors.influences.T
    covariance = np.block(
        [[fitted.model.covariance, across], [across.T, effects.errors.covariance]]
    )
    return np.append(fitted.model.coefficients, effects.values), covariance


def _for_effects(sieve: Sieve, fitted: Fitted, effects: Effects) -> xr.Dataset:
    """What `crlib.effects` needs, so that it works without the table."""
    values, covariance = _with_effects(fitted, effects)
    rows = np.eye(len(values))[-effects.values.size :].reshape(*effects.values.shape, -1)
    rows[~effects.estimated] = 0
    return xr.Dataset(
        {
            "effect_rows": (("risk", "term", "parameter"), rows),
            "independent_parameters": ("parameter", values),
            "independent_covariance": (SQUARE, covariance),
        },
        dict.fromkeys(SQUARE, np.arange(len(values)))
        | {"term": text(_terms(sieve.observed.sample))},
    )


def _estimated(found: Dependence, level: float) -> xr.Dataset:
    family, x, influences = found.family, found.x, found.influences
    kendall, band = evidence.kendall(family, x, influences @ influences.T, PROBABILITIES, level)
    values = {name: (DIMENSIONS.get(name, ()), value) for name, value in found.values.items()}
    values |= {"kendall": (("s",), kendall), "kendall_ci": (("s", "bound"), band)}
    if isinstance(found, Estimate):
        theta, statistic = found.solution.curve(PROFILE_POINTS)
        values["profile_theta"], values["profile_loglik"] = (
            (("point",), y) for y in (theta, -statistic / 2)
        )
    if found.groups:
        taus, ends = in_taus(found.groups)
        values |= {"tau_by": (("group",), taus), "tau_by_ci": (("group", "bound"), ends)}
        values["identified_by"] = ("group",), [one.values["identified"] for one in found.groups]
    return xr.Dataset(values, {"s": PROBABILITIES})


def _stored(found: Dependence, fitted: Fitted, effects: Effects) -> xr.Dataset:
    (values, own), (x, influences) = _with_effects(fitted, effects), found.in_groups()
    cross = np.vstack([one.errors.influences @ influences.T for one in (fitted, effects)])
    covariance = np.block([[own, cross], [cross.T, influences @ influences.T]])
    return xr.Dataset(
        {
            "margins": fitted.model.margins.to_json(),
            "parameters": ("parameter", np.append(values, x.T)),
            "covariance": (SQUARE, covariance),
            "effect_extrapolation": (("risk", "term"), effects.extrapolation),
        },
        dict.fromkeys(SQUARE, np.arange(len(covariance))),
    )


def stored_observed(fit: xr.Dataset) -> LatentModel:
    """Step 1 of a fit, which formats 1 and 2 do not have."""
    margins = Margins.from_json(fit["observed_margins"].item())
    stored = (fit[f"observed_{name}"].values for name in ("parameters", "covariance"))
    return incidence.observed_model(margins, *stored)


def stored_model(fit: xr.Dataset) -> Model:
    """The model of one family's slice of a fit."""
    name = str(fit["copula"].item())
    if not fit["margins"].item():
        raise DataError(f"The {name} fit failed, so it cannot predict. Select another copula.")
    if is_legacy(fit):
        return legacy.stored_model(fit)
    margins, family = Margins.from_json(fit["margins"].item()), family_named(name)
    parameters = fit["parameters"].dropna("parameter").values  # a smaller model is padded with NaN
    settings, own = settings_of(fit), slice(margins.places[-1].stop)
    groups = len(settings["levels"].get(settings["columns"].get("by"), [0]))
    # With groups this is the first one's copula. No latent curve depends on it any more.
    x = parameters[-groups * (1 if family.parametric else len(SHAPES)) :: groups]
    covariance = fit["covariance"].values[own, own]
    return LatentModel(family.shaped(x[1:]), x[0], margins, parameters[own], covariance)
