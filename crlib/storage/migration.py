"""The one migration, from any older format to today's. It adds variables, and removes none."""

import json
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import xarray as xr

from crlib.copulas import Array, family
from crlib.results import FORMAT_VERSION, each_copula, settings_of, tau_or_nan, text, to_json
from crlib.sample import term_labels
from crlib.sieve.latent import Effects
from crlib.storage.binned import binned_model
from crlib.storage.models import effect_variables, model_variables
from crlib.storage.splines import as_format_2, spline_models

#: What a fit's settings may lack, and what its release did in effect.
DEFAULTS: dict[str, Any] = {"time_unit": None, "monthly": False}
DEFAULTS |= {"typical": {}, "value_labels": {}, "follow_up": {}}
SIEVE_DEFAULTS = {"added": [], "finished": True, "shared_entry": False, "collinear": []}
SIEVE_DEFAULTS |= {"overlaps": [], "effective_share": 1.0, "first_entry": None}
AVERAGE = (
    "These effects are the old average change in the log cumulative hazard, as saved in format "
    "{}. Refit to get the coefficients of a proportional model."
)
ONLY_CONSTANT = (
    "Format 1 has only the effects that are the same for all rows and times, and none that assume "
    "independence."
)


def current_options(options: dict[str, Any]) -> dict[str, Any]:
    """A sweep cell's arguments of `monte_carlo`, less the one that it no longer has."""
    return {name: value for name, value in options.items() if name != "basis"}


def warn_of_removed(options: Collection[str]) -> None:
    if "basis" in options:
        message = "basis is ignored: the sieve now finds its own terms. Remove it from the sweep."
        warnings.warn(message, stacklevel=4)


def migrated(result: xr.Dataset) -> xr.Dataset:
    version, kind = int(result.attrs["format_version"]), result.attrs.get("kind")
    result = result.assign_attrs(format_version=FORMAT_VERSION, migrated_from=version)
    if kind in ("fit", "leak sensitivity", "tau sensitivity"):
        settings = _settings(settings_of(result), version)
    elif "fit" in (settings := json.loads(result.attrs.get("settings", "{}"))):
        settings["fit"] = _settings(settings["fit"], version)
    else:
        return result
    if kind == "fit" and settings["method"] == "sieve":
        settings["format_notes"] = list(_notes(result, settings, version))
        if settings["first_entry"]:  # today's promises an interval that allows for it
            settings |= {"old_first_entry": settings["first_entry"], "first_entry": 0.0}
        result = _sieve_fit(result, settings, version)
    return result.assign_attrs(settings=to_json(settings))


def _settings(stored: dict[str, Any], version: int) -> dict[str, Any]:
    names = stored["columns"]
    if "excluded" not in names:
        names["excluded"] = [[names[z]] if names[z] else [] for z in ("z1", "z2")]
    if stored["method"] != "sieve":
        return DEFAULTS | stored
    notes = [AVERAGE.format(version)] + [ONLY_CONSTANT] * (version == 1)
    return DEFAULTS | SIEVE_DEFAULTS | stored | {"effect_notes": notes}


def _notes(fit: xr.Dataset, settings: dict[str, Any], version: int) -> Iterator[str]:
    """With the doubts that its release had and that today's estimator cannot raise."""
    yield f"This fit was saved in format {version}, by an older estimator. Refit to get today's."
    if "free" in fit["copula"]:
        yield "Its free generator was not held to one sign."
    if first := settings["first_entry"]:
        yield f"Nobody is watched before time {first:.4g}, and the interval does not allow for it."
    failures = float(fit["events"][1:].sum()) * settings["effective_share"]
    crowded = version < 3 and float(fit.get("effective_parameters", 0)) ** 2 > 0.2 * failures**1.5
    doubts = {
        "the margins have many parameters for so few failures": crowded,
        "the hazards have a pattern that the fit misses": fit.get("hazards_p", 1) < 0.01,
        "the periods are long": settings.get("failing_per_period", 0) > 0.25,
        "the covariates' values before a late entry are unknown": settings.get("unknown_pasts"),
    }
    yield from (f"WARNING: {words}, which can bias tau." for words, x in doubts.items() if x)


def _sieve_fit(fit: xr.Dataset, settings: dict[str, Any], version: int) -> xr.Dataset:
    names = sum(settings["columns"]["excluded"], []) + settings["columns"]["controls"]
    terms = term_labels(names, settings["levels"])
    unknown = np.zeros((fit.sizes["risk"], len(terms), 1))
    parts = [_part(one, settings, version, terms, unknown) for one in each_copula(fit)]
    added = _stacked(parts) if "copula" in fit.dims else parts[0]
    if "observed_margins" in fit:
        estimate = fit["observed_parameters"].values, fit["observed_covariance"].values
        model = binned_model(fit["observed_margins"].item(), *estimate, observed=True)
        added.update(model_variables("observed", model))
    cox = _effects(unknown, np.zeros(1), np.zeros((1, 1)))
    if "independent_parameters" in fit:
        own = ("effect_rows", "independent_parameters", "independent_covariance")
        cox = _effects(*(fit[x].values for x in own))
    added.update(effect_variables("cox", cox))
    added["effective_parameters"] = float(fit.get("effective_parameters", np.nan))
    return fit.assign(added).assign_coords(term=text(terms))


def _part(
    one: xr.Dataset, settings: dict[str, Any], version: int, terms: list[str], rows: Array
) -> xr.Dataset:
    """What one copula needs. `rows` are those of no effects."""
    name, margins, part = one["copula"].item(), one["margins"].item(), xr.Dataset()
    if "profile_theta" in one:
        part["profile_tau"] = (
            "point",
            [tau_or_nan(family(name), x) for x in one["profile_theta"].values],
        )
        part["profile_statistic"] = "point", -2 * one["profile_loglik"].values
    if not margins:
        part.update(effect_variables("effect", _effects(rows, np.zeros(1), np.zeros((1, 1)))))
        return part.assign(latent_model=np.array("", dtype=object))
    estimate = one["parameters"].values, one["covariance"].values
    if version == 3:
        part.update(model_variables("latent", binned_model(margins, *estimate, observed=False)))
    else:
        stored = [as_format_2(x) if version == 1 else x for x in json.loads(margins)]
        last = settings["ranges"][settings["columns"]["time"]][1]
        for kind, model in zip(
            ("latent", "observed"), spline_models(stored, name, *estimate, last)
        ):
            part.update(model_variables(kind, model))
    rows = _constant_rows(one, terms, settings) if version == 1 else one["effect_rows"].values
    return part.assign(effect_variables("effect", _effects(rows, *estimate)))


def _stacked(parts: list[xr.Dataset]) -> xr.Dataset:
    """Along `copula`. A smaller model, and one that failed, are padded with NaN."""
    numbered = [x.assign_coords({k: range(size) for k, size in x.sizes.items()}) for x in parts]
    blank = {"observed_model": ""}
    found = xr.concat(numbered, "copula", data_vars="all", join="outer", fill_value=blank)
    return found.drop_vars(list(found.coords))


def _effects(rows: Array, parameters: Array, covariance: Array) -> Effects:
    """From weights on the first parameters, (risk, term, parameter). No weight means no effect."""
    rows = rows[..., ~np.isnan(rows).all(axis=(0, 1))]
    own = slice(rows.shape[-1])
    values = np.where(rows.any(axis=-1), rows @ parameters[own], np.nan)
    return Effects(values[None], rows @ covariance[own, own] @ rows.mT, [])


def _constant_rows(one: xr.Dataset, terms: list[str], settings: dict[str, Any]) -> Array:
    """Format 1 kept no averages, but a control's levels, or its line, need none."""
    margins, end = json.loads(one["margins"].item()), 0
    rows = np.zeros((len(margins), len(terms), int(one["parameters"].count())))
    for own, margin in zip(rows, margins):
        slopes = len(as_format_2(margin)["blocks"][1]["features"])
        end += slopes
        for name, knots in margin["terms"]:
            size = knots if isinstance(knots, int) else len(knots)
            places = [terms.index(x) for x in term_labels([name], settings["levels"])]
            if isinstance(knots, int) or size == 2:
                unit = 1 if isinstance(knots, int) else knots[1] - knots[0]
                own[places, end : end + size] = (np.eye(size)[1:] - np.eye(size)[0]) / unit
            end += size
        end += slopes * (len(margin["time_knots"]) - 1)
    return rows
