"""`fit`: one entry to the three estimators."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from crlib.api import arguments
from crlib.api.doubts import doubts
from crlib.api.kernel_fit import Parts, fit_kernel, fit_pooled
from crlib.api.results import BOUNDS, in_tau, stamp, text
from crlib.api.sieve_fit import fit_sieve
from crlib.api.smoothing import check_both
from crlib.api.table import Names, Table, as_names, check_table
from crlib.errors import check_choice
from crlib.sieve.estimate import one_thread

ESTIMATORS: dict[str, Callable[..., Parts]] = {
    "sieve": fit_sieve,
    "kernel": fit_kernel,
    "pooled": fit_pooled,
}


def fit(
    table: Table,
    *,
    time: str = "time",
    cause: str | None = "cause",
    z1: str | None = "z1",
    z2: str | None = "z2",
    controls: Names = None,
    categorical: Names = None,
    entry: str | None = None,
    weights: str | None = None,
    copula: str | Sequence[str] = "clayton",
    method: str = "sieve",
    level: float = 0.95,
    **options: Any,
) -> xr.Dataset:
    """Estimate the dependence between two competing risks.

    Parameters
    ----------
    table
        A pandas DataFrame, an xarray Dataset or a dict of columns.
    time, cause
        The duration, and its cause: 0 for censored, 1 or 2. Kernel methods take `cause=None`
        when no row is censored.
    z1, z2
        The covariate that moves only risk 1, and the one that moves only risk 2. For the sieve
        either may be None, and each may be continuous, discrete or categorical.
    controls
        Covariates that may move both risks. Text columns are categorical.
    categorical
        Numeric columns to be read as categories.
    entry, weights
        Sieve only: the time of delayed entry, and frequency weights.
    copula
        A family or a list of them: "clayton", "gumbel", "frank", "joe", "amh". The sieve also
        takes "free", a generator of no family, which has a `tau` and no `theta`.
    method
        "sieve", the paper's "kernel", or "pooled".
    level
        The confidence level of intervals.
    **options
        For the sieve: ``basis``, the (time, covariate) sizes, or a pair for each risk, instead of
        penalised splines; ``form``, how controls act: in any "smooth" way, or as "proportional"
        hazards; ``leak``, such as ``{"z2": 0.2}``, an assumed direct effect of an excluded
        covariate on the other risk's log cumulative hazard, per unit; ``ties``, how times were
        rounded: "auto", "exact", "up", "nearest", "down" or "periods"; ``diagnostics=False`` skips
        the tests of the exclusion and of the family, the refits on other margins and the summary
        curves; ``progress``, a bar that is on from 500,000 rows.

        For both kernel methods: ``bandwidth`` and ``kernel`` as in `kernel_survival`;
        ``bootstrap``, the number of draws (200), and their ``seed`` (0).

        For "kernel" also: ``at`` and ``t`` as in `kernel_survival`; ``average``, over the "grid"
        or the "observed" failure times; ``trim``, two times, None, "bootstrap", or "auto" for the
        times at which estimated survival is between 0.5 and 0.05.

    Returns
    -------
    xarray.Dataset
        `theta`, `theta_se`, `tau`, `identified`, `converged` (copula); `theta_ci`, `tau_ci`
        (copula, bound); and more that depends on the method. `summary` puts it in words.
    """
    check_choice("method", method, ESTIMATORS)
    estimator, families = ESTIMATORS[method], arguments.families(copula)
    arguments.check_known(f"fit with method={method!r}", options, estimator.__kwdefaults__ or {})
    level = arguments.number("level", level, 0.5 - 1e-9, 1)
    if method != "sieve":
        arguments.check_parametric(families, f"method={method!r}")
        check_both(z1, z2)
        if entry is not None or weights is not None:
            raise ValueError("Only method='sieve' handles delayed entry and weights.")
    elif z1 is None and z2 is None:
        raise ValueError("Give z1 or z2: without an excluded covariate theta is not identified.")
    sample = check_table(table, time, cause, z1, z2, controls, categorical, entry, weights).sorted()
    with one_thread():
        parts, shared, used = estimator(sample, families, level, **options)
    for family, part in zip(families, parts):
        found = in_tau(
            family, float(part["theta"]), float(part["theta_se"]), part["theta_ci"].values
        )
        part.update({name: (["bound"] * np.ndim(value), value) for name, value in found.items()})
        part["identified"] = (shared if "identified" in shared else part)["identified"]
    shared = shared.drop_vars("identified", errors="ignore")
    result = xr.concat(parts, "copula", join="outer").merge(shared)
    result = result.assign(events=("cause", sample.events().astype(float))).assign_coords(
        copula=text(family.name for family in families),
        bound=text(BOUNDS),
        risk=[1, 2],
        cause=[0, 1, 2],
    )
    if "margins" in result:
        result["margins"] = result["margins"].astype(object)
    roles = {"time": time, "cause": cause, "z1": z1, "z2": z2, "entry": entry, "weights": weights}
    observed = {name: [np.min(z), np.max(z)] for name, z in sample.covariates.items()}
    settings = {
        "method": method,
        "level": level,
        "rows": len(sample),
        "columns": roles | {"controls": as_names(controls)},
        "levels": sample.levels,
        "ranges": observed | {time: [0.0, sample.time[-1]]},
    }
    prepared = {k: v for k, v in getattr(table, "attrs", {}).items() if k in ("notes", "causes")}
    result = stamp(result, "fit", prepared | settings | used)
    for category, message in doubts(result):
        warnings.warn(message, category, stacklevel=2)
    return result
