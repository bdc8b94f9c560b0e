"""How a fit read its table, in sentences."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from crlib.results import excluded_of, settings_of

ROUNDED = {
    "up": "rounded up",
    "nearest": "rounded to the nearest value",
    "down": "rounded down",
    "periods": "whole periods",
}


def described(fit: xr.Dataset) -> list[str]:
    """A paragraph for each subject."""
    settings = settings_of(fit)
    paragraphs = (" ".join(each(settings)) for each in (_model, _roles, _rows, _time, _entry))
    return list(filter(None, paragraphs))


def _model(settings: dict[str, Any]) -> Iterator[str]:
    if settings["method"] != "sieve":
        yield f"Method: {settings['method']}."
    if added := settings.get("added"):
        yield f"A search of the residuals added these terms to the hazards: {'; '.join(added)}."
    for name, (low, high) in settings.get("capped", {}).items():
        yield (
            f"A few values of {name} hold most of its variance, so its effect is fitted between "
            f"{low:.4g} and {high:.4g}, and the values beyond have a level of their own."
        )
    if settings.get("form") == "proportional" and settings["columns"]["controls"]:
        yield "Latent curves take the controls as proportional hazards."


def _roles(settings: dict[str, Any]) -> Iterator[str]:
    for risk, names in enumerate(excluded_of(settings), start=1):
        if names:
            yield f"Moves risk {risk} only: {', '.join(names)}."
    for name, leak in settings.get("leak", {}).items():
        yield f"But {name} is taken to move any other log cumulative hazard by {leak:zg} per unit."
    if controls := settings["columns"]["controls"]:
        yield f"Controls: {', '.join(controls)}."


def _rows(settings: dict[str, Any]) -> Iterator[str]:
    names = settings["columns"]
    yield from settings.get("notes", [])
    if names.get("cluster"):
        yield f"Intervals allow for {settings['clusters']:,} clusters in {names['cluster']}."
    if names.get("sampling_weights"):
        yield f"Intervals allow for the sampling weights in {names['sampling_weights']}."
    if "subjects" in settings:
        yield f"The rows are episodes of {settings['subjects']:,} subjects ({names['id']})."
    if count := settings.get("empty_episodes"):
        yield f"Episodes of no length: {count:,}. A failure in one ends the episode before."
    if changing := settings.get("changing"):
        yield (
            f"Changing during a spell: {', '.join(changing)}. The path must be set from outside "
            "the subject. Latent curves and effects take a hazard to depend on the present values "
            "alone; tau and incidence do not."
        )


def _time(settings: dict[str, Any]) -> Iterator[str]:
    if unit := settings["time_unit"]:
        yield f"Durations ({settings['columns']['time']}) are in {unit}."
    if settings["monthly"]:
        yield "The dates are known only to the month, so each month counts as 30.44 days."
    if last := settings["columns"].get("follow_up_end"):
        yield f"Spells with no end are censored at {last}."
    if settings.get("ties") not in ROUNDED:
        return
    reading = f"Tied times are read as {ROUNDED[settings['ties']]}"
    if not (grid := settings.get("grid")):
        yield f"{reading}."
        return
    steps = f"in steps of {grid['step']:.4g}" if grid["step"] else "in uneven steps"
    yield f"{reading}, from {grid['first']:.4g} to {grid['last']:.4g} {steps}."
    if grid["strays"]:
        yield f"Failures off that grid, which join the step that holds them: {grid['strays']:,.0f}."
    if grid["cap"] is not None:
        weight = f", in part (weight {1 - grid['trust']:.2f})," if grid["trust"] else ""
        yield (
            f"The time {grid['cap']:.4g} may mean 'this or more', so rows from there on "
            f"count{weight} as censored where its interval starts."
        )


def _entry(settings: dict[str, Any]) -> Iterator[str]:
    """What is unknown about the time before subjects entered."""
    first, estimated = settings.get("first_entry"), settings.get("assumed_tau") is None
    if first is None or (settings["shared_entry"] and not first):
        return
    if settings["shared_entry"]:
        yield (
            f"All subjects enter at time {first:.10g}, which is the origin. If the risks were at "
            "work before then, the exclusion need not hold among the survivors."
        )
        return
    if first:
        allowed = "The interval allows" if estimated else "The intervals allow"
        yield (
            f"Nobody is watched before time {first:.4g}. {allowed} for an unknown hazard until "
            "then, and latent survival is for those who get that far."
        )
    changing = settings.get("changing", [])
    unknown = [name for name in sum(excluded_of(settings), []) if name in changing]
    if unknown and estimated and "format_notes" not in settings:
        yield (
            f"The past of {' and '.join(unknown)} before a delayed entry is unknown. The interval "
            "allows for that: a subject is evidence on tau only once that past matters little."
        )
    elif changing:
        yield "Before a delayed entry, covariates are taken to have had their values at entry."
