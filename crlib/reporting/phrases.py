"""Phrases that the warnings and the summary share."""

import xarray as xr

from crlib.results import excluded_of, settings_of

Doubt = tuple[type[Warning], str]
#: A test warns below the first p-value. Below the second the summary calls its subject doubtful.
WARNING_LEVEL, DOUBTFUL = 0.01, 0.05
UNINFORMATIVE = "these data are uninformative about tau (flagged as not identified)"
ADVICE = "Do not report the estimates; look for a stronger covariate."


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def verdict(p: float) -> str:
    words = "is not rejected" if p >= DOUBTFUL else "could not be tested"
    return f"{'is in doubt' if p < DOUBTFUL else words} ({p_value(p)})"


def relevance_in_words(fit: xr.Dataset) -> str:
    pairs = zip(excluded_of(settings_of(fit)), fit["relevance_p"].values)
    return "; ".join(f"{' and '.join(names)}: {p_value(p)}" for names, p in pairs if names)


def extrapolation_in_words(fit: xr.Dataset) -> str:
    low, high = fit["pi_range"].values
    return (
        f"the data show the generator only where overall survival is between {low:.2f} and "
        f"{high:.2f}, and {float(fit['extrapolated_share']):.0%} of the integral that gives tau "
        "lies outside. That part is assumed, not measured."
    )
