"""`contrast`: how the curves differ between two settings of the covariates."""

from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from crlib.api.effects import labelled_as, warn_of
from crlib.api.options import LaterLevel
from crlib.api.stored import sieve_fit
from crlib.api.subjects import Asked, covariate_ranges, path_roles, subjects_in
from crlib.checking.columns import Table, column_keys, columns, find_column, labels
from crlib.checking.roles import Name
from crlib.checking.validation import valid
from crlib.checking.values import sources
from crlib.errors import DataError, suggestion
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
        Each difference is after less before, along (copula, risk, t), and has its `_ci`.

        - `survival_difference`: in latent survival.
        - `mean_time_difference`: in the restricted mean time, which is the area under the latent
          survival curve up to t.
        - `incidence_difference`: in cumulative incidence.
        - `extrapolated` (t): true where `predict`'s is true for some row.
        - `identified`, `converged` (copula): the fit's.
    """
    fit = sieve_fit(fit, "contrast")
    settings = settings_of(fit)
    level = valid("level", LaterLevel, level) or settings["level"]
    ids = [id if find_column(x, id) else None for x in (before, after)]
    ids = [id, id] if ids == [None, None] else ids  # one setting may be constant
    held = _held(settings, (before, after), ids)
    both = [subjects_in(settings, x, t, own, held) for x, own in zip((before, after), ids)]
    if not all(len(asked.labels) for asked in both):
        raise DataError("Each setting needs at least one row.")
    with one_thread():
        each = [_differences(*models_of(one), both, level) for one in each_copula(fit)]
    result = xr.concat(each, "copula")
    result["extrapolated"] = "t", np.vstack([x.extrapolated for x in both]).any(axis=0)
    result = result.assign_coords(t=both[0].t)
    warn_of(fit)
    return labelled_as(result, fit, "contrast", {"level": level, "held": held})


def _held(settings: dict[str, Any], tables: tuple[Table, Table], ids: list[Any]) -> dict[str, Any]:
    """Typical values for the covariates that neither setting names."""
    names, typical = list(covariate_ranges(settings)), settings["typical"]
    given = [x for x in names if any(find_column(t, y) for t in tables for y in sources(t, x))]
    held = [name for name in names if name not in given]
    same_rows = np.array_equal(getattr(tables[0], "index", []), getattr(tables[1], "index", []))
    for table, other, id in zip(tables, tables[::-1], ids):
        timing = roles.used if (roles := path_roles(settings, table, id)) else []
        used = {find_column(table, y) for x in given + timing for y in sources(table, x)}
        idle = not any(_differs(table, other, x) for x in used if x)
        for key in (x for x in map(str, column_keys(table)) if x not in used):
            # Other columns are welcome, unless they seem meant to set something.
            stands_in = held if isinstance(table, dict) else get_close_matches(key, held)
            suspect = idle or (same_rows and get_close_matches(key, names))
            if stands_in or (suspect and _differs(table, other, key)):
                raise DataError(f"{key!r} is no covariate of the fit. {suggestion(key, names)}")
    if not given:
        raise DataError(f"Each setting needs a value for one of the covariates {names}.")
    if lacking := [name for name in held if name not in typical]:
        raise DataError(f"This fit keeps no typical values. Give {lacking}, or refit.")
    return {name: typical[name] for name in held}


def _differs(first: Table, second: Table, name: str) -> bool:
    if not find_column(second, name):
        return True
    one, other = (labels(columns(table, [name])[name]).tolist() for table in (first, second))
    return one != other


def _differences(latent: Model, observed: Model, both: list[Asked], level: float) -> xr.Dataset:
    """The second setting's averages less the first's."""
    t, edges = both[0].t, latent.bins.times
    grid = np.unique([*t, *edges[edges < t.max()], *np.linspace(0, t.max(), STEPS + 1)])
    at, sums = grid.searchsorted(t), [np.zeros(())] * 4
    for sign, asked in zip((-1, 1), both):
        for _, subjects in asked.chunks(len(grid)):
            fine, coarse = (Curves(latent, observed, subjects, x) for x in (grid, t))
            weights = np.full(len(subjects.until), sign / len(asked.labels))
            survival = weights @ fine.survival, fine.sum_errors("survival", weights)
            incidence = weights @ coarse.incidence, coarse.sum_errors("incidence", weights)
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
