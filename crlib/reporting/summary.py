"""A fit in words."""

import html
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from crlib.api.effects import effects_of
from crlib.copulas import family
from crlib.errors import (
    AgreementWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DependenceWarning,
    ExclusionWarning,
    ExtrapolationWarning,
    FamilyWarning,
    IdentificationWarning,
)
from crlib.reporting import differences, leaks, sieve
from crlib.reporting.doubts import MOST_EXTRAPOLATED, doubts
from crlib.reporting.phrases import (
    UNINFORMATIVE,
    extrapolation_in_words,
    relevance_in_words,
    verdict,
)
from crlib.reporting.tables import (
    Printed,
    as_html,
    as_text,
    dependence_tables,
    effects_table,
    sensitivity_in_words,
)
from crlib.results import (
    assumed_tau,
    each_copula,
    excluded_of,
    one_copula,
    settings_of,
)
from crlib.storage import opened

#: An interval for τ wider than this is called uninformative.
WIDE = 0.5
#: A summary lists at most this many effects.
MOST_EFFECTS = 40
IN_BRIEF = {
    ConvergenceWarning: "WARNING: the fit or one of its checks did not converge",
    BoundaryWarning: "The estimate is on a boundary",
    IdentificationWarning: f"WARNING: {UNINFORMATIVE}",
    ExclusionWarning: "The exclusion restriction is rejected",
    AgreementWarning: "The excluded covariates disagree",
    DependenceWarning: "One tau for all is rejected",
    FamilyWarning: "The family is rejected",
    ExtrapolationWarning: "Much of tau is extrapolated",
}
ROUNDED = {
    "up": "rounded up",
    "nearest": "rounded to the nearest value",
    "down": "rounded down",
    "periods": "whole periods",
}


class Summary(str):
    """Text that a notebook shows with real tables."""

    markup: str

    @classmethod
    def of(cls, head: list[str], tables: list[Printed], tail: list[str]) -> "Summary":
        def wrapped(lines: list[str], bullet: str = "") -> str:
            return "\n".join(textwrap.fill(bullet + x, 88, subsequent_indent="  ") for x in lines)

        parts = [wrapped(head), *(f"{wrapped([x.caption])}\n{as_text(x)}" for x in tables)]
        found = cls("\n\n".join(filter(None, [*parts, wrapped(tail, "- ")])))
        items = "".join(f"<li>{html.escape(line)}</li>" for line in tail)
        found.markup = (
            '<div class="crlib-summary tex2jax_ignore mathjax_ignore">'
            f"<p>{'<br>'.join(map(html.escape, head))}</p>"
            f"{''.join(map(as_html, tables))}<ul>{items}</ul></div>"
        )
        return found

    def _repr_html_(self) -> str:
        return self.markup

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _checks(fit: xr.Dataset) -> list[str]:
    """The diagnostics of one family's sieve fit."""
    low, high = fit["tau_ci"].values
    found = []
    if high - low > WIDE:
        found.append(f"The interval for tau is {high - low:.2f} wide, so the data say little.")
    found += sieve.remarks(fit)
    member = family(str(fit["copula"].item()))
    if member.parametric and fit.get("extrapolated_share", 0) > MOST_EXTRAPOLATED:
        found.append(f"T{extrapolation_in_words(fit)[1:]}")
    if (p := float(fit.get("family_p", np.nan))) >= 0:
        found.append(f"Against a free generator, the family {verdict(p)}.")
    if "exclusion_p" not in fit:
        return found
    apart = differences.pairs_differ(fit)
    subject = "With a tau for each pair of risks, the" if apart else "The"
    p = float(fit["exclusion_p_any_pair" if apart else "exclusion_p"])
    found.append(
        f"{subject} exclusion restriction {verdict(p)}. "
        "The test looks for a "
        "linear leak into the other risk, and cannot prove that there is none."
    )
    if (p := float(fit.get("agreement_p", np.nan))) >= 0:
        found.append(f"That the excluded covariates all give the same tau {verdict(p)}.")
    if "aalen_johansen" not in fit:
        return found
    gap = float(abs(fit["fitted_incidence"] - fit["aalen_johansen"]).max())
    found.append(f"Fitted and Aalen-Johansen incidence differ by at most {gap:.3f}.")
    return found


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


def _warnings(fit: xr.Dataset) -> list[str]:
    """A sieve fit's doubts about one copula in full, and those about its rivals in brief."""
    if fit.attrs["method"] != "sieve" or "copula" not in fit.dims:
        return [f"WARNING: {message}" for _, message in doubts(fit)]
    in_full = list(doubts(shown := one_copula(fit)))
    lines = [f"WARNING: {message}" for _, message in in_full]
    rivals = {
        str(one["copula"].item()): {doubt[0] for doubt in doubts(one) if doubt not in in_full}
        for one in each_copula(fit.drop_sel(copula=shown["copula"].item()))
    }
    for category, words in IN_BRIEF.items():
        if names := [name for name, found in rivals.items() if category in found]:
            lines.append(f"{words} for {', '.join(names)}.")
    return lines


def _data(fit: xr.Dataset) -> list[str]:
    """The rows and the roles of the columns."""
    settings, (censored, *failures) = settings_of(fit), fit["events"].values
    events = (f"{count:,.0f} from risk {j}, " for j, count in enumerate(failures, start=1))
    moves = (
        f"Moves risk {j} only: {', '.join(names) or 'none'}. "
        for j, names in enumerate(excluded_of(settings), start=1)
    )
    controls = ", ".join(map(str, settings["columns"]["controls"])) or "none"
    others = "other risk's" if len(failures) == 2 else "other risks'"
    return [
        f"Method: {settings['method']}. Rows used: {settings['rows']:,}.",
        *_episodes(settings),
        f"Events: {''.join(events)}{censored:,.0f} censored.",
        *settings.get("notes", []),
        f"{''.join(moves)}Controls: {controls}.",
        *(f"{k} is categorical, with {len(v)} levels." for k, v in settings["levels"].items()),
        *(
            f"But {name} is taken to move the {others} log cumulative hazard by {leak:g} per unit."
            for name, leak in settings.get("leak", {}).items()
        ),
    ]


def _episodes(settings: dict[str, Any]) -> list[str]:
    if "subjects" not in settings:
        return []
    found = [
        f"They are episodes of {settings['subjects']:,} subjects ({settings['columns']['id']})."
    ]
    if count := settings["empty_episodes"]:
        found.append(f"Episodes of no length: {count:,}. A failure in one ends the episode before.")
    if not settings["changing"]:
        return [*found, "No covariate changes during a spell."]
    found.append(
        f"Changing during a spell: {', '.join(settings['changing'])}. The path must be set from "
        "outside the subject. Latent curves and effects take a hazard to depend on the present "
        "values alone; tau and incidence do not."
    )
    late = "Before a delayed entry, covariates are taken to have had their values at entry."
    return found + [late] * (settings["first_entry"] is not None)


def _time(fit: xr.Dataset) -> list[str]:
    settings = settings_of(fit)
    unit = settings["time_unit"] or "the table's own units"
    found = [f"Durations ({settings['columns']['time']}) are in {unit}."]
    if settings["monthly"]:
        found.append("The dates are known only to the month, so each month counts as 30.44 days.")
    if last := settings["columns"].get("follow_up_end"):
        found.append(f"Spells with no end are censored at {last}.")
    return found + _grid(settings)


def _survey(fit: xr.Dataset) -> list[str]:
    settings = settings_of(fit)
    names, features = settings["columns"], []
    if names.get("cluster"):
        features.append(f"{settings['clusters']:,} clusters in {names['cluster']}")
    if names.get("sampling_weights"):
        features.append(f"the sampling weights in {names['sampling_weights']}")
    return [f"Sandwich intervals and tests allow for {' and '.join(features)}."] if features else []


def _verdicts(fit: xr.Dataset) -> list[str]:
    found, one = [], one_copula(fit)
    if (tau := assumed_tau(fit)) is not None:
        return [
            f"tau = {tau:g} is assumed, not estimated. Latent curves and effects hold only at that "
            "value, and tau_sensitivity tries others. Cumulative incidence does not depend on it."
        ]
    if one["identified"]:
        found.append(
            f"An excluded covariate matters, as identification needs ({relevance_in_words(fit)})."
        )
    if fit.attrs["method"] != "sieve":
        return [*found, "Bootstrap intervals ignore smoothing bias. The sieve is far more precise."]
    name, risks = one["copula"].item(), len(excluded_of(settings_of(fit)))
    found += [f"The checks below are for {name}."] * (fit.sizes.get("copula", 1) > 1) + _checks(one)
    if risks > 2 and not differences.pairs_differ(one):
        found.append(f"All pairs of the {risks} risks are assumed to share one tau.")
    resting = "the family" if family(name).parametric else "an Archimedean copula of one sign"
    return [*found, f"Intervals assume {resting}, and the exclusion."]


def summary(fit: xr.Dataset | str | Path, *, brief: bool = False) -> str:
    """The data used, each copula's estimates, and one copula's effects and diagnostics.

    That one is the free generator, or else the first. The result is a string, which a notebook
    shows with HTML tables. For the result of `effects` it is that table, and for that of
    `leak_sensitivity` or `tau_sensitivity` sentences for a paper. With `brief`, a fit's summary has
    only the tables of τ and the warnings.
    """
    fit = opened(fit)
    settings, kind = settings_of(fit), fit.attrs.get("kind")
    if kind == "leak sensitivity":
        return leaks.in_words(fit)
    if kind == "tau sensitivity":
        return Summary.of([], *sensitivity_in_words(fit))
    if kind == "effects":
        return Summary.of([], [effects_table(fit)], [])
    tables = dependence_tables(fit)
    if brief:
        return Summary.of([], tables, _warnings(fit))
    if "latent_model" in fit:
        caption, rows = effects_table(effects_of(one_copula(fit)))
        if len(rows) > MOST_EFFECTS + 1:
            caption += f" These are {MOST_EFFECTS} of {len(rows) - 1:,}; crlib.effects gives all."
        tables.append(Printed(caption, rows[: MOST_EFFECTS + 1]))
    head = [*_data(fit), *_time(fit), *sieve.form(settings), *_survey(fit)]
    return Summary.of(head, tables, _verdicts(fit) + _warnings(fit))
