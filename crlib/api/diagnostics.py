"""What `diagnostics=True` adds to a sieve fit, labelled as xarray."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from crlib.copulas import Array
from crlib.curves import Hazards
from crlib.hazards.misfit import misfit
from crlib.hazards.observed import Observed
from crlib.results import tau_interval, text
from crlib.sample import weighted_quantiles
from crlib.sieve import evidence
from crlib.sieve.estimate import BASIS_CHANGES, Dependence, Estimate, Sieve
from crlib.sieve.model import LatentModel

#: The quantiles of the failure times at which curves are given.
TIME_QUANTILES = np.append(np.arange(1, 40) / 40, [0.985, 0.995])


def curve_times(observed: Observed) -> Array:
    sample, grid, failed = observed.sample, observed.grid, observed.sample.cause > 0
    t = np.unique(weighted_quantiles(sample.time[failed], sample.counts[failed], TIME_QUANTILES))
    # The model says nothing of what a cap hides.
    return t if grid.trust == 1 else t[t < grid.recorded[max(grid.cap, 1)]]


def shared_checks(sieve: Sieve, twins: list[evidence.Twin], level: float) -> xr.Dataset:
    """What no copula changes."""
    observed, t, hazards = sieve.observed, curve_times(sieve.observed), Hazards.of(sieve.sample)
    p, pair = misfit(observed)
    values = {
        "hazards_p": ((), p, dict(zip(("covariate", "control"), pair or ()))),
        "kaplan_meier": (("risk", "t"), hazards.kaplan_meier(t)),
        "aalen_johansen": (("risk", "t"), hazards.aalen_johansen(t)),
    }
    found = xr.Dataset(values, {"t": t})
    if not twins:
        return found
    ratios, bands = zip(*(twin.observed(level) for twin in twins))
    return found.assign(
        twin_observed=(("pair", "bin"), np.array(ratios)),
        twin_observed_ci=(("pair", "bin", "bound"), np.array(bands)),
    ).assign_coords(
        bin_start=("bin", observed.bins.edges[:-1]),
        bin_end=("bin", observed.bins.edges[1:]),
        pair_risk=("pair", [twin.risk + 1 for twin in twins]),
        pair_covariate=("pair", text(twin.name for twin in twins)),
        pair_values=("pair", text(" against ".join(twin.labels[::-1]) for twin in twins)),
    )


def family_checks(
    sieve: Sieve,
    found: Dependence,
    model: LatentModel,
    twins: list[evidence.Twin],
    t: Array,
    level: float,
) -> xr.Dataset:
    mean, band = evidence.mean_survival(sieve.observed, model, t, level)
    values: dict[str, Any] = {
        "mean_survival": (("risk", "t"), mean),
        "mean_survival_ci": (("risk", "t", "bound"), band),
        "fitted_incidence": (("risk", "t"), evidence.fitted_incidence(sieve.observed, model, t)),
    }
    if twins:
        predicted = [twin.predicted(model.family, model.theta, found.leaks) for twin in twins]
        values["twin_predicted"] = ("pair", "bin"), np.array(predicted)
    if not isinstance(found, Estimate):
        return xr.Dataset(values | {"assumed_p": sieve.assumed_p(found)})
    tests, (taus, ends) = sieve.tests(found), by_pair(sieve, found, level)
    values |= tests | {
        "constant_p": ("control", tests["constant_p"]),
        "theta_by_basis": ("basis_change", sieve.theta_by_basis(found)),
        "tau_pair": (("covariate", "risk"), taus),
        "tau_pair_ci": (("covariate", "risk", "bound"), ends),
    }
    names = {"control": text(sieve.sample.controls), "covariate": text(sieve.sample.risk_of)}
    result = xr.Dataset(values, names | {"basis_change": list(BASIS_CHANGES)})
    return result if sieve.sample.controls else result.drop_dims("control")


def in_taus(estimates: Sequence[Estimate]) -> tuple[Array, Array]:
    """Each one's τ and interval."""
    taus = [one.family.tau(one.solution.theta) for one in estimates]
    return np.array(taus), np.array(
        [tau_interval(x.family, x.solution.interval) for x in estimates]
    )


def by_pair(sieve: Sieve, found: Estimate, level: float) -> tuple[Array, Array]:
    """`in_taus` by excluded covariate and risk. NaN for a covariate's own risk."""
    names, pairs = list(sieve.sample.risk_of), sieve.moments.pairs
    places = [names.index(name) for _, name in pairs], [risk for risk, _ in pairs]
    ends = np.full((len(names), len(sieve.sample.risks), 2), np.nan)
    taus = ends[..., 0].copy()
    taus[places], ends[places] = in_taus(sieve.pairs(found, level))
    return taus, ends
