"""Simulated data, and the true curves behind it."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from crlib.api import arguments
from crlib.api.results import stamp, text
from crlib.copulas import family, simulated
from crlib.errors import check_choice
from crlib.numerics.designs import Design
from crlib.numerics.kernel import CURVES
from crlib.numerics.presets import PRESETS

DESIGN_OPTIONS = [field.name for field in fields(Design)]
PAPER_TAU = 0.2


def check_design(options: dict[str, Any]) -> Design:
    arguments.check_known("The design", options, DESIGN_OPTIONS)
    paper = asdict(Design())
    checked = paper | options
    check_choice("design", checked["design"], PRESETS)
    for name in ("rate", "shape", "beta", "covariate_mean", "covariate_sd"):
        low = -np.inf if name in ("beta", "covariate_mean") else 0
        checked[name] = tuple(arguments.vector(name, checked[name], 2, low).tolist())
        preset = PRESETS[checked["design"]]
        fixed = preset.covariates if name.startswith("covariate") else preset.marginals
        if fixed and checked[name] != paper[name] and not (name == "beta" and preset.noise):
            raise ValueError(f"The {checked['design']!r} design fixes {name}; use design='paper'.")
    checked["correlation"] = arguments.number("correlation", checked["correlation"], -1, 1)
    checked["censoring"] = checked["censoring"] and arguments.number(
        "censoring", checked["censoring"], 0, 1
    )
    checked["rounding"] = checked["rounding"] and arguments.whole(
        "rounding", checked["rounding"], 3
    )
    checked["entry"] = checked["entry"] and arguments.number("entry", checked["entry"], 0, 1 + 1e-9)
    for name in ("leak", "omitted"):
        checked[name] = arguments.number(name, checked[name])
    return Design(**checked)


def generator(seed: int, replication: int | None) -> np.random.Generator:
    key = () if replication is None else (replication,)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _theta(copula: str, theta: float | None, tau: float | None) -> float:
    tau = PAPER_TAU if theta is None and tau is None else tau
    return arguments.dependence([simulated(copula)], theta, tau)[0]


def simulate(
    n: int = 100_000,
    *,
    copula: str = "clayton",
    tau: float | None = None,
    theta: float | None = None,
    seed: int | None = None,
    replication: int | None = None,
    latent: bool = False,
    **design: Any,
) -> xr.Dataset:
    """Draw a sample. The defaults are the paper's design.

    Parameters
    ----------
    n
        Number of rows.
    copula, tau, theta
        The family, and its dependence as Kendall's τ (0.2 by default) or as θ. Two copulas are not
        Archimedean: "gaussian", and a "mixture" of Clayton's and Gumbel's in equal parts.
    seed
        Without one a fresh seed is drawn and recorded in the result.
    replication
        Gives the sample that `monte_carlo` uses for this replication and seed.
    latent
        Also return the latent durations `t1` and `t2`.
    **design
        ``rate``, ``shape``, ``beta``: pairs for S_j = exp(−rate t^shape exp(beta z_j)).
        ``covariate_mean``, ``covariate_sd``, ``correlation``: the normal covariates.
        ``censoring``: the expected share censored by an independent exponential time.
        ``rounding``: round times up to this many equal periods, and censor after the last.
        ``leak``: the coefficient of z2 in risk 1's log hazard, which breaks the exclusion.
        ``omitted``: the coefficient, in both risks, of a standard normal that is not returned.
        ``entry``: the share of the population who come under observation late, at a uniform time.
        Those who have failed by then are never seen.
        ``design``: "paper", or other marginals and covariates: "curved", "binary", "skewed",
        "correlated" or "bathtub". These have controls: "proportional", "accelerated",
        "accelerated binary", "crossing", "interactions", "eight controls" and "categorical". In
        them ``beta`` multiplies the excluded covariates.

    Returns
    -------
    xarray.Dataset
        `time`, `cause`, `z1`, `z2`, and any controls and `entry` (obs). The binary designs have no
        `z2`.
    """
    n, checked, theta = arguments.whole("n", n, 1), check_design(design), _theta(copula, theta, tau)
    seed = (
        int(np.random.default_rng().integers(2**62))
        if seed is None
        else arguments.whole("seed", seed, 0)
    )
    if replication is not None:
        replication = arguments.whole("replication", replication, 0)
    member = simulated(copula)
    sample = checked.draw(n, member, theta, generator(seed, replication))
    data = {"time": sample.time, "cause": sample.cause.astype(int), **sample.covariates}
    data |= {name: text(levels)[data[name].astype(int)] for name, levels in sample.levels.items()}
    if sample.entry is not None:
        data["entry"] = sample.entry
    if latent:
        unseen = checked.latent(n, member, theta, generator(seed, replication))
        data |= {name: unseen[name] for name in ("t1", "t2")}
    settings = {"n": n, "copula": copula, "theta": theta, "tau": member.tau(theta)}
    settings |= {"seed": seed, "replication": replication} | asdict(checked)
    return stamp(xr.Dataset({k: ("obs", v) for k, v in data.items()}), "sample", settings)


def true_curves(
    t: ArrayLike,
    at: ArrayLike | None = None,
    *,
    copula: str = "clayton",
    tau: float | None = None,
    theta: float | None = None,
    **design: Any,
) -> xr.Dataset:
    """The exact curves of a design at the covariates `at` (by default a typical subject's).

    Any controls are a typical subject's. Other arguments are those of `simulate`. Returns `pi`,
    `pi_z1`, `pi_z2`, `pi_z1z2` (t) and the latent `survival` (risk, t).
    """
    t, checked, theta = arguments.times(t), check_design(design), _theta(copula, theta, tau)
    if checked.leak or checked.omitted:
        raise ValueError(
            "True curves are given only for designs with no leak or omitted covariate."
        )
    point = checked.centre if at is None else arguments.vector("at", at, 2)
    curves = checked.curves(t, point, family(copula), theta)
    result = xr.Dataset({k: ("t", v) for k, v in zip(CURVES, curves)}, {"t": t, "risk": [1, 2]})
    with np.errstate(divide="ignore", over="ignore"):
        pairs = zip(checked.marginals, point * checked.strength)
        hazards = np.array([marginal.hazard(t, z) for marginal, z in pairs])
    result["survival"] = ("risk", "t"), np.exp(-hazards)
    return stamp(
        result, "true curves", {"copula": copula, "theta": theta, "at": point} | asdict(checked)
    )
