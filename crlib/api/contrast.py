"""`contrast`: how the curves differ between two settings of the covariates."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from crlib.api.effects import labelled_as, warn_of
from crlib.api.prediction import sieve_fit
from crlib.api.sieve_fit import stored_model, stored_observed
from crlib.api.subjects import Subjects, covariate_ranges, path_roles, subjects_in
from crlib.changes import Changes
from crlib.checking import arguments
from crlib.checking.columns import Table, column_keys, columns
from crlib.checking.roles import Name
from crlib.copulas import Array
from crlib.errors import DataError, check_choice
from crlib.results import each_copula, is_legacy, settings_of
from crlib.sieve.incidence import Incidence
from crlib.survival import Model, standard_errors, wald_interval

#: From covariates, their changes and weights: a sum of curves, and its gradient.
Total = Callable[[dict[str, Array], Changes | None, Array], tuple[Array, Array]]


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
    models = list(map(stored_model, each_copula(fit)))
    result = xr.concat([_latent(model, both, level) for model in models], "copula")
    if is_legacy(fit):
        result.update(xr.concat([_older_incidence(x, both, level) for x in models], "copula"))
    else:
        result.update(_incidence(fit, both, level).expand_dims(copula=len(models)))
    result["extrapolated"] = "t", np.vstack([x.extrapolated for x in both]).any(axis=0)
    result = result.assign_coords(t=both[0].t)
    warn_of(fit, [])
    return labelled_as(result, fit, "contrast", {"level": level, "held": held})


def _completed(
    settings: dict[str, Any], ids: list[Name | None], *tables: Table
) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """The tables with typical values for the covariates that they lack, and those values."""
    names, typical = list(covariate_ranges(settings)), settings.get("typical", {})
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
        raise DataError(
            f"A fit saved in format 1 keeps no typical values. Give {lacking}, or refit."
        )
    held = {name: typical[name] for name in names if name not in given}
    return [frame.assign(**held) for frame in frames], held


def _difference(total: Total, both: list[Subjects], times: int) -> list[Array]:
    """The second setting's average less the first's, and its gradient."""
    found: list[Array] = []
    for sign, subjects in zip((-1, 1), both):
        count = len(subjects.extrapolated)
        for rows, z, changes in subjects.chunks(times):
            part = total(z, changes, np.full(count, sign / count)[rows])
            found = [a + b for a, b in zip(found, part)] or list(part)
    return found


def _with_interval(name: str, value: Array, se: Array, level: float) -> xr.Dataset:
    ends = ("risk", "t", "bound"), wald_interval(value, se, level)
    return xr.Dataset({f"{name}_difference": (("risk", "t"), value), f"{name}_difference_ci": ends})


def _latent(model: Model, both: list[Subjects], level: float) -> xr.Dataset:
    edges = model.integration_grid(both[0].t)
    totals = _difference(lambda z, x, w: model.at(z, x).total_survival(w, edges), both, len(edges))
    areas = [cumulative_trapezoid(total, edges, axis=1, initial=0) for total in totals]
    result, at = xr.Dataset(), np.searchsorted(edges, both[0].t)
    for name, (value, gradient) in {"survival": totals, "mean_time": areas}.items():
        se = standard_errors(gradient[:, at], model.covariance)
        result.update(_with_interval(name, value[:, at], se, level))
    return result


def _incidence(fit: xr.Dataset, both: list[Subjects], level: float) -> xr.Dataset:
    model, t = stored_observed(fit), both[0].t
    times = len(model.integration_grid(t))
    value, gradient = _difference(lambda z, x, w: Incidence(model, z, x, t).total(w), both, times)
    return _with_interval("incidence", value, standard_errors(gradient, model.covariance), level)


def _older_incidence(model: Model, both: list[Subjects], level: float) -> xr.Dataset:
    """Formats 1 and 2 take it from their copula, and have no interval."""
    t, unknown = both[0].t, np.array(np.nan)
    edges = model.integration_grid(t)
    value, se = _difference(
        lambda z, _, w: (w @ model.at(z).incidence(t, edges), unknown), both, len(edges)
    )
    return _with_interval("incidence", value, np.asarray(se), level)
