"""Results as plain data, for JSON and CSV. In JSON, what is not finite is None."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crlib.api.effects import effects_of
from crlib.doubts import doubts
from crlib.reporting.curves import inherited
from crlib.reporting.ratios import COX, LOG_RATIO, effect_rows, estimated_effects
from crlib.reporting.tables import tidy
from crlib.results import BOUNDS, assumed_tau, each_copula, excluded_of, risk_name, settings_of

SETTINGS_SHOWN = (
    *("method", "level", "rows", "causes", "notes", "form", "grid", "leak"),
    *("time_unit", "clusters", "effective_share"),
    *("subjects", "changing", "assumed_tau", "added"),
)
#: A fit's variables along any other dimension are curves or the model, and too long to print.
SHORT_DIMENSIONS = {"copula", "bound", "risk", "cause", "group", "control", "covariate"}
RATIOS = {"hazard_ratio": "estimate", "hazard_ratio_lower": "lower", "hazard_ratio_upper": "upper"}
COLUMNS = ["quantity", "copula", "risk", "term", "reference", "estimate", *BOUNDS, "warnings"]
COLUMNS += ["se", "p", *RATIOS]


def finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def variables(result: xr.Dataset, *coordinates: str) -> dict[str, Any]:
    return finite({str(x): result[x].values.tolist() for x in (*coordinates, *result.data_vars)})


def by_family(result: xr.Dataset, *coordinates: str) -> dict[str, Any]:
    return {one["copula"].item(): variables(one, *coordinates) for one in each_copula(result)}


def of_effects(effects: xr.Dataset) -> dict[str, Any]:
    def records(one: xr.Dataset) -> list[dict[str, Any]]:
        rows = effect_rows(one).drop(columns=["copula", "column", "label"])
        for name in (LOG_RATIO, COX):
            rows[f"{name}_ci"] = np.transpose([rows.pop(f"{name}_{x}") for x in BOUNDS]).tolist()
        return rows.to_dict("records")

    return {one["copula"].item(): finite(records(one)) for one in each_copula(effects)}


def of_fit(fit: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each family's estimates and diagnostics."""
    settings, short = settings_of(fit), fit.drop_dims(set(fit.dims) - SHORT_DIMENSIONS)
    short = short[[name for name, x in short.items() if x.dtype.kind not in "OU"]]
    names = [name for name in ("group", "control", "covariate") if name in fit.dims]
    found, effects = (
        by_family(short, *names),
        of_effects(effects_of(fit)) if "latent_model" in fit else {},
    )
    for (name, values), one in zip(found.items(), each_copula(fit)):
        values |= {key: settings.get(key) for key in SETTINGS_SHOWN} | {
            "effects": effects.get(name),
            "excluded": dict(enumerate(excluded_of(settings), start=1)),
            "warnings": [message for _, message in doubts(one)],
            "format_version": int(fit.attrs["format_version"]),
        }
    return found


def of_leaks(result: xr.Dataset) -> dict[str, Any]:
    """By family and covariate."""

    def tried(one: xr.Dataset) -> dict[str, Any]:
        return variables(one.drop_dims("t").isel(leak=one["tau"].notnull().values), "leak")

    return {
        one["copula"].item(): {x: tried(one.sel(covariate=x)) for x in one["covariate"].values}
        for one in each_copula(result)
    }


def estimates(result: xr.Dataset, one: xr.Dataset, reference: Any) -> pd.DataFrame:
    """One row for each estimate of a fit or of `effects`: every copula's τ, and `one`'s others."""
    settings = settings_of(result).get("fit", settings_of(result))

    def quantity(name: str, rows: pd.DataFrame, **labels: Any) -> pd.DataFrame:
        rows = rows.rename(columns=lambda x: x.removeprefix(f"{name}_"))
        return rows.assign(quantity=name, estimate=rows[name], **labels)

    if result.attrs["kind"] == "effects":
        parts, effects, events = [], one, settings_of(one).get("events", [])
        said = {one["copula"].item(): inherited(result)}
    else:
        assumed = "assumed" * (assumed_tau(result) is not None)
        each = each_copula(result)
        parts = [quantity(x, tidy(own, x), term=assumed) for own in each for x in ("theta", "tau")]
        if "tau_by" in one:
            groups = [f"{settings['columns']['by']}={x}" for x in one["group"].values]
            parts.append(quantity("tau_by", tidy(one, "tau_by"), term=groups))
        if "tau_pair" in one and one.sizes["risk"] > 2:
            rows = tidy(one, "tau_pair").dropna(subset="tau_pair")
            parts.append(quantity("tau_pair", rows, term=rows["covariate"]))
        effects = effects_of(one, reference) if "latent_model" in one else xr.Dataset()
        events = list(one["events"].values)
        said = {x["copula"].item(): [text for _, text in doubts(x)] for x in each}
    if effects:
        both = pd.concat(quantity(x, effect_rows(effects)) for x in (LOG_RATIO, COX))
        with np.errstate(over="ignore"):
            ratios = {new: np.exp(both[old]) for new, old in RATIOS.items()}
        parts.append(both.assign(**ratios).sort_index(kind="stable"))
    if events:
        parts.append(pd.DataFrame({"quantity": ["subjects"], "estimate": sum(events)}))
        risks = np.arange(1, len(events))
        parts.append(pd.DataFrame({"quantity": "events", "risk": risks, "estimate": events[1:]}))
    rows = pd.concat(parts, ignore_index=True).reindex(columns=COLUMNS)
    notes = settings.get("effect_notes", [])
    return rows.assign(
        risk=rows["risk"].map(lambda x: risk_name(settings, int(x)), na_action="ignore"),
        warnings=rows["copula"].map({name: " ".join(x + notes) for name, x in said.items()}),
    )


def along_tau(result: xr.Dataset) -> pd.DataFrame:
    """One row for each effect of `tau_sensitivity` at each τ."""
    settings, rows = settings_of(result), estimated_effects(result, "tipping_tau")
    rows = rows.drop(columns=["column", "label"])
    rows = rows.rename(columns=lambda x: x.removeprefix(f"{LOG_RATIO}_"))
    return rows.assign(warnings=" ".join(settings["warnings"] + settings.get("effect_notes", [])))
