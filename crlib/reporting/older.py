"""What is said of a sieve fit saved in format 1 or 2, whose estimator was one likelihood."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from crlib.errors import ExclusionWarning, FamilyWarning, StatisticalWarning
from crlib.reporting.phrases import ADVICE, WARNING_LEVEL, Doubt, p_value
from crlib.results import each_copula, settings_of

#: The limits by which those formats' `identified` was set, and beyond which they overfitted.
LEAST_EXCLUSION_SHARE, LARGEST_EXCLUSION_SE, MOST_OVERFITTING = 0.25, 1 / 3, 0.2
GROUNDS = "they rest on simulation, not proof"
ROWS_CARRY = "The rows carry"
BEFORE_ENTRY = (
    "The hazard until then is extrapolated and held low, and latent survival inherits any error "
    "in it."
)


def uninformative(fit: xr.Dataset) -> Iterator[str]:
    if not fit["exclusion_se"] <= LARGEST_EXCLUSION_SE:
        yield (
            "theta is not identified: the exclusion alone would give tau a standard error of "
            f"{np.fmin(float(fit['exclusion_se']), 1):.2f} or more, so any narrower interval comes "
            f"from the shape of the margins. {ADVICE}"
        )
        return
    for one in each_copula(fit):
        if (share := float(one.get("exclusion_share", np.nan))) < LEAST_EXCLUSION_SHARE:
            yield (
                f"{one['copula'].item()}: theta is not identified: only {share:.0%} of the "
                "information on it comes from the exclusion, and the rest from the shape of "
                f"the margins. {ADVICE}"
            )


def doubts(fit: xr.Dataset) -> Iterator[Doubt]:
    used, failures = float(fit.get("effective_parameters", 0)), float(fit["events"][1:].sum())
    failures *= settings_of(fit).get("effective_share", 1)
    if used**2 > MOST_OVERFITTING * failures**1.5:
        yield (
            StatisticalWarning,
            f"the margins use {used:,.0f} effective parameters for {failures:,.0f} failures. With "
            "so many, tau can be too high by a standard error or more. Use fewer controls, or "
            "merge levels.",
        )


def rejections(one: xr.Dataset) -> Iterator[Doubt]:
    if (p := float(one.get("family_p", 1))) < WARNING_LEVEL:
        yield (
            FamilyWarning,
            f"the data reject this family ({p_value(p)}), so its tau may be biased and its "
            "interval wrong. Use copula='free'.",
        )
    if one["converged"] and (p := float(one.get("exclusion_p", 1))) < WARNING_LEVEL:
        yield (
            ExclusionWarning,
            f"the exclusion restriction is rejected ({p_value(p)}), or the family is wrong. "
            "theta may be biased; consider moving a covariate to the controls.",
        )


def remarks(one: xr.Dataset) -> Iterator[str]:
    if one["censored_early"]:
        yield (
            f"Survival ends at a finite time under this copula. To keep the interval valid, the "
            f"{float(one['censored_early']):,.0f} failures nearest that end count as censored."
        )
    if "exclusion_share" in one:
        yield (
            f"The exclusion gives {float(one['exclusion_share']):.0%} of the information on tau. "
            "The rest comes from the smoothness and the form of the margins."
        )


def refits(one: xr.Dataset) -> str:
    if "exclusion_share" in one and settings_of(one)["basis"] is None:
        return "With stiffer and with looser margins"
    sizes = " and ".join(f"{time}x{z}" for time, z in one["basis_size"].values.astype(int))
    return f"On bases smaller and larger than {sizes}"


def form(settings: dict[str, Any]) -> str:
    if settings["form"] == "proportional":
        return (
            "Controls are assumed to act as proportional hazards. That assumption bears on tau by "
            "itself: if it is false, the interval can be narrow and wrong. Compare with "
            "form='smooth'."
        )
    omitted = settings["omitted_blocks"]
    limit = f" With so many there is no room for: {'; '.join(omitted)}." if omitted else ""
    return f"Controls may act in any smooth way.{limit}"
