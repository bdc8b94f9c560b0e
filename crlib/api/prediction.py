"""Latent survival curves: from a fit, or from an assumed copula."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from crlib.api import arguments
from crlib.api.doubts import each_copula
from crlib.api.results import BOUNDS, check_format, load, settings_of, stamp, text
from crlib.api.sieve_fit import stored_model
from crlib.api.smoothing import Smoother, grid
from crlib.api.table import Table, check_complete, check_table, columns, level_codes, numbers
from crlib.errors import DataError
from crlib.numerics.kernel import window_factors
from crlib.numerics.product_limit import Hazards

#: Rows × times evaluated at once, which bounds the working memory.
CHUNK = 100_000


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
    fit = fit if isinstance(fit, xr.Dataset) else load(fit)
    check_format(fit, "The first argument")
    if "margins" not in fit:
        raise DataError("predict needs a fit with method='sieve'. Otherwise use copula_graphic.")
    settings = settings_of(fit)
    ranges, levels = settings["ranges"], settings["levels"]
    last_time = ranges.pop(settings["columns"]["time"])[1]
    t = arguments.even_grid(last_time, 50) if t is None else arguments.times(t)
    level = settings["level"] if level is None else arguments.number("level", level, 0, 1)
    frame = columns(table, list(ranges))
    check_complete(frame)
    z = {k: level_codes(frame[k], levels[k]) if k in levels else numbers(frame[k]) for k in ranges}

    models = [stored_model(one) for one in each_copula(fit)]
    shape = len(models), 2, len(frame), len(t)
    survival, incidence, band = np.empty(shape), np.empty(shape), np.empty((*shape, 2))
    for i, model in enumerate(models):
        edges = model.integration_grid(t)
        step = max(CHUNK // max(len(edges), len(t)), 1)
        for start in range(0, len(frame), step):
            rows = slice(start, start + step)
            curves = model.at({name: values[rows] for name, values in z.items()})
            survival[i, :, rows], band[i, :, rows] = curves.survival(t, level)
            incidence[i, :, rows] = curves.incidence(t, edges)
    outside = np.any([(z[k] < low) | (z[k] > high) for k, (low, high) in ranges.items()], axis=0)
    dims = ("copula", "risk", "obs", "t")
    result = xr.Dataset(
        {
            "survival": (dims, survival),
            "survival_ci": ((*dims, "bound"), band),
            "incidence": (dims, incidence),
            "extrapolated": (("obs", "t"), outside[:, None] | (t > last_time)),
        },
        {
            "copula": text(m.family.name for m in models),
            "risk": [1, 2],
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
    time: str = "time",
    cause: str = "cause",
    entry: str | None = None,
    weights: str | None = None,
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

    Returns
    -------
    xarray.Dataset
        `survival` (copula, risk, t) and `theta` (copula).
    """
    families = arguments.families(copula)
    arguments.check_parametric(families, "copula_graphic")
    thetas = arguments.dependence(families, theta, tau)
    if at is None and bandwidth is not None:
        raise ValueError("A bandwidth needs a point: give `at` too.")
    if at is not None and not isinstance(at, dict):
        at = dict(zip(("z1", "z2"), arguments.vector("at", at, 2)))
    sample = check_table(table, time, cause, controls=list(at or {}), entry=entry, weights=weights)
    t, counts, settings = grid(sample, t), sample.counts, {"theta": thetas}
    if at:
        smoother = Smoother.of(sample, list(at.values()), bandwidth, kernel)
        covariates = list(sample.covariates.values())
        rows, factors = window_factors(covariates, smoother.at, smoother.bandwidth, kernel)
        counts = counts[rows] * np.prod([weight for weight, _ in factors], axis=0)
        sample, settings = sample.take(rows), settings | smoother.settings
    hazards = Hazards.of(sample.time, sample.cause, counts, sample.entry)
    curves = [hazards.copula_graphic(t, member, value) for member, value in zip(families, thetas)]
    result = xr.Dataset(
        {"survival": (("copula", "risk", "t"), curves), "theta": ("copula", thetas)},
        {"copula": text(member.name for member in families), "risk": [1, 2], "t": t},
    )
    return stamp(result, "copula-graphic", settings)
