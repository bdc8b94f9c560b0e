"""Results as plain data, ready for JSON. What is not finite is None."""

from typing import Any

import numpy as np
import xarray as xr

from crlib.api.effects import effects_of
from crlib.reporting.doubts import doubts
from crlib.reporting.tables import effect_records
from crlib.results import each_copula, excluded_of, settings_of

SETTINGS_SHOWN = (
    *("method", "level", "rows", "causes", "notes", "form", "grid", "leak"),
    *("time_unit", "clusters", "effective_share"),
    *("subjects", "changing", "assumed_tau", "added"),
)
#: A fit's variables along any other dimension are curves or the model, and too long to print.
SHORT_DIMENSIONS = {"copula", "bound", "risk", "cause", "group", "control", "covariate"}


def finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def variables(result: xr.Dataset, *coordinates: str) -> dict[str, Any]:
    return finite({str(x): result[x].values.tolist() for x in (*coordinates, *result.data_vars)})


def by_family(result: xr.Dataset, *coordinates: str) -> dict[str, Any]:
    return {one["copula"].item(): variables(one, *coordinates) for one in each_copula(result)}


def of_effects(effects: xr.Dataset) -> dict[str, Any]:
    return {one["copula"].item(): finite(effect_records(one)) for one in each_copula(effects)}


def of_fit(fit: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each family's estimates and diagnostics."""
    settings, short = settings_of(fit), fit.drop_dims(set(fit.dims) - SHORT_DIMENSIONS)
    short = short[[name for name, x in short.items() if x.dtype.kind not in "OU"]]
    names = [name for name in ("group", "control", "covariate") if name in fit.dims]
    found, effects = (
        by_family(short, *names),
        of_effects(effects_of(fit)) if "latent_model" in fit else {},
    )
    for (name, values), one in zip(found.items(), each_copula(fit)):
        values |= {key: settings.get(key) for key in SETTINGS_SHOWN} | {
            "effects": effects.get(name),
            "excluded": dict(enumerate(excluded_of(settings), start=1)),
            "warnings": [message for _, message in doubts(one)],
            "format_version": int(fit.attrs["format_version"]),
        }
    return found


def of_leaks(result: xr.Dataset) -> dict[str, Any]:
    """By family and covariate."""

    def tried(one: xr.Dataset) -> dict[str, Any]:
        return variables(one.drop_dims("t").isel(leak=one["tau"].notnull().values), "leak")

    return {
        one["copula"].item(): {x: tried(one.sel(covariate=x)) for x in one["covariate"].values}
        for one in each_copula(result)
    }
