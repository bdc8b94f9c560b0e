"""The kernel estimates of π and its derivatives, and the settings that kernel methods share."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from crlib.checking import arguments
from crlib.checking.columns import Table
from crlib.checking.roles import Names, Roles
from crlib.checking.table import check_table
from crlib.copulas import Array
from crlib.errors import DataError, check_choice
from crlib.kernel.window import CURVES, KERNELS, CurveEstimator, Smoother, default_bandwidth
from crlib.results import stamp
from crlib.sample import Sample


def smoother_of(sample: Sample, at: Any, bandwidth: Any, kernel: str) -> Smoother:
    """With the defaults filled in."""
    check_choice("kernel", kernel, KERNELS)
    for name in sample.levels:
        raise DataError(
            f"Column {name!r} is categorical, and kernels need continuous covariates. "
            "Use method='sieve', or analyse each level apart."
        )
    covariates = list(sample.covariates.values())
    at = [z.mean() for z in covariates] if at is None else at
    bandwidth = default_bandwidth(covariates, kernel) if bandwidth is None else bandwidth
    size = len(covariates)
    point = arguments.vector("at", at, size)
    return Smoother(
        sample, point, arguments.vector("bandwidth", bandwidth, size, arguments.Positive), kernel
    )


def grid(sample: Sample, t: ArrayLike | None) -> Array:
    if t is None:
        return arguments.even_grid(np.quantile(sample.time, 0.99) or sample.time.max())
    return arguments.times(t, sample.unit)


def check_kernel_roles(roles: Roles) -> None:
    if not all(roles.own[:2]):
        raise ValueError("Kernel methods need both z1 and z2. With one, use method='sieve'.")
    if list(map(len, roles.own)) != [1, 1]:
        raise ValueError("Only method='sieve' handles more risks or more excluded covariates.")
    if roles.entry or roles.weights or roles.sampling_weights or roles.cluster:
        raise ValueError("Only method='sieve' handles delayed entry, weights and clusters.")
    if roles.id or roles.by:
        raise ValueError("Only method='sieve' handles episodes, and a tau for each group.")


def kernel_survival(
    table: Table,
    t: ArrayLike | None = None,
    at: ArrayLike | None = None,
    bandwidth: ArrayLike | None = None,
    *,
    kernel: str = "epanechnikov",
    time: str = "time",
    cause: str | None = "cause",
    z1: str = "z1",
    z2: str = "z2",
    controls: Names = None,
) -> xr.Dataset:
    """Kernel estimates of overall survival π(t; z) and its derivatives in z1 and z2.

    Parameters
    ----------
    table, time, z1, z2, controls
        As in `fit`. All covariates must be continuous.
    t
        Times, in any order. By default 500 even steps up to the 99% quantile of the durations.
    at
        The point (z1, z2, then any controls), by default the sample mean. A list of points adds
        the dimension `point`.
    bandwidth
        The window's half-width in the covariates' units: one number, or one for each. By default
        a multiple of each covariate's spread that shrinks as n^(−1/(d+8)).
    kernel
        "epanechnikov", or the smoother "biweight" or "triweight".
    cause
        Only used to tell censored rows (0) from failures. Pass None if no row is censored.

    Returns
    -------
    xarray.Dataset
        - `pi` (t): the chance of having failed from no cause by t.
        - `pi_z1`, `pi_z2`, `pi_z1z2` (t): its derivatives in z1, in z2, and in both.
        - `effective_size`: the number of equally weighted rows that the window is worth.
    """
    roles = Roles.of(z1, z2, controls=controls, time=time, cause=cause)
    check_kernel_roles(roles)
    sample = check_table(table, roles)
    t, several = grid(sample, t), at is not None and np.ndim(at) == 2
    points: list[Any] = list(np.asarray(at)) if several else [at]
    results = []
    for point in points:
        estimator = CurveEstimator(smoother := smoother_of(sample, point, bandwidth, kernel), t)
        curves = {k: ("t", v) for k, v in zip(CURVES, estimator())}
        results.append(xr.Dataset({**curves, "effective_size": estimator.effective_size}, {"t": t}))
    settings = smoother.settings | ({"at": np.asarray(at)} if several else {})
    return stamp(xr.concat(results, "point") if several else results[0], "kernel curves", settings)
