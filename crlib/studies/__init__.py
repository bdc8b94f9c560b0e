"""Compact summaries of the sweeps that take too long for the book's build."""

from pathlib import Path

import xarray as xr

from crlib.errors import check_choice
from crlib.storage import load

FOLDER = Path(__file__).parent


def load_study(name: str) -> xr.Dataset:
    """A sweep that the book quotes: every replication's estimates, without curves over time.

    Its `name` is that of its file in ``sweeps/``: "accuracy", "assumptions", "bandwidth",
    "coverage", "families" or "variations". The variables are those of `monte_carlo`. A study with
    cases has no dimension `copula`; its coordinate `family` names each case's.
    """
    check_choice("study", name, sorted(path.stem for path in FOLDER.glob("*.nc")))
    return load(FOLDER / f"{name}.nc")
