"""`tau_sensitivity`: effects and latent curves along a range of assumed dependence."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from crlib.api.effects import effects_of
from crlib.api.fitting import sieve_request
from crlib.api.sieve_fit import Fitting, fitting
from crlib.checking import arguments
from crlib.checking.columns import Table
from crlib.copulas import Array, Family
from crlib.doubts import doubts
from crlib.results import settings_of, stamp

DEFAULT_TAUS = np.arange(-4, 9) / 10


def tau_sensitivity(table: Table, *, tau: ArrayLike | None = None, **options: Any) -> xr.Dataset:
    """How the effects and the latent curves depend on the dependence that is assumed.

    It needs no excluded covariate. At τ = 0 the effects are those on the cause-specific hazards,
    as in a Cox model. `summary` puts the result in words, and `plots.tau_sensitivity` draws it.

    Parameters
    ----------
    table, **options
        As in `fit`, with the sieve. The default `z1` and `z2` count only if no covariate is named.
    tau
        The values to assume. By default the tenths from −0.4 to 0.8 that every family reaches.

    Returns
    -------
    xarray.Dataset
        - `log_hazard_ratio` (copula, assumed_tau, risk, term), with its `_ci`, and `excluded`: as
          in `effects`.
        - `mean_survival` (copula, assumed_tau, risk, t), with its `_ci`, and `converged`: as in
          `fit`.
        - `tipping_tau` (copula, risk, term): where an effect's interval first holds zero, going
          either way from the τ nearest independence. It is interpolated, and NaN if that happens
          nowhere in the range.
    """
    request, options = sieve_request("tau_sensitivity", table, options | {"tau": 0.0})
    families, sample, level = request.families, request.sample, request.level
    if tau is None:
        low, high = zip(*(family.tau_search for family in families))
        tau = DEFAULT_TAUS[(max(low) <= DEFAULT_TAUS) & (min(high) >= DEFAULT_TAUS)]
    taus = arguments.assumed_taus(families, np.atleast_1d(np.array(tau, object)), sample)
    leak, nearest = arguments.leak(options.get("leak"), sample), taus[np.argmin(abs(taus))]
    with fitting(sample, level, **options) as work:
        parts = work.parts(families, leak, nearest, True)
        each = [[_at(work, family, x, leak) for x in taus] for family in families]
    along = xr.combine_nested(each, ["copula", "assumed_tau"]).transpose("copula", ...)
    base = request.answered(parts[0], parts[1], parts[2] | {"assumed_range": taus[[0, -1]]})
    effects = effects_of(base)
    result = along.assign(excluded=effects["excluded"]).assign_coords(
        {**effects.coords, "assumed_tau": taus, "t": base["t"].values}
    )
    result["converged"] = base["converged"]
    result["tipping_tau"] = xr.apply_ufunc(
        lambda ends: _tipping(taus, ends),
        result["log_hazard_ratio_ci"],
        input_core_dims=[["assumed_tau", "bound"]],
        vectorize=True,
    )
    warnings = [message for _, message in doubts(base.isel(copula=0))]
    inherited = {"warnings": warnings, "events": base["events"].values}
    return stamp(result, "tau sensitivity", settings_of(base) | inherited)


def _at(work: Fitting, family: Family, tau: float, leak: dict[str, float]) -> xr.Dataset:
    model, effects = work.latent(leak).fitted(work.sieve.assumed(family, tau))
    dims = ("risk", "term", "bound")
    return work.diagnostics.mean_survival(model).assign(
        log_hazard_ratio=(dims[:2], effects.values[0]),
        log_hazard_ratio_ci=(dims, effects.intervals(work.level)),
    )


def _tipping(taus: Array, ends: Array) -> float:
    """Follows the end that is nearer zero, so that a step across zero is noticed."""
    start = int(np.argmin(abs(taus)))
    margin = ends[:, 0] if ends[start].sum() > 0 else -ends[:, 1]
    if margin[start] <= 0:
        return taus[start]
    found = []
    for way in (slice(start, None), slice(start, None, -1)):
        if k := np.argmax(margin[way] <= 0):
            found.append(np.interp(0, margin[way][[k, k - 1]], taus[way][[k, k - 1]]))
    return min(found, key=abs, default=np.nan)
