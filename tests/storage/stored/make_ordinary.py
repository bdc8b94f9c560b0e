"""Writes what their release gave for the fits of formats 1 and 2, at rows like their data's.

Run it only with crlib at commit 4d3caab. Each file also holds its rows, and the times span the
failures. `rows.csv`, which `make.py` uses, is mostly far outside the data.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import crlib

HERE = Path(__file__).parent
ROWS, TIMES = 40, 14


def rows_for(settings, rng):
    """A number's range is about six standard deviations."""
    found = {}
    for name, (low, high) in settings["ranges"].items():
        if name in settings["levels"]:
            found[name] = rng.choice(settings["levels"][name], ROWS)
        elif name != "time":
            found[name] = rng.normal((low + high) / 2, (high - low) / 6, ROWS).clip(low, high)
    return pd.DataFrame(found)


def main():
    for path in HERE.glob("fit-[12]*.nc"):
        fit = crlib.load(path)
        settings = json.loads(fit.attrs["settings"])
        rows = rows_for(settings, np.random.default_rng(0))
        t = np.geomspace(fit["t"].values[0], settings["ranges"]["time"][1], TIMES)
        found = crlib.predict(fit, rows, t)[["survival", "survival_ci", "incidence"]]
        found = found.astype("float32").assign({k: ("obs", x.tolist()) for k, x in rows.items()})
        found.to_netcdf(HERE / path.name.replace("fit", "ordinary"), engine="h5netcdf")


if __name__ == "__main__":
    main()
