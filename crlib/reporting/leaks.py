"""The result of `leak_sensitivity` in words."""

import textwrap

import numpy as np
import xarray as xr

from crlib.copulas import Array, family
from crlib.results import excluded_of, one_copula, settings_of


def in_words(result: xr.Dataset) -> str:
    """One paragraph for each covariate, for the free generator or else the first family."""
    settings, paragraphs = settings_of(result), []
    chosen, level = one_copula(result), f"{100 * settings['level']:g}%"
    when = result["t"][result.sizes["t"] // 2]
    measure = f" (around time {when:.3g}; its log hazard ratio can differ)"
    for name in chosen["covariate"].values:
        one = chosen.sel(covariate=name)
        leaks, none = one["leak"].values[one["tau"].notnull().values], one.sel(leak=0)
        own = 1 + [name in names for names in excluded_of(settings)].index(True)
        other = f"risk {3 - own}" if len(excluded_of(settings)) == 2 else "each other risk"
        member = family(one["copula"].item())
        copula = (
            f"the {member.name.capitalize()} copula" if member.parametric else "a free generator"
        )
        words = (
            f"With {copula} and an exact exclusion, tau is "
            f"{none['tau']:.2f} ({level} interval {_between(none['tau_ci'].values)}). "
            f"{name} moves the log cumulative hazard of risk {own} by about "
            f"{one['own_effect']:.2g} per unit{measure}. "
            f"If it also moves that of {other} directly, by between {leaks[0]:.2g} and "
            f"{leaks[-1]:.2g}, "
        )
        if one["tau_union"].isnull().any():
            words += "some fits do not converge, so no interval can be given. "
        else:
            words += f"the interval widens to {_between(one['tau_union'].values)}. "
        paragraphs.append(words + _tipping_in_words(one))
    paragraphs += [f"WARNING: {message}" for message in settings["warnings"]]
    return "\n\n".join(textwrap.fill(paragraph, 88) for paragraph in paragraphs)


def _between(ends: Array) -> str:
    return f"{ends[0]:.2f} to {ends[1]:.2f}"


def _tipping_in_words(one: xr.Dataset) -> str:
    tipping, effect = float(one["independence_leak"]), float(one["own_effect"])
    if np.isnan(tipping):
        return "No leak was found at which independence is not rejected."
    if not tipping:
        return "Independence is not rejected even with no leak."
    return (
        f"Independence is no longer rejected at a leak of {tipping:.2g}, which is "
        f"{abs(tipping / effect):.0%} of that own effect."
    )
