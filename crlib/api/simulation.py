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
    copula, tau, theta
        The family, and its dependence as Kendall's τ (0.2 by default) or as θ. Two copulas are not
        Archimedean: "gaussian", and a "mixture" of Clayton's and Gumbel's in equal parts. Three are
        shared frailties: "inverse gaussian", "log-normal" and "two-point".
    seed
        Without one a fresh seed is drawn and recorded in the result.
    replication
        Gives the sample that `monte_carlo` uses for this replication and seed.
    latent
        Also return the latent durations `t1`, `t2`, ...
    **options
        ``rate``, ``shape``, ``beta``: pairs for S_j = exp(−rate t^shape exp(beta z_j)).
        ``covariate_mean``, ``covariate_sd``, ``correlation``: the normal covariates.
        ``censoring``: the expected share censored by an independent exponential time.
        ``rounding``: round times up to this many equal periods, and censor after the last.
        ``leak``: the coefficient of z2 in risk 1's log hazard, which breaks the exclusion.
        ``omitted``: the coefficient, in both risks, of a standard normal that is not returned.
        ``entry``: the share of the population who come under observation late, at a uniform time.
        Those who have failed by then are never seen.
        ``risks``: up to six. Risks 3, 4, ... are like risks 1 and 2 in turn, with the covariates
        `z3`, `z4`, ...; ``rate``, ``shape`` and ``beta`` may then have one entry for each.
        ``cluster``: the rows to a cluster. All the normal scores behind its rows' covariates and
        durations have the correlation ``cluster_correlation`` (0.8).
        ``sampling``: the chance of being sampled, which for early failures from risk 1 is one.
        ``design``: "paper", or other marginals and covariates: "curved", "binary", "skewed",
        "correlated" or "bathtub". These have controls: "proportional", "accelerated",
        "accelerated binary", "crossing", "interactions", "eight controls" and "categorical". In
        designs with controls ``beta`` multiplies the excluded covariates. In "two excluded", `z1`
        and `w` move risk 1. "register" has three risks; see the appendix on effects.
        The remaining designs imitate the ways in which exclusions and durations really arise:

        - "benefit spike": benefits end in month `z1`, 6 or 12. Risk 1's hazard is 0.04 until
          then, 0.34 for a month, and 0.1 afterwards. The study ends in month 30, so
          ``rounding=30`` gives whole months.
        - "moving spike": the same with `z1` uniform on (4, 16), and a normal `z2` for risk 2.
        - "threshold": a binary `z1`, whose effect on risk 1 triples where the control `x` is
          positive. "known threshold" adds the excluded covariate `above`, which is `z1` there and
          zero elsewhere.
        - "cut-off": `z1` is 1 where the control `age` is 50 or more.
        - "regions": `z1` is 1 in half of the 12 levels of the control `region`, in the later
          half of the 6 levels of the control `year`.
        - "weak": a binary `z1` adds only 0.25 to log `t1`, beside the controls `x1` and `x2`.
        - "sharp bathtub": risk 1's hazard has a sharp early peak, falls to a trough, and rises.
        - "seasonal": both hazards swing by 80% about their means, every 12 months of a spell.
        - "heaped": smooth hazards, but a random 40% of the times are recorded as the nearest of
          3, 6, 9, ... months.
        - "two groups": the risks are independent where `group` is "a", and have τ where it is "b".
        - "independent third": risks 1 and 2 have τ, and risk 3 is independent of both.

        These have Weibull hazards, and standard normal `z1` and `z2` with log hazard ratios of 0.7:

        - "standard": nothing else.
        - "own threshold": `z1` has a slope of 0.2, and adds 1.2 where it is above 0.3.
        - "control threshold": `z1` has 0.3 where the control `x` is below 0.2, and 1.1 elsewhere.
        - "three periods": times are rounded up to 1, 2 or 3, and the study ends at 3.
        - "short follow-up": the study ends at 0.47, which censors about 60% at τ = 0.4.
        - "age": time is age in years. Those alive at a uniform `entry` between 65 and 80 are
          followed for 15 years.
        - "frailty scale": hazards are proportional given the frailty. The study ends at 20.
        - "unequal pairs": as "independent third", but `z3` moves risk 3.

        In four designs covariates change. Their n subjects come as episodes, with `id` and `entry`:

        - "reform": `z1` turns from 0 to 1 at a uniform time before 2, and adds 0.9 to risk 1's log
          hazard. There is a control `x`.
        - "season": `z1` runs through −1, 0, 1, 0 in the quarters of each year, for three years.
        - "changing control": as "proportional", but `x` drifts at a pace that leans on `z1`.
        - "register episodes": as "register", but `reform` arrives in a spell's first 240 days.

    Returns
    -------
    xarray.Dataset
        `time`, `cause`, `z1`, `z2`, and any controls, `entry`, `cluster` and `sampling_weights`
        (obs). Designs with a binary `z1` have no `z2`.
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
    """The exact curves of a design at the covariates `at` (by default a typical subject's).

    Any controls are a typical subject's. Other arguments are those of `simulate`. Returns `pi`,
    `pi_z1`, `pi_z2`, `pi_z1z2` (t) and the latent `survival` (risk, t).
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
