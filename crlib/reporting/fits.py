"""The report of a fit: what the data say about τ, the tables, and the checks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crlib import errors
from crlib.copulas import family
from crlib.doubts import (
    OLD_DOUBT,
    WARNING_LEVEL,
    Doubt,
    constancy,
    doubts,
    extrapolation,
    p_value,
    pairs_differ,
    why_unidentified,
    with_p_values,
)
from crlib.reporting.data import described
from crlib.reporting.tables import Report, Table, intervals, percent, tidy
from crlib.results import assumed_tau, each_copula, risk_name, settings_of

#: An interval for τ wider than this says little, and a check passes from this p-value on.
WIDE, PASSING = 0.5, 0.05
#: The doubts that undermine τ, as the verdict and the table of copulas name them.
IN_BRIEF: dict[type[Warning], str] = {
    errors.IdentificationWarning: "tau is not identified",
    errors.ConvergenceWarning: "a solution was not always found",
    errors.BoundaryWarning: "the estimate is at the edge of its range",
    errors.ExclusionWarning: "the exclusion is rejected",
    errors.AgreementWarning: "the excluded covariates disagree",
    errors.DependenceWarning: "one tau for all is rejected",
    errors.FamilyWarning: "the family is rejected",
    errors.ExtrapolationWarning: "much of tau is extrapolated",
    errors.ClusterWarning: "there are few clusters",
    errors.StatisticalWarning: "see the warnings",
}


def of_fit(fit: xr.Dataset, one: xr.Dataset, digits: int) -> Report:
    """Without the effects. It speaks of `one` copula in full, and of the others in brief."""
    own, older = list(doubts(one)), settings_of(fit).get("format_notes", [])
    warnings = [text.removeprefix(f"{one['copula'].item()} copula: ") for _, text in own]
    warnings = [x for x in warnings if x != why_unidentified(one)]  # that is the verdict
    for rival in each_copula(fit):
        if words := _in_brief(x for x in doubts(rival) if x not in own):
            warnings.append(f"{rival['copula'].item()} copula: {words}.")
    verdict = [*_verdict(one, digits), *(x for x in older if not x.startswith(OLD_DOUBT))]
    details = [*_checks(one), *described(one)]
    return Report(" ".join(verdict), list(_tables(fit, one, digits)), warnings, details)


def _in_brief(found: Iterable[Doubt]) -> str:
    categories = {category for category, _ in found}
    return "; ".join(words for category, words in IN_BRIEF.items() if category in categories)


def _verdict(one: xr.Dataset, digits: int) -> Iterator[str]:
    """It draws a conclusion about dependence only where no doubt undermines that."""
    name, (low, high) = one["copula"].item(), one["tau_ci"].values
    against = _in_brief(x for x in doubts(one) if x[0] is not errors.IdentificationWarning)
    if differ := (p := _groups_p(one)) < PASSING:
        yield f"Tau differs between the groups ({p_value(p)}), so report each group's own."
    if assumed_tau(one) is not None:
        yield (
            f"Kendall's tau = {float(one['tau']):z.{digits}f} ({name} copula) is assumed, not "
            "estimated. Latent curves and effects hold only at the assumed tau, and "
            "tau_sensitivity tries others. Cumulative incidence does not depend on it."
        )
    elif not one["identified"]:
        yield _sentence(why_unidentified(one))
        if not pairs_differ(one) and one["tau"].notnull():
            whole = ", the whole range" * bool(one.get("whole_range", False))
            yield f"It is {_estimate(one, digits)}{whole}."
        return
    elif one["tau"].isnull():
        yield f"The {name} copula gives no estimate of tau."
    else:
        yield f"Kendall's tau{' of all together' * differ} is {_estimate(one, digits)}."
    if against:
        yield f"Read it with care: {against}."
    elif assumed_tau(one) is None and np.isfinite(low) and not differ:
        test = f" ({p_value(float(one['independence_p']))})" if "independence_p" in one else ""
        if low <= 0 <= high:
            yield f"Independence is not rejected{test}."
        else:
            yield f"The risks are {'positively' if low > 0 else 'negatively'} dependent{test}."
    if high - low > WIDE:
        yield f"The interval is {high - low:.2f} wide, so the data say little about tau's size."
    if one["theta"].notnull() and assumed_tau(one) is None and "latent_model" in one:
        yield f"The family's theta is {intervals(tidy(one, 'theta'), 'theta', digits)[0]}."


def _groups_p(one: xr.Dataset) -> float:
    by = settings_of(one)["columns"].get("by")
    return float(one["constant_p"].sel(control=by)) if by and "constant_p" in one else np.nan


def _sentence(words: str) -> str:
    return words[0].upper() + words[1:]


def _estimate(one: xr.Dataset, digits: int) -> str:
    estimate = intervals(tidy(one, "tau"), "tau", digits)[0]
    level = "no" if one["tau_ci"].isnull().all() else percent(one.attrs["level"])
    return f"{estimate} ({level} interval; {one['copula'].item()} copula)"


def _tables(fit: xr.Dataset, one: xr.Dataset, digits: int) -> Iterator[Table]:
    """Those of τ that say more than the verdict does."""
    settings = settings_of(fit)
    level = f"with {percent(settings['level'])} intervals"
    if "tau_pair" in one and one.sizes["risk"] > 2:
        rows = tidy(one, "tau_pair").dropna(subset="tau_pair")
        risks = [risk_name(settings, risk) for risk in rows["risk"]]
        cells = {"other risk": risks, "tau": intervals(rows, "tau_pair", digits)}
        caption = f"The tau of each excluded covariate and risk, {level}."
        beneath = f"All pairs together give {_estimate(one, digits)}." * pairs_differ(one)
        yield Table(caption, rows[["covariate"]].assign(**cells), beneath)
    if fit["tau"].size > 1 or "latent_model" not in fit:
        caption, rows = f"Dependence between the risks, {level}.", tidy(fit, "tau", "theta")
        if assumed_tau(fit) is not None:
            caption, rows = "The assumed tau.", rows[["copula", "tau", "theta"]]
        cells = {name: intervals(rows, name, digits) for name in ("tau", "theta")}
        yield Table(caption, rows[["copula"]].assign(**cells))
    if "tau_by" in one:
        by, rows, beneath = settings["columns"]["by"], tidy(one, "tau_by"), ""
        if (p := _groups_p(one)) >= 0:
            beneath = f"The test that tau is the same in all groups has {p_value(p)}."
        groups = [f"{by}={x}" for x in rows["group"]]
        table = pd.DataFrame({"group": groups, "tau": intervals(rows, "tau_by", digits)})
        yield Table(f"Each group's tau, which the curves and effects use, {level}.", table, beneath)


def _unwarned_tests(one: xr.Dataset) -> dict[str, float]:
    """The p-values of the tests that ran, less those that a warning speaks of or undermines."""
    warned, apart = {category for category, _ in doubts(one)}, pairs_differ(one)
    others = " other" * bool(settings_of(one)["columns"].get("by"))
    tests: dict[str, Any] = {}
    # Each of these takes for granted what the others test.
    if not warned & {errors.ExclusionWarning, errors.AgreementWarning, errors.FamilyWarning}:
        tests["no linear leak"] = one.get("exclusion_p_any_pair" if apart else "exclusion_p")
        if not apart:
            tests["the family"] = one.get("family_p")
            tests["the excluded covariates agree"] = one.get("agreement_p")
    tests["the pairs of risks agree"] = one.get("pair_p")
    tests[f"tau is the same at all{others} controls"] = min(constancy(one).values(), default=None)
    tests["the assumed tau"] = one.get("assumed_p")
    return {name: float(p) for name, p in tests.items() if p is not None}


def _checks(one: xr.Dataset) -> Iterator[str]:
    """Those that gave no warning: first any in doubt, then one line for all that passed."""
    tests, apart = _unwarned_tests(one), pairs_differ(one)
    if found := {name: p for name, p in tests.items() if WARNING_LEVEL <= p < PASSING}:
        yield f"Checks in doubt: {with_p_values(found)}."
    if found := {name: p for name, p in tests.items() if p >= PASSING}:
        weak = not one["identified"] and assumed_tau(one) is None and not apart
        yield f"Checks passed{', though with little power' * weak}: {with_p_values(found)}."
    if "aalen_johansen" in one:
        gap = float(abs(one["fitted_incidence"] - one["aalen_johansen"]).max())
        yield f"Fitted and Aalen-Johansen incidence differ by at most {gap:.3f}."
    if "constant_p" in one and (count := int(one["constant_p"].isnull().sum())):
        yield f"Whether tau varies could not be tested for {count} of the controls."
    if one.get("has_gaps", False):
        yield "The confidence set has gaps: some values inside the interval are rejected."
    parametric = family(one["copula"].item()).parametric
    if parametric and one["identified"] and (words := extrapolation(one)):
        yield _sentence(words)
    if one.attrs["method"] != "sieve":
        yield "Bootstrap intervals ignore smoothing bias. The sieve is far more precise."
    elif assumed_tau(one) is None:
        shape = "the family" if parametric else "an Archimedean copula of one sign"
        shared = ", that all pairs of risks share one tau" * (one.sizes["risk"] > 2 and not apart)
        yield f"Intervals assume {shape}{shared}, and the exclusion, which no check can prove."
