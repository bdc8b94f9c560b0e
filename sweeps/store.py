"""Shrinks a finished sweep into the summary that `crlib.load_study` opens.

python sweeps/store.py results/NAME
"""

import sys
from pathlib import Path

import crlib
from crlib.studies import FOLDER


def store(folder: Path) -> None:
    results = crlib.load(folder / "results.nc")
    if not results["completed"].all():
        sys.exit(f"The sweep in {folder} is not finished. Run it again first.")
    # Curves over time are large, and no chapter reads them from a study.
    summary = results.drop_dims("t", errors="ignore")
    numbers = [name for name, x in summary.items() if x.dtype.kind in "biuf"]
    summary = summary[numbers].drop_vars(["completed", "seconds"], errors="ignore")
    summary = summary.astype("float32")
    if "case" in summary.dims:  # each case has one family, so that dimension is mostly empty
        families = summary["tau_true"].notnull().idxmax("copula")
        summary = summary.max("copula").assign_coords(family=families)
    summary.attrs = results.attrs
    packed = {name: {"zlib": True, "shuffle": True} for name in summary.data_vars}
    summary.to_netcdf(FOLDER / f"{folder.name}.nc", engine="h5netcdf", encoding=packed)


if __name__ == "__main__":
    store(Path(sys.argv[1]))
