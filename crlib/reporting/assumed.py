"""The result of `tau_sensitivity` in words."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from crlib.results import risk_name, settings_of


def estimated_effects(one: xr.Dataset) -> Iterator[tuple[int, str, xr.Dataset]]:
    """Of one family: each effect's risk, its term in words, and its variables."""
    for j, k in np.argwhere(~one["excluded"].values):
        effect = one.isel(risk=j, term=k)
        reference = effect["reference"].item()
        yield (
            int(effect["risk"]),
            effect["term"].item() + f" (vs {reference})" * bool(reference),
            effect,
        )


def sentences(one: xr.Dataset) -> list[str]:
    """One for each effect of one family."""
    settings, taus, found = settings_of(one), one["assumed_tau"].values, []
    start = taus[np.argmin(abs(taus))]
    for risk, term, effect in estimated_effects(one):
        there, tipping = effect.sel(assumed_tau=start), float(effect["tipping_tau"])
        low, high = there["log_hazard_ratio_ci"].values
        if np.isnan(tipping):
            words = f"The interval excludes zero at every tau tried, {taus[0]:g} to {taus[-1]:g}."
        elif tipping == start:
            words = "The interval holds zero already."
        else:
            words = f"The interval first holds zero at tau = {tipping:.2f}."
        found.append(
            f"Risk {risk_name(settings, risk)}, effect of {term}: "
            f"{float(there['log_hazard_ratio']):.3g} "
            f"({low:.3g} to {high:.3g}) at tau = {start:g}. {words}"
        )
    return found
