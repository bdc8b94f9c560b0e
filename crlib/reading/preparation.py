"""`prepare`: from a table as it was read to the arguments of `fit`."""

import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from crlib.checking.columns import Table, check_missing, column_keys, refuse
from crlib.checking.declared import value_labels
from crlib.checking.durations import before_last_episode
from crlib.checking.roles import SINGLE, ByRisk, Name, Names, Roles, as_names, by_risk
from crlib.checking.suspicions import warn_of_unused_starts
from crlib.checking.values import Kind, typed
from crlib.errors import CodingWarning, DataError
from crlib.reading.causes import code_causes, role
from crlib.reading.header import cell_text


def find_column(table: Table, name: Name) -> str:
    """The column that differs from `name` at most in letter case and spacing; else `name`."""

    def plain(text: object) -> str:
        return unicodedata.normalize("NFKC", cell_text(text)).casefold()

    matches = [str(column) for column in column_keys(table) if plain(column) == plain(name)]
    if str(name) not in matches and len(set(matches)) > 1:
        raise DataError(f"{name!r} could be any of the columns {matches}. Spell it exactly.")
    return str(name) if str(name) in matches or not matches else matches[0]


def prepare(
    table: Table,
    *,
    time: Name | None = "time",
    cause: Names = "cause",
    z1: Names = "z1",
    z2: Names = "z2",
    excluded: ByRisk = None,
    controls: Names = None,
    categorical: Names = None,
    entry: Name | None = None,
    weights: Name | None = None,
    sampling_weights: Name | None = None,
    cluster: Name | None = None,
    start: Name | None = None,
    end: Name | None = None,
    date_format: str | None = None,
    follow_up_end: Any = None,
    id: Name | None = None,
    by: Name | None = None,
    risk1: Any = None,
    risk2: Any = None,
    censored: Any = None,
    risks: Mapping[int, Any] | None = None,
    drop_missing: bool = False,
) -> dict[str, Any]:
    """Match column names in any letter case, code the causes and deal with missing values.

    Columns are named as in `fit`, and causes as in `code_causes`. A covariate whose values all
    have labels (Stata, SPSS) becomes categorical. Missing values are an error unless
    `drop_missing` is set. The mapping and the number of dropped rows appear in the fit's summary.

    Returns
    -------
    dict
        Arguments for `fit`, as in ``crlib.fit(**crlib.prepare(table, time="days"))``.
    """
    single = {name: value for name, value in locals().items() if name in SINGLE} | {"cause": None}
    roles = _matched(
        table,
        Roles.of(
            z1, z2, excluded, controls, categorical, date_format, follow_up_end, by=by, **single
        ),
    )
    causes = [find_column(table, name) for name in as_names(cause)]
    for name in set(causes) & set(roles.used):
        raise DataError(f"Column {name!r} is the cause, so it cannot have a second role. Keep one.")
    kinds: dict[str, Kind] = roles.kinds | dict.fromkeys(causes, "label")
    frame, remarks = typed(table, kinds, date_format)
    warn_of_unused_starts(table, roles)
    named = dict.fromkeys(roles.excluded) | (by_risk("risks", risks) if risks else {})
    coding = {"risk1": risk1, "risk2": risk2, "censored": censored, "risks": named}
    missing, running = frame.isna(), _running(frame, roles, causes, coding)
    for name in [roles.end, *causes] if roles.end else ():
        missing[name] &= ~running
    for name in causes if roles.id and missing[causes].any(axis=None) else ():
        missing[name] &= ~before_last_episode(frame, roles)
    frame, notes = _complete(frame, missing, drop_missing, roles.id)
    codes = _codes(frame, causes, coding)
    meanings, cause = codes.attrs["causes"], "/".join(causes)
    order = [*range(1, len(meanings)), 0]
    mapping = "; ".join(f"{role(i)} = {meanings[str(i)] or 'none'}" for i in order)
    frame = frame.drop(columns=causes).assign(**{cause: codes})
    frame.attrs = {
        "notes": [f"Causes in {cause}: {mapping}.", *remarks, *notes],
        "causes": meanings,
        "value_labels": {
            x: value_labels(table, x) for x in roles.covariates if frame[x].dtype == "category"
        },
    }
    if excluded is None and len(named) > 2:
        excluded = dict.fromkeys(named)
    found = roles.arguments(long_form=excluded is not None)
    if excluded is not None:
        found["excluded"] = dict.fromkeys(by_risk("excluded", excluded)) | found["excluded"]
    return {"table": frame, **found, "cause": cause}


def _matched(table: Table, roles: Roles) -> Roles:
    """With the table's own spelling of each name."""

    def spelt(names: list[str]) -> list[str]:
        return [find_column(table, name) for name in names]

    found: dict[str, Any] = {
        k: find_column(table, x) for k in (*SINGLE, "by") if (x := getattr(roles, k))
    }
    found |= {"controls": spelt(roles.controls), "categorical": spelt(roles.categorical)}
    return replace(roles, excluded={k: spelt(x) for k, x in roles.excluded.items()}, **found)


def _codes(frame: pd.DataFrame, causes: list[str], coding: dict[str, Any]) -> pd.Series:
    """Zero where the cause is blank."""
    known = frame[causes].notna().all(axis=1).to_numpy()
    codes = code_causes(frame[known], causes, **coding)
    found = pd.Series(0, frame.index, codes.dtype)
    found[known], found.attrs = codes.to_numpy(), codes.attrs
    return found


def _running(frame: pd.DataFrame, roles: Roles, causes: list[str], coding: dict[str, Any]) -> Any:
    """The spells that have no end and no failure. They are censored, and `fit` ends them."""
    blank = frame[roles.end or roles.time].isna().to_numpy()
    if not blank.any():
        return blank
    running = blank & (_codes(frame, causes, coding) == 0).to_numpy()
    if roles.time and running.sum() == blank.sum() > 2:
        warnings.warn(
            f"All {blank.sum():,} rows with no {roles.time!r} are censored. If their spells are "
            "still running, dropping them biases everything. Give them their time under follow-up.",
            CodingWarning,
            stacklevel=3,
        )
    return running


def _complete(
    frame: pd.DataFrame, missing: pd.DataFrame, drop_missing: bool, id: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """The rows with nothing `missing`, and a note of any that were dropped."""
    incomplete = missing.any(axis=1)
    if not drop_missing:
        check_missing(missing, "Fill them in, or drop those rows with the option drop_missing.")
        return frame, []
    if incomplete.all():
        check_missing(missing, "No row is complete; leave out the emptiest column.")
    if id:  # to drop one episode would leave a gap or lose a failure, and long spells have more
        partly = incomplete & (frame[id].isin(frame[id][~incomplete]) | frame[id].isna())
        remedy = "Only whole subjects can be dropped. Fill it in, perhaps from the episode before."
        refuse(frame[id], partly, "a subject with a missing value in only some episodes", remedy)
    counts = ", ".join(f"{name}: {n:,}" for name, n in missing.sum().items() if n)
    dropped = f"Dropped {incomplete.sum():,} of {len(frame):,} rows for missing values"
    return frame[~incomplete], [f"{dropped} ({counts})." if counts else f"{dropped}."]
