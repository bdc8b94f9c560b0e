"""The result of `leak_sensitivity` in words."""

import numpy as np
import xarray as xr

from crlib.copulas import family
from crlib.errors import DataError
from crlib.reporting.tables import Report, percent
from crlib.results import excluded_of, settings_of


def of_leaks(chosen: xr.Dataset) -> Report:
    """One paragraph for each covariate of one copula."""
    if "leak" not in chosen.dims or 0 not in chosen["leak"]:
        raise DataError("Keep the leak of 0, as in result.sel(leak=[0, 0.2]).")
    chosen = chosen if "covariate" in chosen.dims else chosen.expand_dims("covariate")
    paragraphs = (_paragraph(chosen.sel(covariate=name)) for name in chosen["covariate"].values)
    return Report("\n".join(paragraphs), warnings=settings_of(chosen)["warnings"])


def _paragraph(one: xr.Dataset) -> str:
    settings, name, member = settings_of(one), one["covariate"].item(), family(one["copula"].item())
    leaks, none = one["leak"].values[one["tau"].notnull().values], one.sel(leak=0)
    own = 1 + [name in names for names in excluded_of(settings)].index(True)
    other = f"risk {3 - own}" if len(excluded_of(settings)) == 2 else "each other risk"
    copula = f"the {member.name.capitalize()} copula" if member.parametric else "a free generator"
    outcome = f"the interval widens to {_between(one['tau_union'])}"
    if one["tau_union"].isnull().any():
        outcome = "some fits do not converge, so no interval can be given"
    return (
        f"With {copula} and an exact exclusion, tau is {none['tau']:z.2f} "
        f"({percent(settings['level'])} interval {_between(none['tau_ci'])})"
        f"{'' if none['identified'] else ', and is not identified'}. {name} moves the log "
        f"cumulative hazard of risk {own} by about {one['own_effect']:.2g} per unit (around time "
        f"{one['t'][one.sizes['t'] // 2]:.3g}; its log hazard ratio can differ). If it also moves "
        f"that of {other} directly, by between {leaks[0]:z.2g} and {leaks[-1]:z.2g}, {outcome}. "
        f"{_tipping(float(one['independence_leak']), float(one['own_effect']))}"
    )


def _between(ends: xr.DataArray) -> str:
    return f"{ends[0]:z.2f} to {ends[1]:z.2f}"


def _tipping(leak: float, effect: float) -> str:
    if np.isnan(leak):
        return "No leak was found at which independence is not rejected."
    if not leak:
        return "Independence is not rejected even with no leak."
    return (
        f"Independence is no longer rejected at a leak of {leak:.2g}, which is "
        f"{abs(leak / effect):.0%} of that own effect."
    )
