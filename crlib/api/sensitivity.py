"""`leak_sensitivity`: how τ and the latent curves move if the exclusion is only nearly true."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from crlib.api.fitting import sieve_request
from crlib.api.sieve_fit import FIRST_STEPS, first_steps, labelled, stored_model
from crlib.checking import arguments
from crlib.checking.columns import Table
from crlib.copulas import Array, Family
from crlib.errors import ConvergenceWarning, DataError
from crlib.reporting.doubts import doubts
from crlib.results import BOUNDS, best_copula, in_tau, settings_of, stamp, text
from crlib.sample import Sample, scattered
from crlib.sieve.estimate import Sieve
from crlib.sieve.evidence import CURVE_ROWS, mean_survival
from crlib.threads import one_thread

#: The default grid has this many steps to each side, each about this share of the own effect.
STEPS, STEP = 4, 0.1
#: Independence is sought up to this many times the own effect.
FURTHEST = 2.0
MOST_LEAKS = 101
KEPT = ["tau", "tau_ci", "independence_p", "converged", "identified", "mean_survival"]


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
        `tau`, `independence_p`, `converged`, `identified` (copula, covariate, leak), with `tau_ci`
        and `mean_survival`. Estimates are NaN at leaks that are not on that covariate's grid.
        `tau_union` (copula, covariate, bound) spans all the intervals. `independence_leak`
        (copula, covariate) is the leak nearest zero at which independence is not rejected, or NaN
        if none was found up to twice the `own_effect` (covariate). `peterson_bounds` (risk, t,
        bound) hold the latent survival whatever the dependence is.
    """
    if options.get("tau") is not None:
        raise ValueError("leak_sensitivity estimates tau. To assume it, use tau_sensitivity.")
    request, options = sieve_request("leak_sensitivity", table, options)
    grids = _grids(request.sample, leak)
    with one_thread():
        sieve = first_steps(request.sample, **{name: options[name] for name in FIRST_STEPS})
        parts = labelled(sieve, request.families, request.level, options["basis"], {}, True)
    base = request.answered(*parts)
    if (best := best_copula(base)) is None:
        raise DataError("No family's fit converged without a leak, so there is nothing to vary.")
    settings, families = settings_of(base), {family.name: family for family in request.families}
    effects = {name: _own_effect(base.sel(copula=best), request.sample, name) for name in grids}

    @cache
    def refit(copula: str, name: str, value: float) -> xr.Dataset:
        if not value:
            return base.sel(copula=copula)
        with one_thread():
            found = _with_leak(
                sieve, families[copula], request.level, {name: value}, base["t"].values
            )
        return found.assign_coords(base[["t", "risk", "bound"]].coords).assign_coords(copula=copula)

    def along(copula: str, name: str) -> xr.Dataset:
        grid = _default_grid(effects[name]) if (given := grids[name]) is None else given
        fits = [refit(copula, name, value) for value in grid]
        kept = [one[[variable for variable in KEPT if variable in one]] for one in fits]
        part = xr.concat(kept, "leak", data_vars="all").assign_coords(leak=grid)
        ends = part["tau_ci"].where(part["converged"]).values
        part["tau_union"] = "bound", [ends[:, 0].min(), ends[:, 1].max()]
        part["independence_leak"] = _tipping(partial(refit, copula, name), grid, effects[name])
        if failed := int((~part["converged"]).sum()):
            message = f"{copula}: {failed} fits with a leak of {name} did not converge, so the "
            warnings.warn(f"{message}union is NaN. Try smaller leaks.", ConvergenceWarning, 4)
        return part

    def joined(parts: list[xr.Dataset], dimension: str) -> xr.Dataset:
        return xr.concat(parts, dimension, join="outer", fill_value=absent, coords="minimal")

    absent, names = {"converged": False, "identified": False}, list(base["copula"].values)
    by_family = [joined([along(copula, name) for name in grids], "covariate") for copula in names]
    result = joined([part.drop_vars("copula") for part in by_family], "copula").assign(
        own_effect=("covariate", list(effects.values())),
        aic=("copula", base["aic"].where(base["converged"]).values),
        peterson_bounds=peterson_bounds(base),
    )
    result = result.assign_coords(copula=text(names), covariate=text(grids))
    found = {"warnings": [message for _, message in doubts(base.sel(copula=best))]}
    return stamp(result.drop_attrs(), "leak sensitivity", settings | found)


def _with_leak(
    sieve: Sieve, family: Family, level: float, leak: dict[str, float], t: Array
) -> xr.Dataset:
    """The variables `KEPT`. They need no further pass over the rows."""
    found = sieve.estimate(family, level, leak)
    values, model = found.values, sieve.latent.point(family, found.in_groups()[0], found.leaks)
    taus = in_tau(family, values["theta"], values["theta_se"], values["theta_ci"])
    return xr.Dataset(
        {name: values[name] for name in KEPT if name in values}
        | {"tau": taus["tau"], "tau_ci": ("bound", taus["tau_ci"])}
        | {"mean_survival": (("risk", "t"), mean_survival(sieve.observed, model, t, level)[0])}
    )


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


def _own_effect(fit: xr.Dataset, sample: Sample, name: str) -> float:
    """The typical change in its own risk's log cumulative hazard, per unit, at the median time.

    A root mean square, so that a covariate whose effect is not monotone still has a scale.
    """
    rows, risk = sample.episodes.thinned(CURVE_ROWS), sample.risk_of[name] - 1
    model = stored_model(fit)
    z, t = rows.covariates[name], fit["t"].values[[fit.sizes["t"] // 2]]
    step = z[np.argsort(scattered(len(z)))] - z
    before, after = (
        np.log(model.at(rows.covariates | {name: values}).hazards(t)[risk, :, 0])
        for values in (z, z + step)
    )
    size = np.sqrt(rows.counts @ (after - before) ** 2 / max(rows.counts @ step**2, 1e-300))
    return float(np.copysign(size, rows.counts @ ((after - before) * step)))


def _default_grid(effect: float) -> Array:
    step = float(f"{STEP * abs(effect):.2g}")
    return np.unique([float(f"{k * step:.4g}") for k in range(-STEPS, STEPS + 1)])


def _tipping(refit: Callable[[float], xr.Dataset], grid: Array, effect: float) -> float:
    """The leak nearest zero at which the test of independence stops rejecting."""
    base = refit(0.0)

    def root(p: float) -> float:
        return np.sqrt(-2 * np.log(max(p, 1e-300)))

    def excess(value: float) -> float:
        """Signed, so that a step across the whole zone of no rejection is noticed."""
        one = refit(float(value))
        if not one["converged"]:
            return np.nan
        side = np.sign(float(one["tau"] * base["tau"]))
        return side * root(float(one["independence_p"])) - root(1 - base.attrs["level"])

    if not excess(0) > 0:
        return 0.0 if base["converged"] else np.nan
    found = []
    for side in (-1, 1):
        tried = [0.0, *grid[side * grid > 0][::side]]
        further = side * abs(effect) * np.arange(0.25, FURTHEST + 0.1, 0.25)
        last = 0.0
        for value in [*tried[1:], *further[abs(further) > abs(tried[-1])]]:
            receding = value not in tried and excess(last) > excess(0)
            if receding or np.isnan(excess(value)):
                break
            if excess(value) <= 0:
                found.append(brentq(lambda x: np.nan_to_num(excess(x)), last, value, rtol=0.01))
                break
            last = value
    return min(found, key=abs, default=np.nan)
