"""`effects`: what the covariates do to the latent risks."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crlib import legacy
from crlib.api.prediction import sieve_fit
from crlib.checking import arguments
from crlib.checking.columns import labels
from crlib.copulas import Array
from crlib.errors import IdentificationWarning, StatisticalWarning, check_choice
from crlib.reporting.doubts import unidentified
from crlib.results import BOUNDS, each_copula, excluded_of, settings_of, stamp, text
from crlib.sieve.effects import estimates, term_labels

#: What results of this file repeat from the fit, so that the best family can be told.
REPEATED = ("aic", "converged", "identified")


def effects(
    fit: xr.Dataset | str | Path,
    *,
    reference: Mapping[Any, Any] | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """Each covariate's effect on each latent hazard, as a log hazard ratio.

    It is the change in the log cumulative hazard for one more unit of a column, or for one level
    against the reference, averaged over the rows and over the risk's failure times. If hazards are
    proportional, that is the coefficient. Intervals include the uncertainty in the copula. For a
    covariate that changes during spells it is the change in the log hazard itself, averaged over
    the times at which subjects differ in it.

    Parameters
    ----------
    fit
        A sieve fit, or the path of a saved one.
    reference
        Reference levels, such as ``{"region": "north"}``. By default a column's first category,
        lowest code, or first text in sorted order.
    level
        Of the intervals. By default the fit's.

    Returns
    -------
    xarray.Dataset
        `log_hazard_ratio` (copula, risk, term) and `assuming_independence` (risk, term), each with
        its `_ci`. A term is a column's name or "column=level", and the coordinate `reference`
        names the level that it is compared with. Where `excluded` (risk, term) is true the effect
        is assumed and not estimated, and so is NaN. `extrapolation` (copula, risk, term) is how far
        an effect is moved by the rows and times at which next to nobody fails. The intervals count
        it as a standard error of its own.
    """
    fit = sieve_fit(fit, "effects")
    result = effects_of(fit, reference, level)
    warn_of(fit, settings_of(result)["missing"])
    return result


def effects_of(
    fit: xr.Dataset, reference: Mapping[Any, Any] | None = None, level: float | None = None
) -> xr.Dataset:
    """`effects`, with no warnings."""
    settings, slices = settings_of(fit), each_copula(fit)
    level = settings["level"] if level is None else arguments.number("level", level, 0, 1)
    terms, mixing = _terms(settings, reference or {})
    own = excluded_of(settings)
    excluded = [
        [any(x in names for names in own) and x not in mine for x in terms["column"]]
        for mine in own
    ]

    def estimated(rows: Array, parameters: xr.DataArray, covariance: xr.DataArray) -> xr.Dataset:
        # Rows are padded with NaN for the copula's parameters, and effects that need a refit are.
        rows = rows[..., ~np.isnan(rows).all(axis=(0, 1))]
        unknown = np.isnan(rows).any(axis=-1) @ (mixing != 0).T
        mixed = np.where(unknown[..., None], 0, mixing @ np.nan_to_num(rows))
        value, ends = estimates(mixed, parameters.values, covariance.values, level)
        return xr.Dataset({"": (("risk", "term"), value), "_ci": (("risk", "term", "bound"), ends)})

    def named(name: str, found: xr.Dataset) -> dict[str, xr.DataArray]:
        return {f"{name}{suffix}": values for suffix, values in found.items()}

    blank = estimated(np.zeros((len(own), len(mixing), 1)), *map(xr.DataArray, ([0], [[0]])))
    by_family = [
        estimated(_rows(one), one["parameters"], one["covariance"])
        if one["margins"].item()
        else blank
        for one in slices
    ]
    independent = blank
    if "independent_parameters" in fit:
        stored = (fit[f"independent_{name}"] for name in ("parameters", "covariance"))
        independent = estimated(fit["effect_rows"].values, *stored)
    result = xr.Dataset(
        named("log_hazard_ratio", xr.concat(by_family, "copula"))
        | named("assuming_independence", independent)
    ).assign(excluded=(("risk", "term"), excluded))
    if "effect_extrapolation" in fit:
        added = np.array([one["effect_extrapolation"].values @ mixing.T for one in slices])
        result["extrapolation"] = ("copula", "risk", "term"), np.where(excluded, np.nan, added)
    result = result.assign_coords({name: ("term", text(values)) for name, values in terms.items()})
    unknown = (result["log_hazard_ratio"].isnull() & ~result["excluded"]).all("copula").any("risk")
    missing = _missing(fit, list(dict.fromkeys(result["column"].values[unknown.values])))
    return labelled_as(result, fit, "effects", {"level": level, "missing": missing})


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
    stored, found = [term for name in names for term in term_labels(name, levels)], []
    for name in names:
        if name in levels:
            base = chosen.get(name, levels[name][0])
            found += [(f"{name}={x}", name, base) for x in levels[name] if x != base]
        else:
            found.append((name, name, ""))
    mixing = [[(x == term) - (x == f"{name}={base}") for x in stored] for term, name, base in found]
    return dict(zip(("term", "column", "reference"), zip(*found))), np.array(mixing, dtype=float)


def _rows(one: xr.Dataset) -> Array:
    """Format 1 stored none."""
    return one["effect_rows"].values if "effect_rows" in one else legacy.effect_rows(one)


def _missing(fit: xr.Dataset, columns: list[str]) -> list[str]:
    if "effect_rows" not in fit:
        lacking = ", ".join([*map(repr, columns), "assuming_independence"])
        return [
            "This fit was saved in format 1, which keeps no averages over the rows. Effects that "
            f"are the same for all rows and times are given. Refit to get the rest: {lacking}."
        ]
    if "independent_parameters" not in fit:
        return ["assuming_independence is NaN. It needs a converged fit with diagnostics=True."]
    return []


def warn_of(fit: xr.Dataset, missing: list[str]) -> None:
    for message in unidentified(fit):
        warnings.warn(message, IdentificationWarning, stacklevel=3)
    for message in missing:
        warnings.warn(message, StatisticalWarning, stacklevel=3)


def labelled_as(
    result: xr.Dataset, fit: xr.Dataset, kind: str, settings: dict[str, Any]
) -> xr.Dataset:
    slices = each_copula(fit)
    result = result.assign(
        {k: ("copula", [one[k].item() for one in slices]) for k in REPEATED if k in fit}
    )
    result = result.assign_coords(
        copula=text(one["copula"].item() for one in slices),
        risk=np.arange(result.sizes["risk"]) + 1,
        bound=text(BOUNDS),
    )
    return stamp(result, kind, settings | {"fit": settings_of(fit)})
