"""The pieces of work that `run.py` compares. Each function prepares, and returns what is timed."""

import subprocess
import tempfile

import numpy as np
import pandas as pd

import crlib

ROWS = 100_000
TIMES = np.linspace(0.007, 3.5, 500)
PAPER = {"bandwidth": 0.3, "trim": (1.3, 2.5), "progress": False}
CELLS = 20
R_SCRIPT = (
    "library(survival); d <- read.csv(file('stdin')); "
    "both <- function() for (j in 1:2) coxph(Surv(time, cause == j) ~ ., d); "
    "both(); cat(system.time(both())[['elapsed']])"
)


def sample(n=ROWS, design="paper"):
    return crlib.simulate(n, seed=1, design=design).to_pandas()


def kernel_curves():
    data = sample()
    return lambda: crlib.kernel_survival(data, t=TIMES, at=(0, 0), bandwidth=0.3)


def kernel_reg():
    from statsmodels.nonparametric.kernel_regression import KernelReg

    data = sample()
    time, z = data["time"].values, data[["z1", "z2"]].values
    return lambda: [
        KernelReg(1.0 * (time > t), z, "cc", "lc", [0.3, 0.3]).fit([[0, 0]]) for t in TIMES
    ]


def paper_study():
    return lambda: crlib.monte_carlo(ROWS, 500, workers=2, **PAPER)


def random_numbers():
    rng = np.random.default_rng(0)

    def draw():
        for _ in range(500):
            rng.random(2 * ROWS), rng.standard_normal(2 * ROWS)

    return draw


def fit(n=ROWS, design="paper", **options):
    data = sample(n, design)
    controls = [name for name in data if name.startswith("x")]
    return lambda: crlib.fit(data, controls=controls, **options)


def leaks():
    data = sample()
    return lambda: crlib.leak_sensitivity(data)


def person_periods(cut):
    """Spells in whole periods, ten on average: as one row for each period, or uncut."""
    data = sample()
    data["time"] = np.ceil(9.5 * data["time"] / data["time"].mean())
    if not cut:
        return lambda: crlib.fit(data)
    rows = data.loc[data.index.repeat(data["time"])].rename_axis("id").reset_index()
    period = rows.groupby("id").cumcount() + 1.0
    rows = rows.assign(
        entry=period - 1, time=period, cause=rows["cause"] * (period == rows["time"])
    )
    return lambda: crlib.fit(rows, id="id", entry="entry")


def assumed(count):
    data, roles = sample(), {"z1": None, "z2": None, "controls": ["z1", "z2"]}
    if count == 1:
        return lambda: crlib.fit(data, tau=0.3, **roles)
    return lambda: crlib.tau_sensitivity(data, tau=np.arange(count) / 12, **roles)


def designed_fit(roles, **design):
    data = crlib.simulate(ROWS, seed=1, **design).to_pandas()
    return lambda: crlib.fit(data, **roles)


def read_csv(reader):
    folder = tempfile.TemporaryDirectory()
    sample(1_000_000).to_csv(f"{folder.name}/data.csv", index=False)
    read = {"crlib": crlib.read_table, "pandas": pd.read_csv}[reader]
    return lambda: read(f"{folder.name}/data.csv")


def r_cox(design="paper"):
    """Returns R's own timing."""
    csv = sample(ROWS, design).to_csv(index=False).encode()
    return lambda: float(subprocess.check_output(["Rscript", "-e", R_SCRIPT], input=csv))


def sweep(replications):
    def run():
        plan = {"grid": {"seed": list(range(CELLS))}}
        plan["fixed"] = {"method": "pooled", "replications": replications}
        with tempfile.TemporaryDirectory() as folder:
            crlib.sweep(plan, folder, workers=2, progress=False)

    return run


def cell(replications, seed=0):
    options = {"method": "pooled", "seed": seed, "workers": 1, "progress": False}
    return lambda: crlib.monte_carlo(replications=replications, **options)


def direct_calls(replications):
    from joblib import Parallel, delayed

    return lambda: Parallel(2)(delayed(cell(replications, seed))() for seed in range(CELLS))
