"""Tables of hazard ratios: of `effects`, and of `tau_sensitivity`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crlib.api.effects import with_tests
from crlib.reporting.tables import Report, Table, intervals, number, percent, tidy
from crlib.results import BOUNDS, each_copula, risk_name, settings_of

LOG_RATIO, COX = "log_hazard_ratio", "assuming_independence"
LOG_RATIO_ENDS = [f"{LOG_RATIO}_{end}" for end in BOUNDS]


def estimated_effects(result: xr.Dataset, *others: str) -> pd.DataFrame:
    """One row for each effect that is not assumed away, with its term in words as `label`."""
    rows = tidy(result, LOG_RATIO, "excluded", *others)
    rows = rows[~rows.pop("excluded").astype(bool)].reset_index(drop=True)
    versus = [f" (vs {level})" if level else "" for level in rows["reference"]]
    return rows.assign(label=[term + x for term, x in zip(rows["term"], versus)])


def effect_rows(effects: xr.Dataset) -> pd.DataFrame:
    names = (f"{x}_{y}" for x in (LOG_RATIO, COX) for y in ("se", "p"))
    return estimated_effects(with_tests(effects), COX, *names)


def in_readable_units(rows: pd.DataFrame, settings: dict[str, Any], digits: int) -> pd.DataFrame:
    """Where one unit of a column does next to nothing, or is vast, takes a power of ten of them.

    That power never goes beyond the column's range, so levels and indicators stay as they are.
    """
    reach = rows[LOG_RATIO_ENDS].abs().max(axis=1).groupby(rows["term"]).transform("min")
    ranges = {k: x for k, x in settings["ranges"].items() if k not in settings["levels"]}
    widest = np.floor(np.log10([np.ptp(ranges.get(x, [0, 1])) or 1 for x in rows["column"]]))
    wanted = np.floor(-np.log10(reach.where((reach < 5 / 10**digits) | (reach > 10)))).fillna(0)
    units = 10.0 ** wanted.clip(np.minimum(widest, 0), np.maximum(widest, 0))
    logs = rows.filter(regex=f"^({LOG_RATIO}|{COX})(_lower|_upper|_se)?$").mul(units, axis=0)
    labels = [
        x if unit == 1 else f"{x} (per {unit:,.12g})" for x, unit in zip(rows["label"], units)
    ]
    return rows.assign(**logs, label=labels)


def _ratio(log: float, digits: int) -> str:
    if abs(log) > 700:
        return "inf" if log > 0 else "0"
    value = np.exp(log)
    return f"{value:.2g}" if value < 10 ** (1 - digits) / 2 else number(value, digits)


def _by_risk(rows: pd.DataFrame, columns: dict[str, Any], settings: dict[str, Any]) -> pd.DataFrame:
    """Each risk's terms beneath its name."""
    cells, parts = pd.DataFrame({"term": rows["label"], **columns}), []
    for risk, own in cells.groupby(rows["risk"]):
        parts += [pd.DataFrame({"term": [f"Risk {risk_name(settings, risk)}"]}), own]
    return pd.concat(parts or [cells]).fillna("")


def counts(settings: dict[str, Any], events: Any) -> str:
    """Subjects and events. Effects that an earlier release saved have no record of the latter."""
    if events is None:
        return ""
    each = "".join(f"{count:,.0f} from risk {j}, " for j, count in enumerate(events[1:], start=1))
    rows = f"Rows used: {settings['rows']:,}. " * (settings["rows"] != round(sum(events)))
    return f"{rows}{sum(events):,.0f} subjects. Events: {each}{events[0]:,.0f} censored."


def effects_table(one: xr.Dataset, digits: int, most: int | None = None) -> Table:
    """Of one copula in the result of `effects`, with at `most` so many of them."""
    settings = settings_of(one)
    every = in_readable_units(effect_rows(one), settings["fit"], digits)
    rows = every[:most]
    columns = {
        "hazard ratio": intervals(rows, LOG_RATIO, digits, _ratio),
        "se(log)": [number(x, digits) for x in rows[f"{LOG_RATIO}_se"]],
        "p": ["<0.001" if p < 0.001 else number(p, 3) for p in rows[f"{LOG_RATIO}_p"]],
        "Cox (tau = 0)": intervals(rows, COX, digits, _ratio),
    }
    caption = (
        f"Effects on the latent hazards, with {percent(settings['level'])} intervals "
        f"({one['copula'].item()} copula)."
    )
    beneath = [counts(settings["fit"], settings.get("events"))]
    beneath += settings["fit"].get("effect_notes", [])
    if len(rows) < len(every):
        beneath.append(f"These are {len(rows)} of {len(every):,} effects; crlib.export gives all.")
    return Table(caption, _by_risk(rows, columns, settings["fit"]), " ".join(beneath).strip())


def of_tau_sensitivity(result: xr.Dataset, digits: int) -> Report:
    """Each family at the ends of the range, and nearest independence."""
    settings, taus = settings_of(result), np.atleast_1d(result["assumed_tau"])
    shown, tables, verdicts = np.unique(taus[[0, int(np.argmin(abs(taus))), -1]]), [], []
    for one in each_copula(result):
        rows = in_readable_units(estimated_effects(one, "tipping_tau"), settings, digits)
        each = {f"tau = {x:zg}": rows[rows["assumed_tau"] == x] for x in shown}
        columns = {name: intervals(x, LOG_RATIO, digits, _ratio) for name, x in each.items()}
        first, name = [*each.values()][0], f"{one['copula'].item()} copula"
        columns["tips at"] = [
            "never" if np.isnan(x) else number(x, 2) for x in first["tipping_tau"]
        ]
        caption = f"Hazard ratios, with {percent(settings['level'])} intervals ({name})."
        beneath = [
            "An effect tips at the tau nearest independence at which its interval holds 1.",
            counts(settings, settings.get("events")),
            *settings.get("effect_notes", []),
        ]
        tables.append(
            Table(caption, _by_risk(first, columns, settings), " ".join(filter(None, beneath)))
        )
        verdicts.append(f"{first['tipping_tau'].isna().sum()} of {len(first)} ({name})")
    low, high = settings.get("assumed_range", taus[[0, -1]])
    verdict = (
        f"Kendall's tau is assumed, not estimated. Effects whose interval leaves out 1 at every "
        f"tau tried, from {low:zg} to {high:zg}: {', '.join(verdicts)}."
    )
    return Report(verdict, tables, settings["warnings"])
