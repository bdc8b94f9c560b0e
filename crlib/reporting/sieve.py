"""What is said of a sieve fit in particular."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from crlib.errors import (
    ExclusionWarning,
    FamilyWarning,
    HazardWarning,
    OverlapWarning,
    StatisticalWarning,
)
from crlib.reporting import differences
from crlib.reporting.phrases import ADVICE, UNINFORMATIVE, WARNING_LEVEL, Doubt, p_value
from crlib.results import each_copula, settings_of

#: Products of step 1's errors, over τ's standard error, grow as parameters / √failures.
MOST_CROWDING = 4.0


def uninformative(fit: xr.Dataset) -> Iterator[str]:
    """Why τ is not identified, although an excluded covariate is relevant."""
    for one in each_copula(fit):
        name, (low, high) = one["copula"].item(), one["tau_ci"].values
        if differences.pairs_differ(one) and not one["identified"]:
            yield f"{name}: the pairs of risks have no common tau (flagged as not identified)."
        elif np.isfinite(one["tau"]) and not one["identified"]:
            yield f"{name}: {UNINFORMATIVE}. Its interval is {low:.2f} to {high:.2f}. {ADVICE}"


def doubts(fit: xr.Dataset) -> Iterator[Doubt]:
    """Those that no copula changes."""
    settings = settings_of(fit)
    for name, controls, share in settings["overlaps"]:
        yield (
            OverlapWarning,
            f"{' and '.join(controls)} all but determine{'s' * (len(controls) == 1)} {name}, "
            f"leaving {share:.0%} of its variance. So tau also assumes that the other risks change "
            f"{'smoothly with that control' if len(controls) == 1 else 'additively in these'}, "
            f"with no jump or interaction of their own where {name} changes.",
        )
    if not settings["finished"]:
        yield (
            HazardWarning,
            "the search did not find all the terms that the observed hazards need. What it missed "
            "could bias tau by any amount, so no tau is ruled out. Cut a covariate whose effect is "
            "rough into classes.",
        )
    if names := settings["collinear"]:
        yield (
            OverlapWarning,
            f"{' and '.join(names)} are all but collinear with each other or with the rest, so the "
            "data cannot tell their effects apart. Drop one, or report none of these effects.",
        )
    used, failures = float(fit["effective_parameters"]), float(fit["events"][1:].sum())
    if used > MOST_CROWDING * np.sqrt(failures * settings["effective_share"]):
        yield (
            StatisticalWarning,
            f"the hazards use {used:,.0f} effective parameters for {failures:,.0f} failures. With "
            "so many, tau can be biased. Use fewer controls, or merge levels.",
        )


def rejections(one: xr.Dataset) -> Iterator[Doubt]:
    """Blames the family or the exclusion only for what the other cannot explain."""
    if (p := float(one.get("assumed_p", 1))) < WARNING_LEVEL and "assumed_range" not in settings_of(
        one
    ):
        yield (
            StatisticalWarning,
            f"the excluded covariates reject the assumed copula ({p_value(p)}). Estimate tau, or "
            "move them to the controls.",
        )
    if "exclusion_p" not in one:
        return
    yield from differences.doubts(one)
    names = ("family_p", "exclusion_p", "family_p_any_leak", "exclusion_p_any_family")
    family, exclusion, family_alone, leak_alone = (np.fmin(float(one.get(x, 1)), 1) for x in names)
    wrong = max(family, family_alone) < WARNING_LEVEL
    leaky = max(exclusion, leak_alone) < WARNING_LEVEL
    rival = ""
    if not (wrong or leaky):
        wrong = family < min(exclusion, WARNING_LEVEL)
        leaky = not wrong and exclusion < WARNING_LEVEL
        rival = f" {'A leak' if wrong else 'Another family'} could also explain it."
    if differences.pairs_differ(one):  # both tests took all pairs to share one copula
        wrong, leaky = False, leaky and float(one["exclusion_p_any_pair"]) < WARNING_LEVEL
        rival = " Dependence that differs between pairs of risks could also explain it."
    elif varying := differences.varying(one):
        rival += f" That tau varies with {' and '.join(varying)} could explain it too."
    if wrong:
        yield (
            FamilyWarning,
            f"the data reject this family ({p_value(family)}), so its tau may be biased and its "
            f"interval wrong.{rival} Name no copula, and it is left free.",
        )
    if leaky:
        yield (
            ExclusionWarning,
            f"the exclusion restriction is rejected ({p_value(exclusion)}), so tau may be biased."
            f"{rival} Try leak_sensitivity, or move a covariate to the controls.",
        )


def remarks(one: xr.Dataset) -> Iterator[str]:
    """For the summary, on one family."""
    if one.get("whole_range", False):
        yield "The interval is the whole range of tau that this copula allows."
    if one.get("has_gaps", False):
        yield "The confidence set has gaps: some values inside the interval are rejected."
    yield from differences.remarks(one)


def form(settings: dict[str, Any]) -> Iterator[str]:
    """How the hazards were modelled."""
    if settings.get("form") == "proportional" and settings["columns"]["controls"]:
        yield "Latent curves take the controls as proportional hazards."
    if added := settings.get("added"):
        yield f"A search of the residuals added these terms to the hazards: {'; '.join(added)}."
    if settings.get("shared_entry"):
        yield f"All subjects enter at time {settings['first_entry']:.10g}, which is the origin."
    elif first := settings.get("first_entry"):
        yield (
            f"Nobody is watched before time {first:.4g}. The interval allows for an unknown hazard "
            "until then, and latent survival is for those who get that far."
        )
    yield from settings.get("format_notes", ())
