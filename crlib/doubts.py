"""What the data cannot tell, in words. `fit` warns with them, and every report carries them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from crlib import errors
from crlib.copulas import family
from crlib.results import assumed_tau, each_copula, excluded_of, settings_of
from crlib.sample import is_relevant
from crlib.sieve.dependence import PAIR_LEVEL

Doubt = tuple[type[Warning], str]
#: A test warns below this p-value.
WARNING_LEVEL = 0.01
MOST_EXTRAPOLATED, FEWEST_CLUSTERS = 0.15, 30
#: `pooled` corrects for correlated covariates while enough rows lie off their main axis.
MOST_CORRELATION = {"kernel": 0.2, "pooled": 0.65}
#: Products of step 1's errors, over τ's standard error, grow as parameters / √failures.
MOST_CROWDING = 4.0
#: It marks those of a migrated fit's notes that its own release warned of.
OLD_DOUBT = "WARNING: "
UNINFORMATIVE = "these data are uninformative about tau (not identified)"


def doubts(fit: xr.Dataset) -> Iterator[Doubt]:
    """Those about one copula begin with its name."""
    yield from ((errors.IdentificationWarning, message) for message in unidentified(fit))
    yield from _about_the_data(fit)
    for one in each_copula(fit):
        for category, message in (*_about_the_estimate(one), *_differences(one), *_rejections(one)):
            yield category, f"{one['copula'].item()} copula: {message}"


def unidentified(fit: xr.Dataset) -> Iterator[str]:
    for one in each_copula(fit):
        if assumed_tau(fit) is None and not one["identified"]:
            yield f"{one['copula'].item()} copula: {why_unidentified(one)}"


def why_unidentified(one: xr.Dataset) -> str:
    settings = settings_of(one)
    if pairs_differ(one):
        return "the pairs of risks have no common tau (not identified). Report each pair's own."
    if not settings.get("finished", True):
        return f"{UNINFORMATIVE}, since the model of the observed hazards is incomplete."
    tests = {" and ".join(x): p for x, p in zip(excluded_of(settings), one["relevance_p"].values)}
    tests.pop("", None)
    reason = "its interval covers too much of its range"
    if settings["method"] != "sieve" or not is_relevant(np.array([*tests.values()])):
        needed = "an excluded covariate" if settings["method"] == "sieve" else "both covariates"
        reason = f"{needed} must detectably move the durations. Tested: {with_p_values(tests)}"
    return f"{UNINFORMATIVE}: {reason}. Do not report the estimate without its interval."


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def with_p_values(tests: dict[str, float]) -> str:
    return ", ".join(f"{name} ({p_value(p)})" for name, p in tests.items())


def pairs_differ(one: xr.Dataset) -> bool:
    return bool(one.get("pair_p", 1) < PAIR_LEVEL)


def constancy(one: xr.Dataset) -> dict[str, float]:
    """Each control's p-value, with Bonferroni's correction. `by` is already allowed for."""
    by = settings_of(one)["columns"].get("by")
    tests = one["constant_p"].dropna("control").to_series() if "constant_p" in one else {}
    found = {name: p for name, p in tests.items() if name != by}
    return {name: min(p * len(found), 1) for name, p in found.items()}


def _about_the_data(fit: xr.Dataset) -> Iterator[Doubt]:
    """Those that no copula changes."""
    settings = settings_of(fit)
    if (even := settings.get("even_clusters")) and even < FEWEST_CLUSTERS:
        uneven = f", so uneven that they are worth {even:.0f}" * (even < settings["clusters"] - 0.5)
        yield (
            errors.ClusterWarning,
            f"{settings['columns']['cluster']!r} has only {settings['clusters']:,} clusters"
            f"{uneven}. With fewer than about {FEWEST_CLUSTERS}, sandwich intervals and tests are "
            "unreliable.",
        )
    if abs(float(fit.get("rank_correlation", 0.0))) > MOST_CORRELATION.get(settings["method"], 1):
        yield (
            errors.StatisticalWarning,
            f"z1 and z2 have rank correlation {float(fit['rank_correlation']):.2f}, which can "
            "badly bias a kernel estimate of the cross derivative. Use method='sieve'.",
        )
    if settings["method"] != "sieve":
        return
    for note in settings.get("format_notes", []):
        if note.startswith(OLD_DOUBT):
            yield errors.StatisticalWarning, note.removeprefix(OLD_DOUBT)
    if found := settings.get("separated"):
        named = "; ".join(f"cause {cause} at {name}={level}" for name, level, cause in found[:10])
        more = f"; and {len(found) - 10} more" * (len(found) > 10)
        yield (
            errors.SeparationWarning,
            f"there are no failures from {named}{more}. The hazard there has no finite estimate, "
            "and only the penalty holds it. Merge such a level with another.",
        )
    for name, controls, share in settings["overlaps"]:
        yield (
            errors.OverlapWarning,
            f"{' and '.join(controls)} all but determine{'s' * (len(controls) == 1)} {name}, "
            f"leaving {share:.0%} of its variance. So tau also assumes that the other risks change "
            f"{'smoothly with that control' if len(controls) == 1 else 'additively in these'}, "
            f"with no jump or interaction of their own where {name} changes.",
        )
    if names := settings["collinear"]:
        yield (
            errors.OverlapWarning,
            f"the data cannot tell apart the effects of {' and '.join(names)}, which are all but "
            "collinear with each other or with the rest. Drop one, or report none of them.",
        )
    if not settings["finished"]:
        yield (
            errors.HazardWarning,
            "the search did not find all the terms that the observed hazards need. What it missed "
            "could bias tau by any amount, so no tau is ruled out. Cut a covariate whose effect is "
            "rough into classes.",
        )
    used, failures = float(fit["effective_parameters"]), float(fit["events"][1:].sum())
    if used > MOST_CROWDING * np.sqrt(failures * settings["effective_share"]):
        yield (
            errors.StatisticalWarning,
            f"the hazards use {used:,.0f} effective parameters for {failures:,.0f} failures. With "
            "so many, tau can be biased. Use fewer controls, or merge levels.",
        )


def _about_the_estimate(one: xr.Dataset) -> Iterator[Doubt]:
    risks = len(excluded_of(settings_of(one)))
    member = family(one["copula"].item()).for_risks(risks)
    symbol = "theta" if member.parametric else "tau"
    value = float(one[symbol])
    if not one["converged"]:
        yield (
            errors.ConvergenceWarning,
            "the fit did not converge, so its numbers are unreliable. Try fewer controls."
            if one.attrs["method"] == "sieve"
            else "the identifying equation has no solution in this family. Try another.",
        )
    elif not member.contains(value):
        yield (
            errors.BoundaryWarning,
            f"theta = {value:.3g} is outside the family's range and has no tau. It is not clipped.",
        )
    elif one.get("on_boundary", False) and one["identified"]:
        edge = "family's range" if value in member.theta_range else "range searched"
        rival = "the free generator" if member.parametric else "a named family"
        yield (
            errors.BoundaryWarning,
            f"{symbol} = {value:z.4g} is on the boundary of the {edge}. The data may prefer "
            f"dependence that it cannot express; compare with {rival}.",
        )
    if one["converged"] and one.get("unsolved_share", 0) > 0:
        yield (
            errors.ConvergenceWarning,
            f"the identifying equation has no solution at {float(one['unsolved_share']):.1%} of "
            "the times. The average is over the rest, which can bias it.",
        )
    if failed := int(one.get("failed_draws", 0)):
        yield errors.ConvergenceWarning, f"{failed} bootstrap draws had no solution."
    if not member.parametric and one["identified"] and (words := extrapolation(one)):
        yield errors.ExtrapolationWarning, words


def extrapolation(one: xr.Dataset) -> str:
    """Empty unless much of τ comes from where there are no data."""
    if not (share := float(one.get("extrapolated_share", 0))) > MOST_EXTRAPOLATED:
        return ""
    low, high = one["pi_range"].values
    return (
        f"the data show the generator only where overall survival is between {low:.2f} and "
        f"{high:.2f}, and {share:.0%} of the integral that gives tau lies outside. That part is "
        "assumed, not measured."
    )


def _differences(one: xr.Dataset) -> Iterator[Doubt]:
    """Where τ is not the same for all subjects, pairs of risks or excluded covariates."""
    if varying := {name: p for name, p in constancy(one).items() if p < WARNING_LEVEL}:
        rival = " A wrong family could also explain it." * bool(one["family_p"] < WARNING_LEVEL)
        yield (
            errors.DependenceWarning,
            f"tau varies with {with_p_values(varying)}, allowing for the number of controls. One "
            f"tau is then only a mixture, and curves and effects may be wrong.{rival} Give each "
            "group its own with the option by, after cutting a number into classes.",
        )
    if pairs_differ(one):
        yield (
            errors.DependenceWarning,
            f"the dependence differs between pairs of risks ({p_value(float(one['pair_p']))}). "
            "A leak could also explain it. Each pair's tau is in tau_pair. A risk that is "
            "independent of the others can be treated as censoring.",
        )
    elif one["converged"] and (p := float(one.get("agreement_p", 1))) < WARNING_LEVEL:
        yield (
            errors.AgreementWarning,
            f"the excluded covariates disagree about tau ({p_value(p)}), so at least one of them "
            "leaks. Refit with each in turn among the controls.",
        )
    if "identified_by" in one and not one["identified_by"].all():
        groups = ", ".join(one["group"].values[~one["identified_by"].values.astype(bool)])
        yield (
            errors.IdentificationWarning,
            f"in the groups {groups}, {UNINFORMATIVE}. Do not report their estimates without "
            "their intervals; merge groups.",
        )


def _rejections(one: xr.Dataset) -> Iterator[Doubt]:
    """Blames the family or the exclusion only for what the other cannot explain."""
    is_range = "assumed_range" in settings_of(one)
    if (p := float(one.get("assumed_p", 1))) < WARNING_LEVEL and not is_range:
        yield (
            errors.StatisticalWarning,
            f"the excluded covariates reject the assumed copula ({p_value(p)}). Estimate tau, or "
            "move them to the controls.",
        )
    names = ("family_p", "exclusion_p", "family_p_any_leak", "exclusion_p_any_family")
    shape, exclusion, shape_alone, leak_alone = (np.fmin(float(one.get(x, 1)), 1) for x in names)
    wrong = max(shape, shape_alone) < WARNING_LEVEL
    leaky = max(exclusion, leak_alone) < WARNING_LEVEL
    rival = ""
    if not (wrong or leaky):
        wrong = shape < min(exclusion, WARNING_LEVEL)
        leaky = not wrong and exclusion < WARNING_LEVEL
        rival = f" {'A leak' if wrong else 'Another family'} could also explain it."
    if pairs_differ(one):  # both tests took all pairs to share one copula
        wrong, leaky = False, leaky and float(one["exclusion_p_any_pair"]) < WARNING_LEVEL
        rival = " Dependence that differs between pairs of risks could also explain it."
    elif varying := [name for name, p in constancy(one).items() if p < WARNING_LEVEL]:
        rival += f" That tau varies with {' and '.join(varying)} could explain it too."
    if wrong:
        yield (
            errors.FamilyWarning,
            f"the data reject this family ({p_value(shape)}), so its tau may be biased and its "
            f"interval wrong.{rival} Name no copula, and it is left free.",
        )
    if leaky:
        yield (
            errors.ExclusionWarning,
            f"the exclusion restriction is rejected ({p_value(exclusion)}), so tau may be biased."
            f"{rival} Try leak_sensitivity, or move a covariate to the controls.",
        )
