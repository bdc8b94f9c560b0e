"""`contrast`: how the curves differ between two settings of the covariates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from crlib.api.effects import labelled_as, warn_of
from crlib.api.stored import sieve_fit
from crlib.api.subjects import Asked, covariate_ranges, path_roles, subjects_in
from crlib.checking import arguments
from crlib.checking.columns import Table, column_keys, columns
from crlib.checking.roles import Name
from crlib.errors import DataError, check_choice
from crlib.hazards.model import Model
from crlib.results import each_copula, settings_of
from crlib.sieve.curves import Curves, joined_interval
from crlib.storage.models import models_of
from crlib.threads import one_thread

#: The area under a curve is taken over this many even steps, and the times that the bins keep.
STEPS = 100


def contrast(
    fit: xr.Dataset | str | Path,
    before: Table,
    after: Table,
    t: ArrayLike | None = None,
    *,
    level: float | None = None,
    id: Name | None = None,
) -> xr.Dataset:
    """How latent survival, restricted mean time and incidence differ between two settings.

    Parameters
    ----------
    fit, t, level, id
        As in `predict`.
    before, after
        The settings, such as ``{"reform": 0}`` and ``{"reform": 1}``. A covariate that neither
        names stays at its median or its most common level. Tables of several rows give the
        difference between their averages, so ``table.assign(reform=0)`` and
        ``table.assign(reform=1)`` give the average effect on that table's rows. A setting may
        be a path, or several, given as episodes.

    Returns
    -------
    xarray.Dataset
        `survival_difference`, `mean_time_difference` and `incidence_difference` (copula, risk, t),
        after less before, each with its `_ci`; and `extrapolated` (t). The restricted mean time is
        the area under the latent survival curve up to t.
    """
    fit = sieve_fit(fit, "contrast")
    settings = settings_of(fit)
    level = settings["level"] if level is None else arguments.number("level", level, 0, 1)
    ids = [id if str(id) in map(str, column_keys(x)) else None for x in (before, after)]
    ids = [id, id] if ids == [None, None] else ids  # one setting may be constant
    tables, held = _completed(settings, ids, before, after)
    both = [subjects_in(settings, table, t, own) for table, own in zip(tables, ids)]
    with one_thread():
        each = [_differences(*models_of(one), both, level) for one in each_copula(fit)]
    result = xr.concat(each, "copula")
    result["extrapolated"] = "t", np.vstack([x.extrapolated for x in both]).any(axis=0)
    result = result.assign_coords(t=both[0].t)
    warn_of(fit)
    return labelled_as(result, fit, "contrast", {"level": level, "held": held})


def _completed(
    settings: dict[str, Any], ids: list[Name | None], *tables: Table
) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """The tables with typical values for the covariates that they lack, and those values."""
    names, typical = list(covariate_ranges(settings)), settings["typical"]
    keys = [list(map(str, column_keys(table))) for table in tables]
    timing = [
        roles.used if (roles := path_roles(settings, x, id)) else [] for x, id in zip(tables, ids)
    ]
    for table, every, times in zip(tables, keys, timing):
        own = [key for key in every if key not in times]
        for key in own if isinstance(table, Mapping) and len(own) < len(names) else ():
            check_choice("covariate", key, names)
    given = [name for name in names if any(name in own for own in keys)]
    for side, own in zip(("first", "second"), keys):
        if lacking := [name for name in given if name not in own]:
            raise DataError(
                f"There is no column {lacking[0]!r} in the {side} setting, though the other has it."
            )
    frames = [columns(table, given + times) for table, times in zip(tables, timing)]
    for frame, table in zip(frames, tables):
        frame.attrs = getattr(table, "attrs", {})
    if not given or any(frame.empty for frame in frames):
        raise DataError(f"Each setting needs a value for one of the covariates {names}.")
    if lacking := [name for name in names if name not in given and name not in typical]:
        raise DataError(f"This fit keeps no typical values. Give {lacking}, or refit.")
    held = {name: typical[name] for name in names if name not in given}
    return [frame.assign(**held) for frame in frames], held


def _differences(latent: Model, observed: Model, both: list[Asked], level: float) -> xr.Dataset:
    """The second setting's averages less the first's."""
    t, edges = both[0].t, latent.bins.times
    grid = np.unique([*t, *edges[edges < t.max()], *np.linspace(0, t.max(), STEPS + 1)])
    at, sums = grid.searchsorted(t), [np.zeros(())] * 4
    for sign, asked in zip((-1, 1), both):
        for _, subjects in asked.chunks(len(grid)):
            fine, coarse = (Curves(latent, observed, subjects, x) for x in (grid, t))
            weights = np.full(len(subjects.until), sign / len(asked.labels))
            survival = weights @ fine.survival, fine.survival_errors(weights)[:, 0]
            incidence = weights @ coarse.incidence, coarse.incidence_errors(weights)[:, 0]
            sums = [a + b for a, b in zip(sums, survival + incidence)]
    values, errors = (
        cumulative_trapezoid(x, grid, axis=k, initial=0) for x, k in zip(sums, (2, 1))
    )
    found = {
        "survival": (sums[0][..., at], sums[1][:, at]),
        "mean_time": (values[..., at], errors[:, at]),
        "incidence": sums[2:],
    }
    result, dims = xr.Dataset(), ("risk", "t", "bound")
    for name, (values, errors) in found.items():
        ends = joined_interval(values, np.linalg.norm(errors, axis=-1), level)
        result.update(
            {f"{name}_difference": (dims[:2], values[0]), f"{name}_difference_ci": (dims, ends)}
        )
    return result
