"""What is said where τ may differ between groups, with a control, or between pairs of risks."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from crlib.errors import DependenceWarning, IdentificationWarning
from crlib.reporting.phrases import UNINFORMATIVE, WARNING_LEVEL, Doubt, p_value, verdict
from crlib.results import settings_of
from crlib.sieve.dependence import PAIR_LEVEL


def _tested(one: xr.Dataset) -> dict[str, float]:
    """Each control's p-value, with Bonferroni's correction. `by` is already allowed for."""
    by = settings_of(one)["columns"].get("by")
    tests = one["constant_p"].dropna("control").to_series() if "constant_p" in one else {}
    found = {name: p for name, p in tests.items() if name != by}
    return {name: min(p * len(found), 1) for name, p in found.items()}


def varying(one: xr.Dataset) -> dict[str, float]:
    return {name: p for name, p in _tested(one).items() if p < WARNING_LEVEL}


def pairs_differ(one: xr.Dataset) -> bool:
    return bool(one.get("pair_p", 1) < PAIR_LEVEL)


def pair_places(one: xr.Dataset) -> list[tuple[str, int]]:
    """Each excluded covariate with each risk that it cannot move."""
    known = np.argwhere(one["tau_pair"].transpose("covariate", "risk").notnull().values)
    return [(one["covariate"].values[k], int(one["risk"][j])) for k, j in known]


def doubts(one: xr.Dataset) -> Iterator[Doubt]:
    """For one family."""
    if found := varying(one):
        named = ", ".join(f"{name} ({p_value(p)})" for name, p in found.items())
        rival = " A wrong family could also explain it." * bool(one["family_p"] < WARNING_LEVEL)
        yield (
            DependenceWarning,
            f"tau varies with {named}, allowing for the number of controls. One tau is then only "
            f"a mixture, and curves and effects may be wrong.{rival} Give each group its own with "
            "the option by, after cutting a number into classes.",
        )
    if pairs_differ(one):
        taus = (
            f"{one['tau_pair'].sel(covariate=name, risk=risk).item():.2f} for {name} on risk {risk}"
            for name, risk in pair_places(one)[:6]
        )
        yield (
            DependenceWarning,
            f"the dependence differs between pairs of risks ({p_value(float(one['pair_p']))}): "
            f"tau is {', '.join(taus)}. A leak could also explain it. Report tau_pair, or treat a "
            "risk that is independent of the others as censoring.",
        )
    if "identified_by" in one and not one["identified_by"].all():
        groups = ", ".join(one["group"].values[~one["identified_by"].values.astype(bool)])
        yield (
            IdentificationWarning,
            f"in the groups {groups}, {UNINFORMATIVE}. Do not report their estimates or the "
            "effects; merge groups.",
        )


def remarks(one: xr.Dataset) -> Iterator[str]:
    by = settings_of(one)["columns"].get("by")
    if by and "constant_p" in one:
        p = float(one["constant_p"].sel(control=by))
        yield f"That tau is the same at all levels of {by} {verdict(p)}."
    if (tested := _tested(one)) and not varying(one):
        p = min(tested.values())
        yield f"That tau is the same at all values of the controls {verdict(p)}."
    if "constant_p" in one and (count := int(one["constant_p"].isnull().sum())):
        yield f"Whether tau varies could not be tested for {count} of the controls."
    if (p := float(one.get("pair_p", np.nan))) >= WARNING_LEVEL:
        yield f"That the pairs of risks have the same tau {verdict(p)}."
