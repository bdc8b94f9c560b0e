"""The one validator: turns a table into a `Sample`, or says what is wrong with it."""

import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from crlib.checking.columns import (
    MOST_LEVELS,
    Table,
    check_complete,
    labels,
    level_codes,
    refuse,
)
from crlib.checking.declared import contradicts, value_labels
from crlib.checking.durations import before_last_episode, durations, with_running_spells_ended
from crlib.checking.episodes import Episodes, warn_of_episodes
from crlib.checking.roles import Roles
from crlib.checking.suspicions import (
    determines,
    warn_of_placeholders,
    warn_of_repeated_controls,
    warn_of_unused_starts,
)
from crlib.checking.values import typed
from crlib.copulas import Array
from crlib.errors import DataError, StatisticalWarning
from crlib.sample import Sample

MOST_PARAMETERS, MOST_RISKS, MOST_EXCLUDED, MOST_GROUPS = 2_500, 10, 20, 20


def _covariate(column: pd.Series) -> tuple[Array, list[str]]:
    """Numbers, or level codes with their labels."""
    if column.dtype != "category":
        return column.to_numpy(float), []
    levels = list(labels(column.drop_duplicates().sort_values()).unique())
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"Column {column.name!r} is categorical with {len(levels):,} levels, such as "
            f"{levels[0]!r}; at most {MOST_LEVELS} are allowed. Merge levels, or cut it into "
            "classes. "
            "A control can also be numeric."
        )
    return level_codes(column, levels), levels


def _causes(column: pd.Series, risks: list[int], meanings: dict[Any, str]) -> Array:
    for code, label in meanings.items():
        if contradicts(str(code).removesuffix(".0"), label):
            remedy = "Say which values mean what with crlib.prepare."
            refuse(column, column == code, f"a code labelled {label!r}", remedy)
    remedy = (
        f"Use 0 for censored and {', '.join(map(str, risks))} for the risks; crlib.code_causes "
        "converts other codings. A further risk needs an entry in the option excluded, which "
        "may be None."
    )
    plain = (
        column if column.dtype.kind in "biuf" else pd.to_numeric(column.astype(object), "coerce")
    )
    values = plain.to_numpy()
    refuse(column, ~np.isin(values, [0, *risks]), "an unknown cause code", remedy)
    return values.astype(np.int8)


def _weights(column: pd.Series) -> Array:
    values = column.to_numpy(float)
    refuse(column, values < 0, "a negative weight", "A weight counts identical subjects.")
    if np.any(values != np.round(values)):
        warnings.warn(
            f"Column {column.name!r} has fractional weights. They are read as numbers of "
            "subjects. If they come from a survey, use the option sampling_weights.",
            StatisticalWarning,
            stacklevel=4,
        )
    return values


def _sampling_weights(column: pd.Series) -> Array:
    values = column.to_numpy(float)
    remedy = "A sampling weight is one over the chance of being sampled. Correct or remove the row."
    refuse(column, values < 0, "a negative weight", remedy)
    refuse(column, [not values.any()], "only weights of zero, the first", remedy)
    return values


def _clusters(column: pd.Series) -> Array:
    codes, distinct = pd.factorize(column, sort=column.dtype.kind != "O")
    if column.dtype.kind == "O":  # labels of mixed types cannot be sorted, but their text can
        order = np.argsort([str(x) for x in distinct], kind="stable")
        codes, distinct = np.where(codes < 0, -1, np.argsort(order)[codes]), distinct[order]
    if len(distinct) < 2:
        raise DataError(
            f"Column {column.name!r} puts every row in one cluster, which leaves nothing to "
            "measure the noise by. Name a column with many clusters, or leave it out."
        )
    return codes


def _dot(x: Array, y: Array) -> float:
    """Not by BLAS, whose threads can take longer to wake than this takes."""
    return float(np.einsum("i,i", x, y))


def _check_covariates(sample: Sample) -> None:
    """Each covariate must vary, and in a way that those before it do not."""
    earlier: list[tuple[Array, float]] = []
    for name, values in sample.covariates.items():
        low, high = values.min(), values.max()
        if low == high:
            raise DataError(
                f"Column {name!r} is constant, the same in every row, so it cannot move a risk. "
                "Choose a covariate that varies."
            )
        if name not in sample.levels:
            residual = values - values.mean()
            residual /= high - low
            size = _dot(residual, residual)
            for other, other_size in earlier:
                residual -= _dot(other, residual) / other_size * other
            earlier.append((residual, _dot(residual, residual)))
            if earlier[-1][1] < 1e-14 * size:
                raise DataError(
                    f"Column {name!r} is a linear function of the other covariates. Leave it out."
                )


def _check_not_nested(sample: Sample) -> None:
    """A category that fixes an excluded covariate would carry it into the other risks."""
    for name, other in product(sample.risk_of, sample.covariates):
        if name == other or not {name, other} & sample.levels.keys():
            continue
        z, by = sample.covariates[name], sample.covariates[other]
        absorbs = other in sample.levels and other not in sample.risk_of
        if determines(by, z) and (absorbs or determines(z, by)):
            raise DataError(
                f"Column {other!r} determines the excluded covariate {name!r}, which then has no "
                f"variation of its own to identify theta. Leave out {other!r}."
            )


def _check_changes(sample: Sample) -> None:
    for name in sample.changing:
        rows = sample.episodes
        t = np.quantile(sample.time[sample.cause > 0], np.arange(0.5, 20) / 20, method="lower")
        at_risk = (rows.covariates[name][(rows.entry < x) & (x <= rows.time)] for x in t)
        if not any(len(z) and np.ptp(z) for z in at_risk):
            raise DataError(
                f"Column {name!r} changes at the same time in every spell, so it never differs "
                "between those at risk. Its effect cannot be told from that of time. Leave it out."
            )


def _check_size(sample: Sample) -> None:
    """Refuse a model whose linear terms alone are too many, before anything is built."""
    widths = {name: len(sample.levels.get(name, "1")) for name in sample.controls}
    total = len(sample.risks) * sum(widths.values())
    if len(sample.risks) > MOST_RISKS or len(sample.risk_of) > MOST_EXCLUDED:
        raise DataError(
            f"At most {MOST_RISKS} risks and {MOST_EXCLUDED} excluded covariates are allowed. Pool "
            "some causes, or move the weakest excluded covariates to the controls."
        )
    if len(sample.groups) > MOST_GROUPS:
        raise DataError(
            f"Column {sample.by!r} has {len(sample.groups)} values, and at most {MOST_GROUPS} "
            "groups can have their own tau. Merge some."
        )
    if total > MOST_PARAMETERS:
        widest = sorted(widths, key=lambda name: -widths[name])[:5]
        named = ", ".join(f"{name!r} ({widths[name]})" for name in widest)
        raise DataError(
            f"The {len(widths):,} controls need {total:,} parameters, and at most "
            f"{MOST_PARAMETERS:,} are allowed. Each takes one for each risk, or one for each level "
            f"and risk; the widest are {named}. Merge levels, or use fewer controls."
        )


def check_table(table: Table, roles: Roles) -> Sample:
    """Check every column that an estimator will use. With no cause, every row is a failure."""
    frame, _ = typed(table, roles.kinds, roles.date_format)
    if frame.empty:
        raise DataError("The table has no rows.")
    if roles.id and roles.cause and frame[roles.cause].hasnans:
        blank = frame[roles.cause].isna() & before_last_episode(frame, roles)
        frame[roles.cause] = frame[roles.cause].astype(object).mask(blank, 0).infer_objects()
    frame = with_running_spells_ended(frame, roles)
    warn_of_unused_starts(table, roles)
    check_complete(frame)
    for name in (name for name, kind in roles.kinds.items() if kind != "label"):
        warn_of_placeholders(frame[name])
    coded = {name: _covariate(frame[name]) for name in roles.covariates}
    cause = np.ones(len(frame), np.int8)
    if roles.cause:
        cause = _causes(frame[roles.cause], [*roles.excluded], value_labels(table, roles.cause))
    time, entry, unit, dates, monthly = durations(frame, roles, cause > 0)
    sample = Sample(
        time,
        cause,
        {name: values for name, (values, _) in coded.items()},
        roles.own,
        {name: levels for name, (_, levels) in coded.items() if levels},
        entry,
        _weights(frame[roles.weights]) if roles.weights else None,
        unit=unit,
        monthly=monthly,
        by=roles.by,
    )
    survey = {roles.sampling_weights: _sampling_weights, roles.cluster: _clusters}
    found = {name: read(frame[name]) for name, read in survey.items() if name}
    if roles.id:
        episodes = Episodes.of(frame[roles.id], entry, time, cause)
        sample = _joined(sample, episodes, roles)
        found = {name: episodes.constant(name, values) for name, values in found.items()}
    else:
        warn_of_episodes(time, entry, sample.cause, dates)
    sample = sample.surveyed(*(found.get(x or "") for x in (roles.sampling_weights, roles.cluster)))
    if not sample.events()[1:].sum() > 0:
        raise DataError(
            f"No row fails: column {roles.cause!r} shows only censoring. Check its coding."
        )
    if sample.weights is not None and not sample.weights.all():
        sample = _without_unused_levels(sample.take(sample.weights > 0))  # they stand for nobody
    _check_size(sample)
    _check_covariates(sample.episodes)
    _check_not_nested(sample.episodes)
    _check_changes(sample)
    warn_of_repeated_controls(sample.episodes)
    return sample


def _joined(rows: Sample, episodes: Episodes, roles: Roles) -> Sample:
    time, cause, entry = episodes.spells(rows.cause)
    if rows.by:
        episodes.constant(rows.by, rows.covariates[rows.by])
    covariates, changes = episodes.paths(rows.covariates)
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
