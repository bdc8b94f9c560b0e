"""Reports of what was simulated: a sample, a Monte Carlo study, a sweep."""

import numpy as np
import pandas as pd
import xarray as xr

from crlib.reporting.ratios import counts
from crlib.reporting.tables import Report, Table, number, tidy
from crlib.results import settings_of


def of_sample(sample: xr.Dataset) -> Report:
    causes = sample["cause"].to_series()
    last = causes.groupby(sample["id"].values).last() if "id" in sample else causes
    sizes = counts({"rows": len(causes)}, np.bincount(last))
    return Report(f"A simulated sample. {sizes} Columns: {', '.join(map(str, sample))}.")


def study_runs(study: xr.Dataset) -> tuple[list[str], pd.DataFrame]:
    """The grid's keys, and a row for each replication. Those of an unfinished cell never `ran`."""
    keys = [str(x) for x in study["tau_estimate"].dims if x != "replication"]
    ends = {"tau_estimate_ci": study["tau_ci"]} if "tau_ci" in study else {}
    rows = tidy(study.assign(ends), "tau_estimate", "tau_true", "failed")
    ran = rows["tau_true"].notna() & rows["failed"].notna()
    # A sweep whose cells differ in copula is padded with the copulas that a cell does not have.
    grid = [rows[x] for x in keys if x != "copula"] or np.zeros(len(rows))
    return keys, rows.assign(ran=ran)[ran | ~ran.groupby(grid).transform("any")]


def of_study(study: xr.Dataset, digits: int) -> Report:
    """Every cell of a Monte Carlo study, or of a sweep of them."""
    keys, runs = study_runs(study)
    rows = []
    for _, cell in runs.groupby(keys or np.zeros(len(runs)), sort=False):
        labels, cell = {key: label(cell[key].iloc[0]) for key in keys}, cell[cell["ran"]]
        truth, solved = cell["tau_true"], cell["tau_estimate"].notna()
        errors = (cell["tau_estimate"] - truth)[solved]
        found = {"true tau": truth.max(), "bias": errors.mean(), "its se": errors.sem()}
        found["RMSE"] = (errors**2).mean() ** 0.5
        if "tau_estimate_lower" in cell and cell["tau_estimate_lower"].notna().any():
            low, high = cell["tau_estimate_lower"], cell["tau_estimate_upper"]
            found |= {"covers": truth.between(low, high).mean(), "width": (high - low).median()}
        sizes = {"runs": f"{len(cell):,}", "failed": f"{(~solved).sum():,}"}
        rows.append(labels | sizes | {name: number(x, digits) for name, x in found.items()})
    beneath = "A run has failed if it gave no tau; bias and RMSE are of the rest."
    if "covers" in (cells := pd.DataFrame(rows).fillna("-")):
        beneath += (
            " The share of all runs whose interval covers tau stands beside its median width."
        )
    verdict = f"Estimates of Kendall's tau in simulated samples. {_progress(study)}"
    return Report(verdict.strip(), [Table("", cells, beneath)])


def of_sweep(sweep: xr.Dataset) -> Report:
    """Every cell of a sweep of any notebook, with the variables that have one value in each."""
    grid = {f"{x}_grid" if f"{x}_grid" in sweep.coords else x for x in settings_of(sweep)["grid"]}
    single = [str(name) for name, x in sweep.items() if set(x.dims) <= grid]
    cells = tidy(sweep, *single).drop(columns="notebook", errors="ignore").map(label)
    others = ", ".join(str(name) for name in sweep if name not in single)
    beneath = f"With more than one value in a cell: {others}." * bool(others)
    return Report(f"A sweep. {_progress(sweep)}".strip(), [Table("", cells, beneath)])


def label(value: object) -> str:
    return f"{value:z.10g}" if isinstance(value, float) else str(value)


def _progress(sweep: xr.Dataset) -> str:
    done = sweep.get("cell_completed", sweep.get("completed"))
    return "" if done is None else f"Cells completed: {int(done.sum()):,} of {done.size:,}."
