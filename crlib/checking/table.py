"""The one validator: turns a table into a `Sample`, or says what is wrong with it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crlib.checking.checks import CHECKS, Reading
from crlib.checking.columns import MOST_LEVELS, Table, check_missing, labels, refuse
from crlib.checking.durations import durations, missing_values, with_running_spells_ended
from crlib.checking.episodes import Episodes, check_starts_are_known
from crlib.checking.levels import contradicts, level_codes, value_labels
from crlib.checking.roles import Roles
from crlib.checking.values import typed
from crlib.copulas import Array
from crlib.errors import DataError
from crlib.sample import Sample


def check_table(table: Table, roles: Roles) -> Sample:
    """Check every column that an estimator will use. With no cause, every row is a failure."""
    frame, notes = typed(table, roles.kinds, roles.date_format)
    if frame.empty:
        raise DataError("The table has no rows.")
    cause, causes = np.ones(len(frame), np.int8), [roles.cause] if roles.cause else []
    if roles.cause:
        cause = _causes(frame[roles.cause], [*roles.excluded], value_labels(table, roles.cause))
    remedy = " ".join([*notes, "Fill them in or remove the rows."])
    check_missing(missing_values(frame, roles, causes, cause > 0), remedy)
    frame = with_running_spells_ended(frame, roles)
    check_starts_are_known(table, frame, roles)
    time, entry, unit, spans, monthly = durations(frame, roles, cause > 0)
    levels = {x: _levels(frame[x]) for x in roles.covariates if frame[x].dtype == "category"}
    covariates = {
        x: level_codes(frame[x], levels[x]) if x in levels else frame[x].to_numpy(float)
        for x in roles.covariates
    }
    counts = _weights(frame[roles.weights], whole=True) if roles.weights else None
    rows = Sample(time, cause, covariates, roles.own, levels, entry, counts)
    sample = replace(rows, unit=unit, monthly=monthly, by=roles.by, notes=tuple(notes))
    survey = {roles.sampling_weights: _weights, roles.cluster: _clusters}
    found = {name: read(frame[name]) for name, read in survey.items() if name}
    if roles.id:
        episodes = Episodes.of(frame[roles.id], entry, time, cause)
        sample = _joined(sample, episodes, roles)
        found = {name: episodes.constant(name, values) for name, values in found.items()}
    sample = sample.surveyed(*(found.get(x or "") for x in (roles.sampling_weights, roles.cluster)))
    if sample.weights is not None and not sample.weights.all():
        sample = _without_unused_levels(sample.take(sample.weights > 0))  # they stand for nobody
    for check in CHECKS:
        check(Reading(table, roles, frame, rows, sample, spans))
    return sample


def _levels(column: pd.Series) -> list[str]:
    levels = list(labels(column.drop_duplicates().sort_values()).unique())
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"Column {column.name!r} is categorical with {len(levels):,} levels, such as "
            f"{levels[0]!r}; at most {MOST_LEVELS} are allowed. Merge levels. If it is a "
            "measurement, store it as numbers and not as text."
        )
    return levels


def _causes(column: pd.Series, risks: list[int], meanings: dict[Any, str]) -> Array:
    """Zero where the cause is blank."""
    for code, label in meanings.items():
        if contradicts(str(code).removesuffix(".0"), label):
            remedy = "Say which values mean what with crlib.prepare."
            refuse(column, column.isin([code]), f"a code labelled {label!r}", remedy)
    remedy = (
        f"Use 0 for censored and {', '.join(map(str, risks))} for the risks; crlib.code_causes "
        "converts other codings. A further risk needs an entry in the option excluded, which "
        "may be None."
    )
    plain = pd.to_numeric(
        column if column.dtype.kind in "biuf" else column.astype(object), "coerce"
    )
    values = np.where(column.isna(), 0, plain.to_numpy(float, na_value=np.nan))
    refuse(column, ~np.isin(values, [0, *risks]), "an unknown cause code", remedy)
    return values.astype(np.int8)


def _weights(column: pd.Series, whole: bool = False) -> Array:
    values, remedy = column.to_numpy(float), "A weight is the number of subjects behind a row."
    refuse(column, values < 0, "a negative weight", remedy)
    refuse(column, [not values.any()], "only weights of zero, the first", remedy)
    remedy = "If they come from a survey, use the option sampling_weights. Round any counts."
    refuse(column, whole & (abs(values - np.round(values)) > 1e-6), "a fractional count", remedy)
    return values


def _clusters(column: pd.Series) -> Array:
    """Labels of mixed types cannot be sorted, but their text can."""
    codes, distinct = pd.factorize(
        labels(column) if column.dtype.kind == "O" else column, sort=True
    )
    if len(distinct) < 2:
        raise DataError(
            f"Column {column.name!r} puts every row in one cluster, which leaves nothing to "
            "measure the noise by. Name a column with many clusters, or leave it out."
        )
    return codes


def _joined(rows: Sample, episodes: Episodes, roles: Roles) -> Sample:
    time, cause, entry = episodes.spells(rows.cause)
    if rows.by:
        episodes.constant(rows.by, rows.covariates[rows.by])
    zero_is_a_period = time.min() == 0 and 2 * len(np.unique(time)) < len(time)
    covariates, changes = episodes.paths(rows.covariates, zero_is_a_period)
    weights = None if rows.weights is None else episodes.constant(roles.weights, rows.weights)
    spells = replace(rows, time=time, cause=cause, entry=entry, weights=weights)
    empty = int(np.count_nonzero(episodes.empty & ~(episodes.first & episodes.last)))
    return replace(spells, covariates=covariates, changes=changes, joined=(len(rows), empty))


def _without_unused_levels(sample: Sample) -> Sample:
    used = {name: np.unique(sample.episodes.covariates[name]) for name in sample.levels}

    def recoded(values: dict[str, Array]) -> dict[str, Array]:
        return values | {k: 1.0 * x.searchsorted(values[k]) for k, x in used.items() if k in values}

    levels = {name: [sample.levels[name][int(k)] for k in codes] for name, codes in used.items()}
    changes = sample.changes and replace(sample.changes, values=recoded(sample.changes.values))
    return replace(sample, covariates=recoded(sample.covariates), levels=levels, changes=changes)
