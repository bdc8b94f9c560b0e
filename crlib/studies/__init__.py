"""Compact summaries of the sweeps that take too long for the book's build."""

from pathlib import Path

import xarray as xr

from crlib.errors import check_choice
from crlib.storage import load

FOLDER = Path(__file__).parent


def load_study(name: str) -> xr.Dataset:
    """The stored result of ``sweeps/NAME.yml``: every replication's estimates, without curves."""
    check_choice("study", name, sorted(path.stem for path in FOLDER.glob("*.nc")))
    return load(FOLDER / f"{name}.nc")
