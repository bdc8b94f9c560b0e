"""How results are labelled and stamped."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from crlib import __version__
from crlib.copulas import Array, Family
from crlib.errors import check_choice

#: Raise this when a stored variable or attribute changes meaning, and migrate in `storage`.
FORMAT_VERSION = 4
BOUNDS = ("lower", "upper")


def text(values: Iterable[str]) -> Array:
    """Strings of no fixed width, which netCDF cannot cut short after a merge."""
    return np.array(list(values), dtype=object)


def to_json(value: Any) -> str:
    return json.dumps(value, default=lambda x: x.tolist(), sort_keys=True)


def stamp(result: xr.Dataset, kind: str, settings: dict[str, Any]) -> xr.Dataset:
    """Attach the settings, all as JSON and the plain ones also singly, and the versions."""
    plain = {
        name: value
        for name, value in settings.items()
        if type(value) in (str, float) or (type(value) is int and abs(value) < 2**63)
    }
    return result.assign_attrs(
        plain,
        kind=kind,
        settings=to_json(settings),
        format_version=FORMAT_VERSION,
        crlib_version=__version__,
    )


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["settings"])


def assumed_tau(fit: xr.Dataset) -> float | None:
    return settings_of(fit).get("assumed_tau")


def excluded_of(settings: dict[str, Any]) -> list[list[str]]:
    """For each risk, the covariates that move it alone."""
    return settings["columns"]["excluded"]


def risk_name(settings: dict[str, Any], risk: int) -> str:
    """A risk's number, with its meaning if `prepare` recorded one."""
    meaning = settings.get("causes", {}).get(str(risk), str(risk))
    return str(risk) if meaning == str(risk) else f"{risk}: {meaning[:40]}"


def each_copula(fit: xr.Dataset) -> list[xr.Dataset]:
    """One slice for each family, also of a fit from which one family was selected."""
    if "copula" not in fit.dims:
        return [fit]
    return [fit.isel(copula=i) for i in range(fit.sizes["copula"])]


def one_copula(result: xr.Dataset, copula: str | None = None) -> xr.Dataset:
    """One copula's part of a result: the one named, or else the free one, or else the first."""
    if "copula" not in result.dims:
        return result
    names = list(result["copula"].values)
    if copula is not None:
        check_choice("copula", copula, names)
    return result.sel(copula=copula or ("free" if "free" in names else names[0]))


def tau_or_nan(family: Family, theta: float) -> float:
    """An unclipped kernel estimate can lie where the family has no τ."""
    return family.tau(theta) if family.contains(theta) else np.nan


def tau_interval(family: Family, theta_ci: Array) -> Array:
    """The range of τ over the part of the interval that lies inside the family's range."""
    low, high = family.theta_range
    if not (theta_ci[1] >= low and theta_ci[0] < high):
        return np.full(2, np.nan)
    ends = family.tau_range
    return np.array(
        [ends[0] if x <= low else ends[1] if x >= high else family.tau(x) for x in theta_ci]
    )
