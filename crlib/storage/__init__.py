"""Saves and opens results. Nothing outside this package tells one format from another."""

import re
from pathlib import Path
from typing import BinaryIO

import xarray as xr

from crlib.errors import DataError
from crlib.files import check_netcdf_name, write_atomically
from crlib.results import FORMAT_VERSION

#: The units in which netCDF counts dates.
DATES = re.compile(r"(day|hour|minute|\w*second)s? since \d{4}-\d")


def save(result: xr.Dataset, path: str | Path) -> None:
    """Write any `result` to `path` as netCDF. If that is interrupted, an earlier file is kept."""
    check_netcdf_name(path)
    # A loaded string remembers its width, which would cut short a longer one joined to it.
    result = result.drop_encoding()
    checksums = {
        name: {"fletcher32": True}
        for name, x in result.variables.items()
        if x.ndim and x.size and x.dtype.kind in "fiu"
    }
    # In memory first, because HDF5 crashes on a full disk.
    content = result.to_netcdf(engine="h5netcdf", encoding=checksums)
    write_atomically(path, lambda partial: partial.write_bytes(content))


def read_netcdf(source: Path | BinaryIO) -> xr.Dataset:
    """Units such as "days since randomisation" stay units, where xarray would seek a date."""
    raw = xr.load_dataset(source, decode_cf=False)
    units = {name: str(x.attrs.get("units")) for name, x in raw.variables.items()}
    dates = {name: bool(DATES.match(x)) for name, x in units.items() if "since" in x}
    return xr.decode_cf(raw, decode_times=dates).load().drop_encoding()  # type: ignore[arg-type]


def load(path: str | Path) -> xr.Dataset:
    """Open the fit, study or other result that any release saved at `path`, in today's format."""
    try:
        result = read_netcdf(Path(path).expanduser())
    except (FileNotFoundError, PermissionError):
        raise
    except (ValueError, OSError, KeyError, RuntimeError):
        raise DataError(
            f"{path} is damaged, or is not a netCDF file. Restore it, or compute the result again."
        ) from None
    return _current(result, str(path))


def opened(result: xr.Dataset | str | Path) -> xr.Dataset:
    """A result, or the one saved at a path, in today's format."""
    if isinstance(result, xr.Dataset):
        return _current(result, "The first argument")
    return load(result)


def _current(result: xr.Dataset, name: str) -> xr.Dataset:
    version = result.attrs.get("format_version")
    if version is None:
        raise DataError(f"{name} is not a crlib result: it has no format version.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, and this crlib reads up to {FORMAT_VERSION}. "
            "Upgrade crlib."
        )
    if version == FORMAT_VERSION:
        return result
    from crlib.storage.migration import migrated  # it needs the whole estimator

    return migrated(result)
