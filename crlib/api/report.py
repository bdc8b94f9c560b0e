"""A fit in words, and as plain data."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from crlib.api import leak_report
from crlib.api.doubts import (
    MOST_EXTRAPOLATED,
    doubts,
    each_copula,
    extrapolation_in_words,
    p_value,
    relevance_in_words,
)
from crlib.api.results import finite, settings_of
from crlib.copulas import family
from crlib.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    ExclusionWarning,
    ExtrapolationWarning,
    FamilyWarning,
    IdentificationWarning,
)

#: An interval for τ wider than this is called uninformative.
WIDE = 0.5
SETTINGS_SHOWN = ("method", "level", "rows", "causes", "notes", "form", "grid", "leak")
IN_BRIEF = {
    ConvergenceWarning: "WARNING: the fit or one of its checks did not converge",
    BoundaryWarning: "The estimate is on a boundary",
    IdentificationWarning: "WARNING: theta is not identified",
    ExclusionWarning: "The exclusion restriction is rejected",
    FamilyWarning: "The family is rejected",
    ExtrapolationWarning: "Much of tau is extrapolated",
}
ROUNDED = {
    "up": "rounded up",
    "nearest": "rounded to the nearest value",
    "down": "rounded down",
    "periods": "whole periods",
}


def best_copula(fit: xr.Dataset) -> str | None:
    """The converged family with the lowest AIC; None for a method that has no likelihood."""
    ranked = [one for one in each_copula(fit) if "aic" in one and one["converged"]]
    return str(min(ranked, key=lambda one: float(one["aic"]))["copula"].item()) if ranked else None


def _interval(value: xr.DataArray, bounds: xr.DataArray) -> str:
    if value.isnull() and bounds.isnull().all():
        return "     -"
    return "{:6.3f} [{:.3f}, {:.3f}]".format(float(value), *bounds.values)


def _table(fit: xr.Dataset) -> list[str]:
    level = f"{100 * fit.attrs['level']:g}%"
    rows = [["copula", f"theta [{level} interval]", f"tau [{level} interval]"]]
    if "aic" in fit:
        rows[0] += ["AIC gap", "independence"]
    for one in each_copula(fit):
        row = [_interval(one[name], one[f"{name}_ci"]) for name in ("theta", "tau")]
        if "aic" in fit:
            row += [
                f"{float(one['aic'] - fit['aic'].min()):.1f}",
                p_value(float(one["independence_p"])),
            ]
        rows.append([str(one["copula"].item()), *row])
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _checks(fit: xr.Dataset) -> list[str]:
    """The diagnostics of one family's sieve fit."""
    low, high = fit["tau_ci"].values
    found = []
    if high - low > WIDE:
        found.append(f"The interval for tau is {high - low:.2f} wide, so the data say little.")
    if fit["censored_early"]:
        found.append(
            f"Survival ends at a finite time under this copula. To keep the interval valid, the "
            f"{float(fit['censored_early']):,.0f} failures nearest that end count as censored."
        )
    if "exclusion_share" in fit:
        found.append(
            f"The exclusion gives {float(fit['exclusion_share']):.0%} of the information on tau. "
            "The rest comes from the smoothness and the form of the margins."
        )
    member = family(str(fit["copula"].item()))
    if member.parametric and fit.get("extrapolated_share", 0) > MOST_EXTRAPOLATED:
        found.append(f"T{extrapolation_in_words(fit)[1:]}")
    if (p := float(fit.get("family_p", np.nan))) >= 0:
        verdict = "is in doubt" if p < 0.05 else "is not rejected"
        found.append(f"Against a free generator, the family {verdict} ({p_value(p)}).")
    if "exclusion_p" not in fit:
        return found
    p = float(fit["exclusion_p"])
    verdict = (
        "is in doubt" if p < 0.05 else "is not rejected" if p >= 0.05 else "could not be tested"
    )
    found.append(
        f"The exclusion restriction {verdict} ({p_value(p)}). The test looks for a linear leak "
        "into the other risk, and cannot prove that there is none."
    )
    taus = [member.tau(theta) for theta in fit["theta_by_basis"].values if np.isfinite(theta)]
    moves = "a lot" if np.ptp(taus) > (high - low) / 2 else "little"
    sizes = " and ".join(f"{time}x{z}" for time, z in fit["basis_size"].values.astype(int))
    changed = f"On bases smaller and larger than {sizes}"
    if "exclusion_share" in fit and settings_of(fit)["basis"] is None:
        changed = "With stiffer and with looser margins"
    found.append(
        f"{changed}, tau runs from {min(taus):.3f} to {max(taus):.3f}: it moves {moves} for the "
        "width of its interval."
    )
    gap = float(abs(fit["fitted_incidence"] - fit["aalen_johansen"]).max())
    found.append(f"Fitted and Aalen-Johansen incidence differ by at most {gap:.3f}.")
    return found


def _form(settings: dict[str, Any]) -> list[str]:
    if not (settings.get("form") and settings["columns"]["controls"]):
        return []
    if settings["form"] == "proportional":
        return [
            "Controls are assumed to act as proportional hazards. That assumption bears on tau by "
            "itself: if it is false, the interval can be narrow and wrong. Compare with "
            "form='smooth'."
        ]
    omitted = settings["omitted_blocks"]
    limit = f" With so many there is no room for: {'; '.join(omitted)}." if omitted else ""
    return [f"Controls may act in any smooth way.{limit}"]


def _grid(settings: dict[str, Any]) -> list[str]:
    if settings.get("ties") not in ROUNDED:
        return []
    line = f"Tied times are read as {ROUNDED[settings['ties']]}"
    if not (grid := settings.get("grid")):
        return [f"{line}."]
    steps = f"in steps of {grid['step']:.4g}" if grid["step"] else "in uneven steps"
    line += f", on a grid of {grid['points']:,} times from {grid['first']:.4g} to "
    line += f"{grid['last']:.4g} {steps}."
    if grid["strays"]:
        line += f" Failures off it, which join the interval that holds them: {grid['strays']:,.0f}."
    if grid["cap"] is not None:
        weight = f", in part (weight {1 - grid['trust']:.2f})," if grid["trust"] else ""
        line += (
            f" The time {grid['cap']:.4g} may mean 'this or more', so rows from there on "
            f"count{weight} as censored where its interval starts."
        )
    return [line]


def _warnings(fit: xr.Dataset, best: str | None) -> list[str]:
    """Doubts about the best family in full, and those about its rivals in brief."""
    if best is None or "copula" not in fit.dims:
        return [f"WARNING: {message}" for _, message in doubts(fit)]
    in_full = list(doubts(fit.sel(copula=best)))
    lines = [f"WARNING: {message}" for _, message in in_full]
    rivals = {
        str(one["copula"].item()): {doubt[0] for doubt in doubts(one) if doubt not in in_full}
        for one in each_copula(fit.drop_sel(copula=best))
    }
    for category, words in IN_BRIEF.items():
        if names := [name for name, found in rivals.items() if category in found]:
            lines.append(f"{words} for {', '.join(names)}.")
    return lines


def summary(fit: xr.Dataset) -> str:
    """The data used, each family's estimates, the best family and the diagnostics, as text.

    For the result of `leak_sensitivity`, a few sentences for a paper.
    """
    if fit.attrs.get("kind") == "leak sensitivity":
        return leak_report.in_words(fit)
    settings = settings_of(fit)
    names, (censored, first, second) = settings["columns"], fit["events"].values
    head = [
        f"Method: {settings['method']}. Rows used: {settings['rows']:,}.",
        f"Events: {first:,.0f} from risk 1, {second:,.0f} from risk 2, {censored:,.0f} censored.",
        *settings.get("notes", []),
        f"Moves risk 1 only: {names['z1'] or 'none'}. Moves risk 2 only: {names['z2'] or 'none'}. "
        f"Controls: {', '.join(map(str, names['controls'])) or 'none'}.",
    ]
    head += [
        f"{name} is categorical, with {len(found)} levels."
        for name, found in settings["levels"].items()
    ]
    head += [
        f"But {name} is taken to move the other risk's log cumulative hazard by {leak:g} per unit."
        for name, leak in settings.get("leak", {}).items()
    ]
    head += _form(settings) + _grid(settings)
    if settings.get("first_entry"):
        head.append(
            f"Nobody is watched before time {settings['first_entry']:.4g}. The hazard until then "
            "is extrapolated and held low, and latent survival inherits any error in it."
        )
    best, tail = best_copula(fit), []
    if best and fit.sizes.get("copula", 1) > 1:
        close = [
            str(name)
            for name in fit["copula"].values[(fit["aic"] - fit["aic"].min()).values < 4]
            if name != best
        ]
        rivals = f", but not clearly better than {', '.join(close)} (AIC within 4)" if close else ""
        tail.append(f"Best-fitting family: {best}{rivals}. The checks below are for {best}.")
    if (fit.sel(copula=best) if best and "copula" in fit.dims else fit)["identified"].all():
        tail.append(
            f"An excluded covariate matters, as identification needs ({relevance_in_words(fit)})."
        )
    if best:
        tail += _checks(fit.sel(copula=best) if "copula" in fit.dims else fit)
        assumed = "the family" if family(best).parametric else "an Archimedean copula"
        tail.append(
            f"Intervals assume {assumed} and the exclusion; they rest on simulation, not proof."
        )
    elif settings["method"] != "sieve":
        tail.append("Bootstrap intervals ignore smoothing bias. The sieve is far more precise.")
    tail += _warnings(fit, best)

    def wrapped(lines: list[str], bullet: str) -> list[str]:
        return [textwrap.fill(bullet + line, 88, subsequent_indent="  ") for line in lines]

    return "\n".join([*wrapped(head, ""), "", *_table(fit), "", *wrapped(tail, "- ")])


def as_dict(fit: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each family's estimates and diagnostics, ready for JSON: what is not finite is None."""
    settings, best, found = settings_of(fit), best_copula(fit), {}
    for one in each_copula(fit):
        name = str(one["copula"].item())
        found[name] = {
            str(key): finite(value.values.tolist())
            for key, value in one.data_vars.items()
            if key != "margins" and not {"t", "s", "point", "parameter"} & set(value.dims)
        } | {
            "best": name == best,
            "warnings": [message for _, message in doubts(one)],
            **{key: settings.get(key) for key in SETTINGS_SHOWN},
            "format_version": int(fit.attrs["format_version"]),
        }
    return found
