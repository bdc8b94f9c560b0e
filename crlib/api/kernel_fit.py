"""`fit` with the paper's estimator or the pooled one."""

from typing import Any

import numpy as np
import xarray as xr

from crlib.api.smoothing import grid, smoother_of
from crlib.checking import arguments
from crlib.copulas import Array, Family
from crlib.kernel.plug_in import plug_in, resamples
from crlib.kernel.pooled import PooledCurves, searched
from crlib.kernel.trend import mid_ranks, trend_p_values
from crlib.kernel.window import CURVES
from crlib.results import tau_interval, tau_or_nan
from crlib.sample import RELEVANCE_LEVEL, Sample

#: One Dataset for each family, what the families share, and the settings that were used.
Parts = tuple[list[xr.Dataset], xr.Dataset, dict[str, Any]]


def _percentiles(draws: Array, level: float) -> Array:
    draws = draws[~np.isnan(draws)]
    if not draws.size:
        return np.full(2, np.nan)
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")


def _inference(family: Family, theta: float, draws: Array, level: float) -> xr.Dataset:
    """The standard error comes from the quartiles, because a ratio's draws have heavy tails."""
    interval = _percentiles(draws, level)
    return xr.Dataset(
        {
            "theta": theta,
            "theta_se": np.diff(_percentiles(draws, 0.5))[0] / 1.349,
            "theta_ci": ("bound", interval),
            "tau": tau_or_nan(family, theta),
            "tau_ci": ("bound", tau_interval(family, interval)),
            "converged": bool(np.isfinite(theta)),
            "failed_draws": int(np.isnan(draws).sum()),
        }
    )


def _relevance(sample: Sample, families: list[Family]) -> xr.Dataset:
    """The identifying equation divides by both derivatives, so both covariates must matter."""
    ranks = [mid_ranks(z) for z in sample.covariates.values()]
    p_values = trend_p_values(sample.time, sample.cause > 0, ranks)
    identified = bool(np.all(p_values < RELEVANCE_LEVEL))
    return xr.Dataset(
        {
            "relevance_p": ("risk", p_values),
            "identified": ("copula", [identified] * len(families)),
            "rank_correlation": np.corrcoef(ranks[:2])[0, 1],
        }
    )


def fit_kernel(
    sample: Sample, families: list[Family], level: float, given: dict[str, Any]
) -> Parts:
    smoother = smoother_of(sample, given["at"], given["bandwidth"], given["kernel"])
    t, trim = grid(sample, given["t"]), arguments.trim(given["trim"])
    average, bootstrap, seed = given["average"], given["bootstrap"], given["seed"]
    if trim == "bootstrap" and bootstrap < 20:
        raise ValueError(f"To trim by it, bootstrap must be at least 20, not {bootstrap}.")
    observed = sample.time[sample.cause > 0] if average == "observed" else None
    parts = []
    for family in families:
        found = plug_in(smoother, t, family, trim, bootstrap, seed, observed)
        band = np.array([_percentiles(draws, level) for draws in found.theta_t_draws.T])
        parts.append(
            _inference(family, found.theta, found.theta_draws, level).assign(
                theta_untrimmed=found.theta_untrimmed,
                theta_t=("t", found.theta_t),
                theta_t_ci=(("t", "bound"), band),
                trim_bounds=("bound", np.array(found.bounds)),
                unsolved_share=found.unsolved,
            )
        )
    shared = _relevance(sample, families).assign_coords(t=t)
    shared.update({k: ("t", v) for k, v in zip(CURVES, found.curves)})
    shared["effective_size"] = found.effective_size
    settings = {"trim": trim, "average": average, "bootstrap": bootstrap, "seed": seed}
    return parts, shared, smoother.settings | settings


def fit_pooled(
    sample: Sample, families: list[Family], level: float, given: dict[str, Any]
) -> Parts:
    smoother = smoother_of(sample, None, given["bandwidth"], given["kernel"])
    bootstrap, seed = given["bootstrap"], given["seed"]
    pooled = PooledCurves(smoother)
    curves = [pooled(), *map(pooled, resamples(len(sample), len(pooled.rows), bootstrap, seed))]
    parts = []
    for family in families:
        roots = np.array([pooled.solve(each, family) for each in curves])
        # A draw with no root still has a side, and the percentiles must count it there.
        draws = np.where(np.isinf(roots), np.clip(roots, *searched(family)), roots)[1:]
        part = _inference(family, roots[0] if np.isfinite(roots[0]) else np.nan, draws, level)
        parts.append(part.assign(failed_draws=int(np.sum(~np.isfinite(roots[1:])))))
    settings = {"bootstrap": bootstrap, "seed": seed}
    return parts, _relevance(sample, families), smoother.settings | settings
