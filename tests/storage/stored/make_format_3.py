"""Writes the format 3 results here, and what their release gave for the fits.

It runs only with crlib at commit 960d86e: its files are the record that later code must match.
A contrast is from the first six rows or paths to the last six.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import crlib

HERE = Path(__file__).parent
TIMES = [0, 0.01, 0.1, 0.3, 0.6, 1, 1.5, 2.5, 5, 1000]
REFERENCES = {"by": {"group": "b"}, "assumed": {"region": "south"}}


def table(n, seed=1, **design):
    # Strong covariates, so that so few rows identify τ.
    design = {"beta": 2, "tau": 0.3, "censoring": 0.1} | design
    return crlib.simulate(n, seed=seed, **design).to_pandas()


def save(result, name):
    packed = {key: {"zlib": True} for key, x in result.items() if x.size > 1000}
    result.to_netcdf(HERE / f"{name}.nc", engine="h5netcdf", encoding=packed)


def with_text(n, seed=1):
    data = table(n, seed, design="proportional", beta=1)
    region = np.array(["north", "south", "west"])[np.digitize(data["z2"], [-0.4, 0.4])]
    return data.assign(age=50 + 10 * data["x"], region=region).drop(columns=["x", "z2"])


#: For each fit, its table as a function of n and the seed, and its options.
CASES = {
    "free": (
        lambda n, seed=7: table(n, seed, copula="gumbel", tau=0.5, censoring=0),
        {"copula": ["free", "clayton"]},
    ),
    "episodes": (
        lambda *size: table(*size, design="reform"),
        {"id": "id", "entry": "entry", "z2": None, "controls": "x"},
    ),
    "by": (lambda *size: table(*size, design="two groups"), {"by": "group"}),
    "assumed": (
        with_text,
        {
            "tau": 0.3,
            "z1": None,
            "z2": None,
            "controls": ["z1", "age", "region"],
            "form": "proportional",
        },
    ),
    "risks": (
        lambda *size: table(*size, risks=3, beta=(2, 2, 0)),
        {"excluded": {1: "z1", 2: "z2", 3: None}},
    ),
    "leak": (lambda *size: table(*size, leak=0.2), {"leak": {"z2": 0.2}}),
}


def record(name, draw, options):
    save(crlib.fit(draw(800), **options), f"fit-3-{name}")
    unwanted = ["cause"] if "id" in options else ["cause", "time"]
    draw(12, 2).drop(columns=unwanted).round(4).to_csv(HERE / f"rows-3-{name}.csv", index=False)
    fit, rows = crlib.load(HERE / f"fit-3-{name}.nc"), pd.read_csv(HERE / f"rows-3-{name}.csv")
    first = rows.get("id", rows.index) < 6
    save(crlib.predict(fit, rows, TIMES), f"prediction-3-{name}")
    save(crlib.contrast(fit, rows[first], rows[~first], TIMES), f"contrast-3-{name}")
    save(crlib.effects(fit), f"effects-3-{name}")
    if name in REFERENCES:
        save(crlib.effects(fit, reference=REFERENCES[name]), f"effects-3-{name}-reference")


def main():
    for name, case in CASES.items():
        record(name, *case)
    save(crlib.leak_sensitivity(table(800), leak=[-0.2, 0.2]), "sensitivity-3")
    assumed = CASES["assumed"][1] | {"tau": [0, 0.3, 0.6]}
    save(crlib.tau_sensitivity(with_text(800), **assumed), "tau-sensitivity-3")
    save(crlib.fit(table(3000), method="kernel", bootstrap=20), "kernel-3")
    with TemporaryDirectory() as out:
        crlib.sweep(HERE / "sweep-3.yml", out, workers=1, progress=False)
        (HERE / "sweep-3.nc").write_bytes((Path(out) / "results.nc").read_bytes())


if __name__ == "__main__":
    main()
