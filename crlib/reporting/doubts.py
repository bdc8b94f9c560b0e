"""The reasons to doubt a fit, in words. `fit` warns with them and `summary` prints them."""

import unicodedata
from collections.abc import Iterator

import numpy as np
import xarray as xr

from crlib.copulas import family
from crlib.errors import (
    AgreementWarning,
    BoundaryWarning,
    ClusterWarning,
    CodingWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    IdentificationWarning,
    SeparationWarning,
    StatisticalWarning,
)
from crlib.reporting import differences, sieve
from crlib.reporting.phrases import (
    ADVICE,
    UNINFORMATIVE,
    WARNING_LEVEL,
    Doubt,
    extrapolation_in_words,
    p_value,
    relevance_in_words,
)
from crlib.results import assumed_tau, each_copula, excluded_of, settings_of
from crlib.sample import is_relevant

MOST_EXTRAPOLATED, FEWEST_CLUSTERS = 0.15, 30
#: `pooled` corrects for correlated covariates while enough rows lie off their main axis.
MOST_CORRELATION = {"kernel": 0.2, "pooled": 0.65}


def unidentified(fit: xr.Dataset) -> Iterator[str]:
    """Why τ is not identified."""
    settings, is_sieve = settings_of(fit), fit.attrs["method"] == "sieve"
    if assumed_tau(fit) is not None or fit["identified"].all():
        return
    if not (
        is_sieve and is_relevant(fit["relevance_p"].values[[*map(bool, excluded_of(settings))]])
    ):
        needed = "an excluded covariate must" if is_sieve else "both excluded covariates must"
        yield (
            f"{UNINFORMATIVE}: {needed} detectably move the durations "
            f"({relevance_in_words(fit)}). {ADVICE}"
        )
    else:
        yield from sieve.uninformative(fit)


def _separation(found: list[tuple[str, str, int]]) -> str:
    named = "; ".join(f"cause {cause} at {name}={level}" for name, level, cause in found[:10])
    more = f"; and {len(found) - 10} more" if len(found) > 10 else ""
    return (
        f"there are no failures from {named}{more}. The hazard there has no finite estimate, and "
        "only the penalty holds it. Merge such a level with another."
    )


def _coding(fit: xr.Dataset) -> Iterator[str]:
    settings = settings_of(fit)
    for name, levels in settings["levels"].items():
        alike: dict[str, list[str]] = {}
        for level in levels:
            plain = unicodedata.normalize("NFKC", level).casefold()
            alike.setdefault(" ".join(plain.split()).rstrip("."), []).append(level)
        for same in (each for each in alike.values() if len(each) > 1):
            yield (
                f"the levels {' and '.join(map(repr, same))} of {name!r} differ only in letter "
                "case, spaces or the like, and are fitted as different. Spell them alike if they "
                "are one."
            )
    for cause in np.flatnonzero(fit["events"].values == 0) if settings["columns"]["cause"] else ():
        if cause:
            yield (
                f"no row has cause {cause}, so there are no two risks to depend on each other. "
                f"Check that {settings['columns']['cause']!r} is 0 for censored, then 1 and 2."
            )


def doubts(fit: xr.Dataset) -> Iterator[Doubt]:
    for message in unidentified(fit):
        yield IdentificationWarning, message
    settings = settings_of(fit)
    if found := settings.get("separated"):
        yield SeparationWarning, _separation(found)
    yield from ((CodingWarning, message) for message in _coding(fit))
    if (even := settings.get("even_clusters")) and even < FEWEST_CLUSTERS:
        uneven = f", so uneven that they are worth {even:.0f}" * (even < settings["clusters"] - 0.5)
        yield (
            ClusterWarning,
            f"{settings['columns']['cluster']!r} has only {settings['clusters']:,} clusters"
            f"{uneven}. With fewer than about {FEWEST_CLUSTERS}, sandwich intervals and tests are "
            "unreliable.",
        )
    if fit.attrs["method"] == "sieve":
        yield from sieve.doubts(fit)
    if abs(float(fit.get("rank_correlation", 0.0))) > MOST_CORRELATION.get(fit.attrs["method"], 1):
        yield (
            StatisticalWarning,
            f"z1 and z2 have rank correlation {float(fit['rank_correlation']):.2f}, which can "
            "badly bias a kernel estimate of the cross derivative. Use method='sieve'.",
        )
    for one in each_copula(fit):
        for category, message in _family_doubts(one):
            yield category, f"{one['copula'].item()}: {message}"


def _family_doubts(fit: xr.Dataset) -> Iterator[Doubt]:
    risks, theta = len(excluded_of(settings_of(fit))), float(fit["theta"])
    member = family(str(fit["copula"].item())).for_risks(risks)
    is_sieve, symbol = fit.attrs["method"] == "sieve", "theta"
    if not member.parametric:
        theta, symbol = float(fit["tau"]), "tau"
    if not fit["converged"]:
        yield (
            ConvergenceWarning,
            "the fit did not converge, so its numbers are unreliable. Try fewer controls."
            if is_sieve
            else "the identifying equation has no solution in this family. Try another.",
        )
    elif not member.contains(theta):
        yield (
            BoundaryWarning,
            f"theta = {theta:.3g} is outside the family's range and has no tau. It is not clipped.",
        )
    elif fit.get("on_boundary", False):
        edge = "family's range" if theta in member.theta_range else "range searched"
        rivals = [x for x in ("frank", "clayton", "gumbel")[risks > 2 :] if x != member.name]
        yield (
            BoundaryWarning,
            f"{symbol} = {theta:.4g} is on the boundary of the {edge}. The data may prefer "
            f"dependence that this family cannot express; compare with {rivals[0]}.",
        )
    if fit["converged"] and fit.get("unsolved_share", 0) > 0:
        yield (
            ConvergenceWarning,
            f"the identifying equation has no solution at {float(fit['unsolved_share']):.1%} of "
            "the times. The average is over the rest, which can bias it.",
        )
    if fit.get("failed_draws", 0) > 0:
        yield ConvergenceWarning, f"{int(fit['failed_draws'])} bootstrap draws had no solution."
    if is_sieve:
        yield from sieve.rejections(fit)
    if not member.parametric and fit.get("extrapolated_share", 0) > MOST_EXTRAPOLATED:
        yield ExtrapolationWarning, extrapolation_in_words(fit)
    if "exclusion_p" in fit and fit["converged"]:
        agreement = float(fit.get("agreement_p", 1))
        if agreement < WARNING_LEVEL and not differences.pairs_differ(fit):
            yield (
                AgreementWarning,
                f"the excluded covariates disagree about tau ({p_value(agreement)}), so at least "
                "one of them leaks. Refit with each in turn among the controls.",
            )
