"""Writes the format 2 fits here, and what their release gave for them and for the format 1 fits.

Run it only with crlib at commit 4d3caab: its files are the record that later code must match.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import crlib

HERE = Path(__file__).parent
ROWS = pd.read_csv(HERE / "rows.csv")
TIMES = [0, 0.01, 0.3, 1, 2.5, 40]


def table(n, **design):
    return crlib.simulate(n, tau=0.3, seed=1, censoring=0.1, **design).to_pandas()


def save(result, name):
    packed = {key: {"zlib": True} for key, x in result.items() if x.size > 1000}
    result.to_netcdf(HERE / f"{name}.nc", engine="h5netcdf", encoding=packed)


def format_2_fits():
    grouped = table(900, design="accelerated", cluster=5)
    grouped["age"] = 50 + 10 * grouped["x"]
    grouped["region"] = np.array(["north", "south", "west"])[grouped["cluster"] % 3]
    return {
        "2-free": crlib.fit(table(1000), copula=["clayton", "free", "frank"]),
        "2-risks": crlib.fit(
            table(1000, risks=3), excluded={1: "z1", 2: "z2", 3: "z3"}, copula=["gumbel", "free"]
        ),
        "2-clusters": crlib.fit(grouped, controls=["age", "region"], cluster="cluster"),
        "2-leak": crlib.fit(
            table(800, design="proportional", leak=0.2, rounding=12).eval("age = 50 + 10 * x"),
            controls="age",
            leak={"z2": 0.2},
            form="proportional",
        ),
    }


def main():
    for name, fit in format_2_fits().items():
        save(fit, f"fit-{name}")
        save(crlib.predict(fit, ROWS, TIMES), f"prediction-{name}")
    for path in HERE.glob("fit-*.nc"):
        name, fit = path.stem.removeprefix("fit-"), crlib.load(path)
        save(crlib.effects(fit), f"effects-{name}")
        save(crlib.contrast(fit, ROWS[:1], ROWS[1:], TIMES), f"contrast-{name}")
        (HERE / f"summary-{name}.txt").write_text(crlib.summary(fit) + "\n", encoding="utf-8")
    sensitivity = crlib.leak_sensitivity(table(800), leak=[-0.2, 0.2])
    save(sensitivity, "sensitivity-2")
    words = crlib.summary(sensitivity) + "\n"
    (HERE / "summary-sensitivity-2.txt").write_text(words, encoding="utf-8")


if __name__ == "__main__":
    main()
