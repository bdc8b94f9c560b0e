"""The paper's estimator: solve the identifying equation at each time, then average."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crlib.copulas import Array, Family
from crlib.kernel.window import CurveEstimator, Smoother

#: "auto" keeps the times at which estimated survival lies between these values. Earlier the
#: derivatives are near zero; later few rows are left.
AUTO_SURVIVAL = (0.05, 0.5)
Trim = tuple[float, float] | str | None


@np.errstate(divide="ignore", invalid="ignore")
def theta_curve(curves: Array, family: Family) -> Array:
    """θ(t) from the four curves on the first axis."""
    pi, first1, first2, cross = curves
    return family.solve(cross / (first1 * first2), pi)


def trim_bounds(trim: Trim, t: Array, pi: Array, theta_draws: Array) -> tuple[float, float]:
    """The first and last time that enter the average."""
    if trim is None:
        return float(t.min()), float(t.max())
    if isinstance(trim, tuple):
        return trim
    if trim == "bootstrap":
        return _stable_stretch(t, theta_draws)
    kept = t[(pi >= AUTO_SURVIVAL[0]) & (pi <= AUTO_SURVIVAL[1])]
    if not kept.size:  # under heavy censoring survival never falls that far
        kept = t[t >= np.median(t)]
    return float(kept.min()), float(kept.max())


def _stable_stretch(t: Array, theta_draws: Array) -> tuple[float, float]:
    """The run of a third of the times in which the bootstrap spread of θ(t) is smallest."""
    order = np.argsort(t)
    solved = np.isfinite(theta_draws[:, order])
    usable = solved.mean(axis=0) >= 0.25
    spread = np.full(len(t), 1e300)
    if usable.any():
        low, high = np.nanquantile(theta_draws[:, order[usable]], [0.1, 0.9], axis=0)
        spread[usable] = np.maximum(high - low, 1e-300)
    length = max(len(t) // 3, 1)
    start = np.argmin(np.convolve(np.log(spread), np.ones(length), mode="valid"))
    return float(t[order[start]]), float(t[order[start + length - 1]])


@np.errstate(invalid="ignore")
def average(theta_t: Array, weights: Array) -> Array:
    """The weighted mean along the last axis, over the times at which θ(t) exists."""
    solved = np.isfinite(theta_t)
    return np.sum(np.where(solved, theta_t, 0) * weights, axis=-1) / np.sum(solved * weights, -1)


def resamples(n: int, rows: int, draws: int, seed: int) -> Iterator[Array]:
    """How often each of `rows` chosen rows appears in bootstrap samples of all `n`."""
    rng = np.random.default_rng(seed)
    for _ in range(draws):
        yield np.bincount(rng.integers(rows, size=rng.binomial(n, rows / n)), minlength=rows)


@dataclass(frozen=True)
class PlugIn:
    curves: Array
    theta_t: Array
    theta_t_draws: Array
    bounds: tuple[float, float]
    effective_size: float
    theta: float
    theta_untrimmed: float
    theta_draws: Array
    #: The share of the averaged times at which the equation has no solution.
    unsolved: float


def plug_in(
    smoother: Smoother,
    t: Array,
    family: Family,
    trim: Trim,
    draws: int,
    seed: int,
    observed: Array | None = None,
) -> PlugIn:
    """Average θ(t) over the grid `t`, or over the `observed` times if they are given."""

    def bootstrapped(estimator: CurveEstimator) -> Iterator[Array]:
        return map(estimator, resamples(len(smoother.sample), len(estimator.rows), draws, seed))

    on_grid = CurveEstimator(smoother, t)
    curves, curve_draws = on_grid(), np.reshape(list(bootstrapped(on_grid)), (draws, 4, len(t)))
    theta_t = theta_curve(curves, family)
    theta_t_draws = theta_curve(curve_draws.swapaxes(0, 1), family)
    bounds = trim_bounds(trim, t, curves[0], theta_t_draws)

    times, counts = (
        (t, np.ones(len(t))) if observed is None else np.unique(observed, return_counts=True)
    )
    kept = counts if trim is None else counts * ((times >= bounds[0]) & (times <= bounds[1]))
    if not kept.any():
        raise ValueError(
            f"trim={bounds} keeps none of the times, which run from {times.min():.4g} to "
            f"{times.max():.4g}. Give the bounds in the units of the time column."
        )
    if observed is None:
        values, theta_draws = theta_t, average(theta_t_draws, kept)
    else:
        values = theta_curve(CurveEstimator(smoother, times)(), family)
        on_kept = bootstrapped(CurveEstimator(smoother, times[kept > 0]))
        theta_draws = np.array([average(theta_curve(x, family), kept[kept > 0]) for x in on_kept])
    return PlugIn(
        curves,
        theta_t,
        theta_t_draws,
        bounds,
        on_grid.effective_size,
        theta=float(average(values, kept)),
        theta_untrimmed=float(average(values, counts)),
        theta_draws=theta_draws,
        unsolved=float(np.average(np.isnan(values), weights=kept)),
    )
