"""`leak_sensitivity`: how τ and the latent curves move if the exclusion is only nearly true."""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtri

from crlib.api.fitting import sieve_request
from crlib.api.sieve_fit import Fitting, fitting
from crlib.checking import arguments
from crlib.checking.columns import Table
from crlib.copulas import Array, Family
from crlib.doubts import doubts
from crlib.results import BOUNDS, one_copula, settings_of, stamp, text
from crlib.sample import Sample, scattered
from crlib.sieve.curves import Hazards, Subjects
from crlib.sieve.dependence import Dependence
from crlib.storage.models import models_of

#: The default grid has this many steps to each side, each about this share of the own effect.
STEPS, STEP = 4, 0.1
#: Independence is sought up to this many times the own effect.
FURTHEST = 2.0
MOST_LEAKS = 101
KEPT = ["tau", "tau_ci", "independence_p", "converged", "identified"]


def leak_sensitivity(
    table: Table, *, leak: ArrayLike | Mapping[str, ArrayLike] | None = None, **options: Any
) -> xr.Dataset:
    """Refit with a range of direct effects of each excluded covariate on the other risks.

    One covariate leaks at a time. `summary` puts the result in a sentence, and
    `plots.leak_sensitivity` and `plots.bounds` draw it.

    Parameters
    ----------
    table, **options
        As in `fit`, with the sieve.
    leak
        The leaks to try, in the units of `fit`'s `leak`: one list, or a dict with a list for
        some of the excluded covariates. Zero is always tried. By default each covariate gets nine,
        up to about 0.4 times its effect on its own risk, with either sign.

    Returns
    -------
    xarray.Dataset
        - `tau`, `tau_ci`, `independence_p`, `identified`, `converged`, `mean_survival`: as in
          `fit`, for each `covariate` and `leak`. Estimates are NaN off that covariate's grid.
        - `tau_union` (copula, covariate, bound): the span of all the intervals.
        - `own_effect` (covariate): the typical change in its own risk's log cumulative hazard, per
          unit, at the median time. It gives the leaks a scale.
        - `independence_leak` (copula, covariate): the leak nearest zero at which independence is
          not rejected, or NaN if none was found up to twice the own effect.
        - `peterson_bounds` (risk, t, bound): they hold the latent survival whatever the dependence.
    """
    if options.get("tau") is not None:
        raise ValueError("leak_sensitivity estimates tau. To assume it, use tau_sensitivity.")
    request, options = sieve_request("leak_sensitivity", table, options)
    grids = _grids(request.sample, leak)
    absent = {"converged": False, "identified": False}
    with fitting(request.sample, request.level, **options) as work:
        base = request.answered(*work.parts(request.families, {}, None, True))
        effects = {name: _own_effect(work, one_copula(base), name) for name in grids}
        grids = {k: _default_grid(effects[k]) if x is None else x for k, x in grids.items()}
        each = [[_along(work, x, k, grids[k], effects[k]) for k in grids] for x in request.families]
    result = xr.combine_nested(each, ["copula", "covariate"], join="outer", fill_value=absent)
    result = result.transpose("copula", "covariate", "leak", ...).assign(
        own_effect=("covariate", list(effects.values())), peterson_bounds=peterson_bounds(base)
    )
    result = result.assign_coords(copula=base["copula"], covariate=text(grids))
    found = {"warnings": [message for _, message in doubts(one_copula(base))]}
    return stamp(result.drop_attrs(), "leak sensitivity", settings_of(base) | found)


def _along(work: Fitting, family: Family, name: str, grid: Any, effect: float) -> xr.Dataset:
    @cache
    def dependence(leak: float) -> Dependence:
        return Dependence.of(work.sieve, family, work.level, {name: leak})

    def at(leak: float) -> xr.Dataset:
        found = dependence(leak)
        model = work.latent({name: leak}).fitted(found.copulas[:1])[0]
        mean = work.diagnostics.mean_survival(model)["mean_survival"]
        return work.estimated(found)[KEPT].assign(mean_survival=mean)

    part = xr.concat(list(map(at, grid)), "leak").assign_coords(leak=grid)
    ends = part["tau_ci"].values
    tipping = _tipping(dependence, grid, effect, work.level)
    return part.assign(tau_union=("bound", [ends.min(), ends.max()]), independence_leak=tipping)


def peterson_bounds(fit: xr.Dataset) -> xr.DataArray:
    """π(t) ≤ S_j(t) ≤ 1 − F_j(t), from the Aalen–Johansen estimates of the incidences F_j."""
    upper = 1 - fit["aalen_johansen"]
    lower = (1 - fit["aalen_johansen"].sum("risk")).clip(min=0).broadcast_like(upper)
    both = xr.concat([lower, upper], "bound").assign_coords(bound=text(BOUNDS))
    return both.transpose("risk", "t", "bound")


def _grids(sample: Sample, leak: Any) -> dict[str, Array | None]:
    """Each covariate's leaks; None for the default."""
    if not isinstance(leak, Mapping):
        excluded = list(sample.risk_of)
        # If all are categorical, the check below explains why that cannot work.
        leak = dict.fromkeys([x for x in excluded if x not in sample.levels] or excluded, leak)
    if not leak:
        raise ValueError("leak must name at least one excluded covariate.")
    grids: dict[str, Array | None] = {}
    for name, values in zip(map(str, leak), leak.values()):
        values = None if values is None else np.ravel(np.array(values, dtype=object))
        if values is not None and len(values) > MOST_LEAKS:
            raise ValueError(f"At most {MOST_LEAKS} leaks can be tried for {name!r}.")
        tried = [0] if values is None else [0, *values]
        checked = [arguments.leak({name: value}, sample)[name] for value in tried]
        grids[name] = None if values is None else np.unique(checked)
    return grids


def _own_effect(work: Fitting, fit: xr.Dataset, name: str) -> float:
    """The typical change in its own risk's log cumulative hazard, per unit, at the median time.

    A root mean square, so that a covariate whose effect is not monotone still has a scale.
    """
    rows, model = work.diagnostics.rows.episodes, models_of(fit)[0]
    z, t = rows.covariates[name], work.diagnostics.ends[[fit.sizes["t"] // 2]]
    step, risk = z[np.argsort(scattered(len(z)))] - z, rows.risk_of[name] - 1
    each = (Subjects(rows.covariates | {name: x}, None, np.inf + z) for x in (z, z + step))
    before, after = (np.log(Hazards(model, x, t).cumulative[0, risk, :, 0]) for x in each)
    size = np.sqrt(rows.counts @ (after - before) ** 2 / max(rows.counts @ step**2, 1e-300))
    return float(np.copysign(size, rows.counts @ ((after - before) * step)))


def _default_grid(effect: float) -> Array:
    step = float(f"{STEP * abs(effect):.2g}")
    return np.unique([float(f"{k * step:.4g}") for k in range(-STEPS, STEPS + 1)])


def _tipping(
    refit: Callable[[float], Dependence], grid: Array, effect: float, level: float
) -> float:
    """The leak nearest zero at which the test of independence stops rejecting."""

    def excess(leak: float) -> float:
        """Signed, so that a step across the whole zone of no rejection is noticed."""
        one, base = (refit(float(x)).common.solution for x in (leak, 0))
        z = -ndtri(max(one.independence_p, 1e-300) / 2)
        return np.sign(one.estimate.tau * base.estimate.tau) * z - ndtri((1 + level) / 2)

    if excess(0) <= 0:
        return 0.0
    found = []
    for side in (-1, 1):
        tried = [0.0, *grid[side * grid > 0][::side]]
        further = side * abs(effect) * np.arange(0.25, FURTHEST + 0.1, 0.25)
        for last, leak in pairwise([*tried, *further[abs(further) > abs(tried[-1])]]):
            if leak not in tried and excess(last) > excess(0):  # it recedes
                break
            if excess(leak) <= 0:
                found.append(brentq(excess, last, leak, rtol=0.01))
                break
    return min(found, key=abs, default=np.nan)
