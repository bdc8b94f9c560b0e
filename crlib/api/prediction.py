"""Latent survival curves: from a fit, or from an assumed copula."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from crlib.api.effects import labelled_as, warn_of
from crlib.api.options import LaterLevel
from crlib.api.smoothing import grid, smoother_of
from crlib.api.stored import sieve_fit
from crlib.api.subjects import subjects_in
from crlib.checking import arguments
from crlib.checking.checks import MOST_RISKS
from crlib.checking.columns import Table, columns, labels
from crlib.checking.roles import ARGUMENTS, Name, Roles
from crlib.checking.table import check_table
from crlib.checking.validation import valid
from crlib.curves import Hazards
from crlib.results import each_copula, settings_of, stamp, text
from crlib.sieve.curves import Curves
from crlib.storage.models import models_of
from crlib.threads import one_thread


def predict(
    fit: xr.Dataset | str | Path,
    table: Table,
    t: ArrayLike | None = None,
    *,
    level: float | None = None,
    id: Name | None = None,
) -> xr.Dataset:
    """Latent survival and cumulative incidence for each row of `table`, or each subject's path.

    Parameters
    ----------
    fit
        A sieve fit, or the path of a saved one.
    table
        Needs only the fit's covariates.
    t
        Times; by default 50 even steps over the observed durations.
    level
        Of the pointwise bands, which hold for every τ in its interval. By default the fit's.
    id
        Rows that share it are one subject's episodes, with their times in columns named as in the
        fit. By default the fit's `id`, if the table has that column. The first values also hold
        before the first episode, and the last ones after the last. `obs` then holds the ids.

    Returns
    -------
    xarray.Dataset
        The coordinate `label` (obs) holds the rows' own labels, such as a DataFrame's index, unless
        they are just 0, 1, 2, ...

        - `survival` (copula, risk, obs, t), with its `_ci`: the chance that the risk's latent
          duration exceeds t.
        - `incidence`, likewise: the chance of having failed from that risk by t. It comes from the
          observed hazards, so it is the same for every copula. It never exceeds 1 − `survival`.
        - `extrapolated` (obs, t): true where the time or a covariate is beyond the fit's data or a
          group's follow-up, or where a covariate has changed, or kept a value, as it never did
          there.
        - `identified`, `converged` (copula): the fit's.
    """
    fit = sieve_fit(fit, "predict")
    settings = settings_of(fit)
    level = valid("level", LaterLevel, level) or settings["level"]
    asked, models = subjects_in(settings, table, t, id, {}), list(map(models_of, each_copula(fit)))
    shape, dims = (
        (len(models), fit.sizes["risk"], *asked.extrapolated.shape),
        ("copula", "risk", "obs", "t"),
    )
    values, bands = np.empty((2, *shape)), np.empty((2, *shape, 2))
    with one_thread():
        for (rows, subjects), (i, (latent, observed)) in product(
            asked.chunks(len(asked.t)), enumerate(models)
        ):
            curves = Curves(latent, observed, subjects, asked.t)
            values[:, i, :, rows] = curves.survival[0], curves.incidence[0]
            bands[:, i, :, rows] = curves.survival_band(level), curves.incidence_band(level)
    result = xr.Dataset(coords={"t": asked.t})
    for name, value, band in zip(("survival", "incidence"), values, bands):
        result.update({name: (dims, value), f"{name}_ci": ((*dims, "bound"), band)})
    result["extrapolated"] = dims[2:], asked.extrapolated
    if asked.by_id:
        result = result.assign_coords(obs=asked.labels)
    if asked.by_id or not np.array_equal(asked.labels, np.arange(result.sizes["obs"])):
        result = result.assign_coords(label=("obs", asked.labels))
    warn_of(fit)
    return labelled_as(result, fit, "prediction", {"level": level})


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
    follow_up_end: Any = None,
    id: Name | None = None,
) -> xr.Dataset:
    """Latent survival under an assumed copula, with no model for the marginals.

    Parameters
    ----------
    copula
        One family or several.
    theta, tau
        The assumed dependence: one value, or one for each family. At independence and without
        ties between the causes, the result is Kaplan–Meier.
    t
        Times, as in `kernel_survival`. Past the last failure the curves stay level.
    at, bandwidth, kernel
        Condition on covariates by kernel weights. `at` maps column names to values, or is the
        pair (z1, z2). Without it the copula is assumed to hold in the population as a whole.
    table, time, cause, entry, weights, sampling_weights, start, end, date_format, follow_up_end, id
        As in `fit`. There are as many risks as the causes 1, 2, ... run without a gap.

    Returns
    -------
    xarray.Dataset
        The latent `survival` (copula, risk, t), and the `theta` (copula) that was assumed.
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
        smoother = smoother_of(sample, list(at.values()), bandwidth, kernel)
        rows, by_covariate, _ = smoother.window()
        counts = counts[rows] * by_covariate.prod(axis=0)
        sample, settings = sample.take(rows), settings | smoother.settings
    hazards = Hazards.of(replace(sample, weights=counts))
    curves = [hazards.copula_graphic(t, member, value) for member, value in zip(families, thetas)]
    result = xr.Dataset(
        {"survival": (("copula", "risk", "t"), curves), "theta": ("copula", thetas)},
        {"copula": text(member.name for member in families), "risk": list(sample.risks), "t": t},
    )
    return stamp(result, "copula-graphic", settings)
