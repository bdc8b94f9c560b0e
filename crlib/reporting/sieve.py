"""What is said of a sieve fit in particular. `reporting.older` has the same for older formats."""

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

#: The hazard before the first entry acts as a leak. Below this size it is too small to matter.
MOST_UNSEEN = 0.05
#: Products of step 1's errors, over τ's standard error, grow as parameters / √failures.
MOST_CROWDING = 4.0
#: Long periods bias τ as the square of their hazard. Near this share the bias can reach 0.01.
MOST_FAILING = 0.25
GROUNDS = "they hold in large samples, and are checked by simulation"
ROWS_CARRY = "For the covariates' effects, the rows carry"
BEFORE_ENTRY = (
    "Latent survival is for those who get that far, and the copula is taken to start then."
)


def uninformative(fit: xr.Dataset) -> Iterator[str]:
    """Why θ is not identified, although an excluded covariate is relevant."""
    for one in each_copula(fit):
        if np.isfinite(one["tau"]) and not one["identified"]:
            low, high = one["tau_ci"].values
            yield (
                f"{one['copula'].item()}: {UNINFORMATIVE}: they reject no tau from "
                f"{low:.2f} to {high:.2f}. {ADVICE}"
            )


def _has_long_periods(fit: xr.Dataset) -> bool:
    return bool(settings_of(fit).get("failing_per_period", 0) > MOST_FAILING)


def _misfit(p: float, covariate: str = "", control: str = "") -> str:
    example = "such as a peak whose time moves with a covariate"
    remedy = "Try a larger basis, or make that covariate categorical"
    if control:
        example = f"in how the effect of {covariate} changes with {control}"
        remedy = (
            f"Give the same risk a further excluded covariate, such as {covariate} times whether "
            f"{control} is above a threshold"
        )
    return (
        f"the observed hazards have a pattern that the first regression misses ({p_value(p)}), "
        f"{example}. That can bias tau, and can make the tests of the family and the exclusion "
        f"reject. {remedy}, and see whether tau moves."
    )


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
    if (p := float(fit.get("hazards_p", 1))) < WARNING_LEVEL:
        yield HazardWarning, _misfit(p, **fit["hazards_p"].attrs)
    if settings["unseen_hazard"] > MOST_UNSEEN:
        yield (
            StatisticalWarning,
            f"nobody is watched before time {settings['first_entry']:.4g}. If subjects could fail "
            "before then, those who enter are a selected group, and tau may be biased.",
        )
    if _has_long_periods(fit):
        yield (
            StatisticalWarning,
            f"the periods are long: {settings['failing_per_period']:.0%} of those at risk fail in "
            "a typical one. The order of events within a period is unknown, and the fit takes the "
            "causes' shares to be constant there. That can bias tau by several hundredths, which "
            "its interval does not count. Use finer times if you have them.",
        )
    if names := settings["unknown_pasts"]:
        yield (
            StatisticalWarning,
            f"some subjects enter late, and {' and '.join(names)} can change several times. The "
            "values before entry are unknown. If the later ones hint at them, as a season's do, "
            "tau is biased. Compare with a fit to those who are watched from the start.",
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
    family, exclusion, family_alone, leak_alone = (float(one[x].fillna(1)) for x in names)
    if float(one["hazards_p"]) < WARNING_LEVEL:
        return
    wrong = max(family, family_alone) < WARNING_LEVEL
    leaky = max(exclusion, leak_alone) < WARNING_LEVEL
    rival = ""
    if not (wrong or leaky):
        wrong = family < min(exclusion, WARNING_LEVEL)
        leaky = not wrong and exclusion < WARNING_LEVEL
        rival = f" {'A leak' if wrong else 'Another family'} could also explain it."
    if differences.pairs_differ(one):  # both tests took all pairs to share one copula
        wrong, leaky = False, leaky and one["exclusion_p_any_pair"].item() < WARNING_LEVEL
        rival = " Dependence that differs between pairs of risks could also explain it."
    elif varying := differences.varying(one):
        rival += f" That tau varies with {' and '.join(varying)} could explain it too."
    if _has_long_periods(one):
        rival += " The long periods may be the cause."
    if wrong:
        yield (
            FamilyWarning,
            f"the data reject this family ({p_value(family)}), so its tau may be biased and its "
            f"interval wrong.{rival} Use copula='free'.",
        )
    if leaky:
        yield (
            ExclusionWarning,
            f"the exclusion restriction is rejected ({p_value(exclusion)}), so theta may be biased."
            f"{rival} Try leak_sensitivity, or move a covariate to the controls.",
        )


def remarks(one: xr.Dataset) -> Iterator[str]:
    """For the summary, on one family."""
    if one["whole_range"]:
        yield "The interval is the whole range of tau that this copula allows."
    if one["has_gaps"]:
        yield "The confidence set has gaps: some values inside the interval are rejected."
    if "kendall" in one and (one["kendall"].diff("s") < -1e-6).any():
        yield "The fitted generator is not convex everywhere, so it is only close to a copula."
    if (p := float(one.get("hazards_p", np.nan))) >= WARNING_LEVEL:
        yield f"The fitted hazards show no misfit ({p_value(p)})."
    yield from differences.remarks(one)


def refits(one: xr.Dataset) -> str:
    return "With stiffer and with looser hazards"


def form(settings: dict[str, Any]) -> str:
    if settings["form"] == "proportional":
        return "Latent curves and effects take the controls as proportional hazards; tau does not."
    if count := settings.get("omitted_products"):
        return (
            f"Controls may act smoothly, but pairs of covariates with no product term ({count:,}) "
            "interact only through the risks' indices. A strong interaction can then put one "
            "subject's curves outside their bands."
        )
    return "Each control may act in any smooth way, and pairs of covariates through their product."
