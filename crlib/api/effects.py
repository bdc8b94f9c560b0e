"""`effects`: what the covariates do to the latent risks."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from crlib.api.options import LaterLevel
from crlib.api.stored import sieve_fit
from crlib.checking.columns import labels
from crlib.checking.validation import valid
from crlib.copulas import Array
from crlib.doubts import doubts, unidentified
from crlib.errors import IdentificationWarning, StatisticalWarning, check_choice
from crlib.results import BOUNDS, each_copula, excluded_of, settings_of, stamp, text
from crlib.sample import term_labels
from crlib.sieve.curves import joined_interval

#: Each variable of the result, and the name under which a fit stores it.
STORED = {"log_hazard_ratio": "effect", "assuming_independence": "cox"}


def effects(
    fit: xr.Dataset | str | Path,
    *,
    reference: Mapping[Any, Any] | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """Each covariate's effect on each latent hazard, as a log hazard ratio.

    It is the coefficient of a proportional hazards model for the latent risk, for one more unit of
    a column or for one level against the reference. At τ = 0 it is a Cox model's. Its interval
    holds for every τ in the fit's own.

    Parameters
    ----------
    fit
        A sieve fit, or the path of a saved one.
    reference
        Reference levels, such as ``{"region": "north"}``. By default a column's first category,
        lowest code, or first text in sorted order.
    level
        Of the intervals. By default the fit's. The range of τ stays that of the fit's level.

    Returns
    -------
    xarray.Dataset
        A `term` is a column's name or "column=level". Its coordinates `column` and `reference` name
        the column, and the level that it is compared with.

        - `log_hazard_ratio` (copula, risk, term): the effect on the latent hazard.
        - `assuming_independence` (risk, term): the same at τ = 0, which is Cox's.
        - Each has its `_ci`, `_se` and `_p`. The last two are read off the interval, so they allow
          for τ's uncertainty too.
        - `excluded` (risk, term): true where the effect is assumed and not estimated, and so NaN.
        - `identified`, `converged` (copula): the fit's.
    """
    fit = sieve_fit(fit, "effects")
    warn_of(fit)
    for message in settings_of(fit).get("effect_notes", []):
        warnings.warn(message, StatisticalWarning, stacklevel=2)
    return effects_of(fit, reference, level)


def effects_of(
    fit: xr.Dataset, reference: Mapping[Any, Any] | None = None, level: float | None = None
) -> xr.Dataset:
    """`effects`, with no warnings."""
    settings = settings_of(fit)
    level = valid("level", LaterLevel, level) or settings["level"]
    (terms, mixing), own = _terms(settings, reference or {}), excluded_of(settings)
    excluded = [[x in sum(own, []) and x not in mine for x in terms["column"]] for mine in own]

    def estimated(one: xr.Dataset, name: str) -> xr.Dataset:
        values, covariance = (one[f"{STORED[name]}_{x}"].values for x in ("values", "covariance"))
        unknown = np.isnan(values[0]) @ (mixing != 0).T
        values = np.where(unknown, np.nan, np.nan_to_num(values) @ mixing.T)
        se = np.sqrt(np.sum(mixing @ np.nan_to_num(covariance) * mixing, axis=-1))
        ends, dims = joined_interval(values, se, level), ("risk", "term", "bound")
        return xr.Dataset({name: (dims[:2], values[0]), f"{name}_ci": (dims, ends)})

    result = xr.concat([estimated(one, "log_hazard_ratio") for one in each_copula(fit)], "copula")
    result.update(estimated(fit, "assuming_independence"))
    result["excluded"] = ("risk", "term"), excluded
    result = result.assign_coords({name: ("term", text(values)) for name, values in terms.items()})
    return with_tests(labelled_as(result, fit, "effects", {"level": level}))


def with_tests(effects: xr.Dataset) -> xr.Dataset:
    """The standard error comes from the interval's width, and p from its arm that faces zero.

    So p is below 1 − level just when the interval leaves out zero, however lopsided that is.
    """
    z = ndtri((1 + settings_of(effects)["level"]) / 2)
    for name in STORED:
        value, (low, high) = effects[name], effects[f"{name}_ci"].transpose("bound", ...)
        low, high = low.drop_vars("bound"), high.drop_vars("bound")
        p = 2 * ndtr(-z * value / (value - low.where(value > 0, high)))
        effects = effects.assign({f"{name}_se": (high - low) / (2 * z), f"{name}_p": p})
    return effects


def _terms(settings: dict[str, Any], reference: Mapping[Any, Any]) -> tuple[dict[str, Any], Array]:
    """The terms, and the matrix that gives them from those against each first level."""
    levels, names = (
        settings["levels"],
        sum(excluded_of(settings), []) + settings["columns"]["controls"],
    )
    chosen = {str(name): labels(pd.Series([level]))[0] for name, level in reference.items()}
    for name, level in chosen.items():
        check_choice("categorical covariate", name, levels)
        check_choice(f"level of {name}", level, levels[name])
    stored, found = term_labels(names, levels), []
    for name in names:
        if name in levels:
            base = chosen.get(name, levels[name][0])
            found += [(f"{name}={x}", name, base) for x in levels[name] if x != base]
        else:
            found.append((name, name, ""))
    mixing = [[(x == term) - (x == f"{name}={base}") for x in stored] for term, name, base in found]
    return dict(zip(("term", "column", "reference"), zip(*found))), np.array(mixing, dtype=float)


def warn_of(fit: xr.Dataset) -> None:
    for message in unidentified(fit):
        warnings.warn(message, IdentificationWarning, stacklevel=3)


def labelled_as(
    result: xr.Dataset, fit: xr.Dataset, kind: str, settings: dict[str, Any]
) -> xr.Dataset:
    """With the fit's labels, flags, counts, warnings and settings."""
    flags = {name: ("copula", fit[name].values.ravel()) for name in ("converged", "identified")}
    result = result.assign(flags).assign_coords(
        copula=text(fit["copula"].values.ravel()),
        risk=np.arange(result.sizes["risk"]) + 1,
        bound=text(BOUNDS),
    )
    inherited = {"events": fit["events"].values, "warnings": [x for _, x in doubts(fit)]}
    return stamp(result, kind, settings | inherited | {"fit": settings_of(fit)})
