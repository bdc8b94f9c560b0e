"""Latent survival curves: from a fit, or from an assumed copula."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from crlib.api.sieve_fit import stored_model
from crlib.api.smoothing import Smoother, grid
from crlib.checking import arguments
from crlib.checking.columns import Table, check_complete, columns, labels, level_codes, numbers
from crlib.checking.declared import as_declared, labelled, value_labels
from crlib.checking.roles import ARGUMENTS, Name, Roles
from crlib.checking.table import MOST_RISKS, check_table
from crlib.copulas import Array
from crlib.curves import Hazards
from crlib.errors import DataError
from crlib.kernel.window import window_factors
from crlib.results import BOUNDS, check_format, each_copula, load, settings_of, stamp, text

#: Rows × times evaluated at once, which bounds the working memory.
CHUNK = 100_000


def sieve_fit(fit: xr.Dataset | str | Path, user: str) -> xr.Dataset:
    """A fit, or the one saved at a path, that holds a model."""
    fit = fit if isinstance(fit, xr.Dataset) else load(fit)
    check_format(fit, "The first argument")
    if "margins" not in fit:
        raise DataError(f"{user} needs a fit with method='sieve'. Otherwise use copula_graphic.")
    return fit


def covariate_ranges(settings: dict[str, Any]) -> dict[str, list[float]]:
    return {k: v for k, v in settings["ranges"].items() if k != settings["columns"]["time"]}


def new_rows(
    settings: dict[str, Any], table: Table, t: Any
) -> tuple[dict[str, Array], Array, Array]:
    """A table's covariates as a fit coded them, the times, and which pairs are beyond its data."""
    ranges, levels = covariate_ranges(settings), settings["levels"]
    last = settings["ranges"][settings["columns"]["time"]][1]
    t = (
        arguments.even_grid(last, 50)
        if t is None
        else arguments.times(t, settings.get("time_unit"))
    )
    numeric = [name for name in ranges if name not in levels]
    frame, _ = as_declared(table, columns(table, list(ranges)), numeric)
    check_complete(frame)
    z = {name: numbers(frame[name]) for name in numeric}
    for name, known in levels.items():
        remembered = dict(settings.get("value_labels", {}).get(name, ()))
        column = frame[name]
        readings = labelled(column, value_labels(table, name)), column, labelled(column, remembered)
        fitting = (x for x in readings if x is not None and labels(x).isin(known).all())
        z[name] = level_codes(next(fitting, column if readings[0] is None else readings[0]), known)
    outside = np.any([(z[k] < low) | (z[k] > high) for k, (low, high) in ranges.items()], axis=0)
    return z, t, outside[:, None] | (t > last)


def predict(
    fit: xr.Dataset | str | Path,
    table: Table,
    t: ArrayLike | None = None,
    *,
    level: float | None = None,
) -> xr.Dataset:
    """Latent survival and cumulative incidence for each row of `table`.

    Parameters
    ----------
    fit
        A sieve fit, or the path of a saved one.
    table
        Needs only the fit's covariates.
    t
        Times; by default 50 even steps over the observed durations.
    level
        Of the pointwise bands, which include the uncertainty in θ. By default the fit's.

    Returns
    -------
    xarray.Dataset
        `survival`, `incidence` (copula, risk, obs, t); `survival_ci` (also bound); and
        `extrapolated` (obs, t), true where the time or a covariate is beyond the fit's data.
    """
    fit = sieve_fit(fit, "predict")
    settings = settings_of(fit)
    level = settings["level"] if level is None else arguments.number("level", level, 0, 1)
    z, t, extrapolated = new_rows(settings, table, t)
    models = [stored_model(one) for one in each_copula(fit)]
    shape = len(models), fit.sizes["risk"], *extrapolated.shape
    survival, incidence, band = np.empty(shape), np.empty(shape), np.empty((*shape, 2))
    for i, model in enumerate(models):
        edges = model.integration_grid(t)
        step = max(CHUNK // max(len(edges), len(t)), 1)
        for start in range(0, len(extrapolated), step):
            rows = slice(start, start + step)
            curves = model.at({name: values[rows] for name, values in z.items()})
            survival[i, :, rows], band[i, :, rows] = curves.survival(t, level)
            incidence[i, :, rows] = curves.incidence(t, edges)
    dims = ("copula", "risk", "obs", "t")
    result = xr.Dataset(
        {
            "survival": (dims, survival),
            "survival_ci": ((*dims, "bound"), band),
            "incidence": (dims, incidence),
            "extrapolated": (("obs", "t"), extrapolated),
        },
        {
            "copula": text(model.family.name for model in models),
            "risk": np.arange(shape[1]) + 1,
            "t": t,
            "bound": text(BOUNDS),
        },
    )
    return stamp(result, "prediction", {"level": level, "fit": settings_of(fit)})


def copula_graphic(
    table: Table,
    copula: str | Sequence[str] = "clayton",
    theta: ArrayLike | None = None,
    t: ArrayLike | None = None,
    *,
    tau: ArrayLike | None = None,
    at: dict[str, float] | Sequence[float] | None = None,
    bandwidth: ArrayLike | None = None,
    kernel: str = "epanechnikov",
    time: Name | None = "time",
    cause: Name = "cause",
    entry: Name | None = None,
    weights: Name | None = None,
    sampling_weights: Name | None = None,
    start: Name | None = None,
    end: Name | None = None,
    date_format: str | None = None,
) -> xr.Dataset:
    """Latent survival under an assumed copula, with no model for the marginals.

    Parameters
    ----------
    theta, tau
        The assumed dependence: one value, or one for each family. At independence and without
        ties between the causes, the result is Kaplan–Meier.
    t
        Times, as in `kernel_survival`. Past the last failure the curves stay level.
    at, bandwidth, kernel
        Condition on covariates by kernel weights. `at` maps column names to values, or is the
        pair (z1, z2). Without it the copula is assumed to hold in the population as a whole.
    time, cause, entry, weights, sampling_weights, start, end, date_format
        As in `fit`. There are as many risks as the causes 1, 2, ... run without a gap.

    Returns
    -------
    xarray.Dataset
        `survival` (copula, risk, t) and `theta` (copula).
    """
    named = {name: value for name, value in locals().items() if name in ARGUMENTS}
    present = set(labels(columns(table, [str(cause)]).iloc[:, 0]).unique())
    risks = next((k for k in range(2, MOST_RISKS) if str(k + 1) not in present), MOST_RISKS)
    families = arguments.families(copula, risks)
    arguments.check_parametric(families, "copula_graphic")
    thetas = arguments.dependence(families, theta, tau)
    if at is None and bandwidth is not None:
        raise ValueError("A bandwidth needs a point: give `at` too.")
    if at is not None and not isinstance(at, dict):
        at = dict(zip(("z1", "z2"), arguments.vector("at", at, 2)))
    none = dict.fromkeys(range(1, risks + 1))
    sample = check_table(table, Roles.of(excluded=none, controls=list(at or {}), **named))
    t, counts, settings = grid(sample, t), sample.counts, {"theta": thetas}
    if at:
        smoother = Smoother.of(sample, list(at.values()), bandwidth, kernel)
        covariates = list(sample.covariates.values())
        rows, factors = window_factors(covariates, smoother.at, smoother.bandwidth, kernel)
        counts = counts[rows] * np.prod([weight for weight, _ in factors], axis=0)
        sample, settings = sample.take(rows), settings | smoother.settings
    hazards = Hazards.of(replace(sample, weights=counts))
    curves = [hazards.copula_graphic(t, member, value) for member, value in zip(families, thetas)]
    result = xr.Dataset(
        {"survival": (("copula", "risk", "t"), curves), "theta": ("copula", thetas)},
        {"copula": text(member.name for member in families), "risk": list(sample.risks), "t": t},
    )
    return stamp(result, "copula-graphic", settings)
