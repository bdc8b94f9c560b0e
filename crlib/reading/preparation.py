"""`prepare`: from a table as it was read to the arguments of `fit`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crlib.checking import columns
from crlib.checking.columns import Table, check_missing, refuse
from crlib.checking.durations import missing_values
from crlib.checking.episodes import check_starts_are_known
from crlib.checking.levels import value_labels
from crlib.checking.roles import (
    ARGUMENTS,
    SINGLE,
    Z1,
    Z2,
    ByRisk,
    Name,
    Names,
    Roles,
    as_names,
    by_risk,
)
from crlib.checking.values import Kind, typed
from crlib.errors import DataError
from crlib.reading.causes import code_causes, role


def find_column(table: Table, name: Name) -> str:
    """The column that differs from `name` at most in letter case and spacing; else `name`."""
    return columns.find_column(table, name) or str(name)


def prepare(
    table: Table,
    *,
    time: Name | None = "time",
    cause: Names = "cause",
    z1: Names = Z1,
    z2: Names = Z2,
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
    by: Names = None,
    risk1: Any = None,
    risk2: Any = None,
    censored: Any = None,
    risks: Mapping[int, Any] | None = None,
    drop_missing: bool = False,
) -> dict[str, Any]:
    """Match column names in any letter case, code the causes and deal with missing values.

    A covariate whose values all have labels (Stata, SPSS) becomes categorical. The mapping of the
    causes and the number of dropped rows appear in the fit's summary.

    Parameters
    ----------
    table, time, z1, z2, excluded, controls, categorical, id, by
        As in `fit`.
    entry, weights, sampling_weights, cluster, start, end, date_format, follow_up_end
        As in `fit`.
    cause, risk1, risk2, censored, risks
        As in `code_causes`.
    drop_missing
        Drop the rows that have missing values, which are otherwise an error.

    Returns
    -------
    dict
        Arguments for `fit`, as in ``crlib.fit(**crlib.prepare(table, time="days"))``.
    """
    given = {name: value for name, value in locals().items() if name in ARGUMENTS}
    roles = _matched(table, Roles.of(**given | {"cause": None}))
    causes = [find_column(table, name) for name in as_names(cause)]
    for name in set(causes) & set(roles.used):
        raise DataError(f"Column {name!r} is the cause, so it cannot have a second role. Keep one.")
    kinds: dict[str, Kind] = roles.kinds | dict.fromkeys(causes, "label")
    frame, remarks = typed(table, kinds, date_format)
    frame.attrs = {"value_labels": {x: value_labels(table, x) for x in causes}}
    named = dict.fromkeys(roles.excluded) | (by_risk("risks", risks) if risks else {})
    coding = {"risk1": risk1, "risk2": risk2, "censored": censored, "risks": named}
    failed = _codes(frame, causes, coding).to_numpy() > 0
    missing = missing_values(frame, roles, causes, failed)
    if not drop_missing:
        remedy = "Fill them in, or drop those rows with the option drop_missing."
        check_missing(missing, " ".join([*remarks, remedy]))
    if not missing[[x for x in (roles.id, roles.time) if x]].any(axis=None):
        check_starts_are_known(table, frame, roles)
    frame, notes = _complete(frame, missing, roles, failed) if drop_missing else (frame, [])
    codes = _codes(frame, causes, coding)
    meanings, cause = codes.attrs["causes"], "/".join(causes)
    order = [*range(1, len(meanings)), 0]
    mapping = "; ".join(f"{role(i)} = {meanings[str(i)] or 'none'}" for i in order)
    frame = frame.drop(columns=causes).assign(**{cause: codes})
    earlier = getattr(table, "attrs", {}).get("notes", [])
    frame.attrs = {
        "notes": [f"Causes in {cause}: {mapping}.", *earlier, *remarks, *notes],
        "causes": meanings,
        "value_labels": {x: value_labels(table, x) for x in roles.covariates},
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
    found["unasked"] = tuple(spelt(list(roles.unasked)))
    return replace(roles, excluded={k: spelt(x) for k, x in roles.excluded.items()}, **found)


def _codes(frame: pd.DataFrame, causes: list[str], coding: dict[str, Any]) -> pd.Series:
    """Zero where the cause is blank."""
    known = frame[causes].notna().all(axis=1).to_numpy()
    codes = code_causes(frame[known], causes, **coding)
    found = pd.Series(0, frame.index, codes.dtype)
    found[known], found.attrs = codes.to_numpy(), codes.attrs
    return found


def _complete(
    frame: pd.DataFrame, missing: pd.DataFrame, roles: Roles, failed: Any
) -> tuple[pd.DataFrame, list[str]]:
    """The rows with nothing `missing`, and a note of those that were dropped."""
    incomplete, id = missing.any(axis=1), roles.id
    if incomplete.all():
        check_missing(missing, "No row is complete; leave out the emptiest column.")
    if roles.time:  # if only censored rows lack a time, beyond chance, they are still running
        blank = missing[roles.time] & (missing.sum(axis=1) == 1)
        running = not failed[blank].any() and np.mean(~failed) ** blank.sum() < 0.01
        remedy = "To drop running spells biases everything. Give them their time under follow-up."
        refuse(frame[roles.time], blank & running, "blanks only in censored rows, such as", remedy)
    if id:  # to drop one episode would leave a gap or lose a failure, and long spells have more
        partly = incomplete & (frame[id].isin(frame[id][~incomplete]) | frame[id].isna())
        remedy = "Only whole subjects can be dropped. Fill it in, perhaps from the episode before."
        refuse(frame[id], partly, "a subject with a missing value in only some episodes", remedy)
    counts = ", ".join(f"{name}: {n:,}" for name, n in missing.sum().items() if n)
    dropped = f"Dropped {incomplete.sum():,} of {len(frame):,} rows for missing values"
    return frame[~incomplete], [f"{dropped} ({counts})." if counts else f"{dropped}."]
