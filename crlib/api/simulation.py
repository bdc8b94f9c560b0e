"""Simulated data, and the true curves behind it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from crlib.api.options import (
    PAPER_ROWS,
    PAPER_TAU,
    DesignOptions,
    PopulationOptions,
    Rows,
    SampleOptions,
)
from crlib.checking import arguments
from crlib.checking.validation import Number, checked, showing, valid
from crlib.copulas import family, simulated
from crlib.errors import check_choice
from crlib.kernel.window import CURVES
from crlib.results import stamp, text
from crlib.simulation.designs import Design
from crlib.simulation.population import Population
from crlib.simulation.presets import PRESETS


def design_of(options: Mapping[str, Any]) -> Design:
    """From checked options, of which those that are not a design's are passed over."""
    given = asdict(Design()) | {
        k: options[k] for k in options.keys() & DesignOptions.__annotations__
    }
    check_choice("design", given["design"], PRESETS)
    preset = PRESETS[given["design"]]
    if given["risks"] > len(preset.excluded) and max(map(len, preset.excluded)) > 1:
        raise ValueError(f"The {given['design']!r} design fixes risks; use another design.")
    if preset.path and given["leak"]:
        raise ValueError("A leak cannot be simulated where covariates change.")
    if given["rounding"] in (1, 2):
        raise ValueError("rounding must be at least 3, or 0 for exact times.")
    pairs = ("rate", "shape", "beta", "covariate_mean", "covariate_sd")
    given |= {name: _by_risk(name, given) for name in pairs}
    return Design(**given)


def _by_risk(name: str, given: dict[str, Any]) -> tuple[float, ...]:
    """One of the paper's pairs. Only its own design can change most of them."""
    preset, of_covariates = PRESETS[given["design"]], name.startswith("covariate")
    size = 2 if of_covariates or np.size(given[name]) <= 2 else given["risks"]
    kind = Number if name in ("beta", "covariate_mean") else arguments.Positive
    found = tuple(arguments.vector(name, given[name], size, kind).tolist())
    fixed = preset.covariates if of_covariates else preset.marginals
    scales_covariates = name == "beta" and Design(given["design"]).typical_controls
    if fixed and found != getattr(Design(), name) and not scales_covariates:
        raise ValueError(f"The {given['design']!r} design fixes {name}; use design='paper'.")
    return found


def generator(seed: int, replication: int | None) -> np.random.Generator:
    key = () if replication is None else (replication,)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _population(options: Mapping[str, Any], design: Design) -> Population:
    copula, theta, tau = options["copula"], options["theta"], options["tau"]
    tau = PAPER_TAU if theta is None and tau is None else tau
    (theta,) = arguments.dependence([simulated(copula).for_risks(len(design.excluded))], theta, tau)
    return Population.of(design, simulated(copula), theta)


@showing(SampleOptions, **asdict(Design()))
def simulate(n: int = PAPER_ROWS, **options: Unpack[SampleOptions]) -> xr.Dataset:
    """Draw a sample. The defaults are the paper's design.

    Parameters
    ----------
    n
        Number of rows.
    copula
        A family; "gaussian" or "mixture", which are not Archimedean; or one of the shared frailties
        "inverse gaussian", "log-normal" and "two-point".
    tau, theta
        The dependence, as Kendall's τ (0.2 by default) or as the copula's parameter.
    seed
        Without one a fresh seed is drawn and recorded in the result.
    replication
        Gives the sample that `monte_carlo` uses for this replication and seed.
    latent
        Also return the latent durations `t1`, `t2`, ...
    design
        The covariates and the marginals: "paper", or another of those that the book's page
        "Simulation designs" describes, such as "standard", "benefit spike" or "reform".
    rate, shape, beta
        Pairs, for the paper's S_j = exp(−rate t^shape exp(beta z_j)). In designs with controls,
        `beta` multiplies the excluded covariates.
    covariate_mean, covariate_sd
        Pairs, for the paper's normal covariates.
    correlation
        Between the excluded covariates.
    censoring
        The expected share that an independent exponential time censors.
    rounding
        Round times up to this many equal periods, and censor after the last.
    leak
        The coefficient of z2 in risk 1's log hazard, which breaks the exclusion.
    omitted
        The coefficient, in both risks, of a standard normal covariate that is not returned.
    entry
        The share of the population who come under observation late, at a uniform time. Those who
        have failed by then are never seen.
    risks
        Up to six. Risks 3, 4, ... are like risks 1 and 2 in turn, with the covariates `z3`,
        `z4`, ...; `rate`, `shape` and `beta` may then have one entry for each.
    cluster, cluster_correlation
        The rows to a cluster, and the correlation of all the normal scores behind its rows'
        covariates and durations.
    sampling
        The chance of being sampled, which for early failures from risk 1 is one.

    Returns
    -------
    xarray.Dataset
        `time`, `cause`, `z1`, `z2`, and any controls, `entry`, `cluster` and `sampling_weights`
        (obs). Designs with a binary `z1` have no `z2`. Where covariates change, the n subjects come
        as episodes, with `id` and `entry`.
    """
    n, given = valid("n", Rows, n), checked("simulate", SampleOptions, options)
    population = _population(given, design := design_of(given))
    seed, replication = given["seed"], given["replication"]
    seed = int(np.random.default_rng().integers(2**62)) if seed is None else seed
    data, theta = population.columns(n, generator(seed, replication)), population.theta
    unseen = {name: data.pop(name) for name in population.durations}
    for name, levels in design.preset.levels.items():
        data[name] = text(levels)[data[name].astype(int)]
    data |= {"cause": data["cause"].astype(int)} | (unseen if given["latent"] else {})
    settings = {
        "n": n,
        "copula": given["copula"],
        "theta": theta,
        "tau": population.copula.tau(theta),
    }
    settings |= {"seed": seed, "replication": replication} | asdict(design)
    return stamp(xr.Dataset({k: ("obs", v) for k, v in data.items()}), "sample", settings)


@showing(PopulationOptions, **asdict(Design()))
def true_curves(
    t: ArrayLike, at: ArrayLike | None = None, **options: Unpack[PopulationOptions]
) -> xr.Dataset:
    """The exact curves of a design with two risks.

    Parameters
    ----------
    t
        The times.
    at
        The point (z1, z2), by default a typical subject's. Any controls are a typical subject's.
    **options
        The copula and the design, as in `simulate`.

    Returns
    -------
    xarray.Dataset
        `pi`, `pi_z1`, `pi_z2` and `pi_z1z2` (t), as in `kernel_survival`; and the latent
        `survival` (risk, t).
    """
    t, given = arguments.times(t), checked("true_curves", PopulationOptions, options)
    population = _population(given, design := design_of(given))
    if design.leak or design.omitted or design.preset.by or len(design.excluded) > 2:
        raise ValueError(
            "True curves are given only for two risks, with one copula and no leak or omitted "
            "covariate."
        )
    point = design.centre if at is None else arguments.vector("at", at, 2)
    family(given["copula"])  # refuses a copula that can only be simulated
    curves = {k: ("t", v) for k, v in zip(CURVES, population.curves(t, point))}
    result = xr.Dataset(curves, {"t": t, "risk": [1, 2]})
    result["survival"] = ("risk", "t"), np.exp(-population.hazards(t, point))
    settings = {"copula": given["copula"], "theta": population.theta, "at": point}
    return stamp(result, "true curves", settings | asdict(design))
