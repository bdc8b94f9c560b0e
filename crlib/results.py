"""How results are labelled, stamped, saved and opened."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from crlib import __version__
from crlib.copulas import Array, Family
from crlib.errors import DataError, check_choice
from crlib.files import check_netcdf_name, write_atomically

#: Raise this when a stored variable or attribute changes meaning, and migrate in `load`.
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
    """For each risk, the covariates that move it alone. Format 1 has only z1 and z2."""
    names = settings["columns"]
    return names.get("excluded") or [[names[z]] if names[z] else [] for z in ("z1", "z2")]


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


def save(result: xr.Dataset, path: str | Path) -> None:
    """Like `result.to_netcdf(path)`, but an interrupted write leaves any earlier file whole."""
    check_netcdf_name(path)
    # A loaded string remembers its width, which would cut short a longer one joined to it.
    result = result.drop_encoding()
    checksums = {
        name: {"fletcher32": True}
        for name, x in result.variables.items()
        if x.ndim and x.size and x.dtype.kind in "fiu"
    }
    write_atomically(path, lambda x: result.to_netcdf(x, engine="h5netcdf", encoding=checksums))


def migrated(result: xr.Dataset, name: str) -> xr.Dataset:
    """In today's format."""
    version = result.attrs.get("format_version")
    if version is None:
        raise DataError(f"{name} is not a crlib result: it has no format version.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, and this crlib reads up to {FORMAT_VERSION}. "
            "Upgrade crlib."
        )
    return result


def load(path: str | Path) -> xr.Dataset:
    """Open a saved fit, simulation or sweep, checking its format version."""
    try:
        result = xr.load_dataset(Path(path).expanduser()).drop_encoding()
    except (FileNotFoundError, PermissionError):
        raise
    except (ValueError, OSError, KeyError, RuntimeError):
        raise DataError(
            f"{path} is damaged, or is not a netCDF file. Restore it, or compute the result again."
        ) from None
    return migrated(result, str(path))


def opened(result: xr.Dataset | str | Path) -> xr.Dataset:
    """A result, or the one saved at a path, in today's format."""
    return (
        migrated(result, "The first argument") if isinstance(result, xr.Dataset) else load(result)
    )
