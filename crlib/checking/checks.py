"""What a table must pass once its values are read. Each check raises a `DataError` or nothing."""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crlib.checking.columns import Table, refuse
from crlib.checking.levels import value_labels
from crlib.checking.roles import Roles
from crlib.copulas import Array
from crlib.errors import DataError
from crlib.sample import TYPICAL_ROWS, Sample

MOST_RISKS, MOST_EXCLUDED, MOST_GROUPS = 10, 20, 20
#: 9, −1, −8, 999.9, 9998, 777 and their like, and the first days of the usual calendars.
PLACEHOLDER = re.compile(
    r"(-[178]|-77|-88|-?(9+|9+[78]|777+|888+))(\.9+|\.0)?|"
    r"(0001|1753|1800|1900|1960|1970)-01-01.*|1899-12-3.*"
)
#: A heap of rows with one value; the most codes at an end; so many rows alike are no chance.
HEAP, FEW, PATTERN = 5, 10, 20
#: A row may hold this share of the information that it and all less extreme rows have.
LARGEST_SHARE = 0.99


class Reading(NamedTuple):
    table: Table
    roles: Roles
    #: The columns in use, typed and complete.
    frame: pd.DataFrame
    #: With one entry for each row of the table, and with one for each spell.
    rows: Sample
    sample: Sample
    #: The rows' starts and ends, on the calendar if the table has one. None if it has no starts.
    spans: Array | None


def some_row_fails(read: Reading) -> None:
    if not read.sample.events()[1:].sum() > 0:
        raise DataError(
            f"No row fails: column {read.roles.cause!r} shows only censoring. Check its coding."
        )


def model_is_within_limits(read: Reading) -> None:
    """Before anything is built. The hazards count their curves and products when they have them."""
    sample = read.sample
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
    sample.check_size(sum(len(sample.levels.get(name, "1")) for name in sample.covariates))


def no_placeholders(read: Reading) -> None:
    for name, kind in read.roles.kinds.items():
        column, meanings = read.frame[name], value_labels(read.table, name)
        if kind in ("covariate", "duration", "moment") and column.dtype.kind in "iufM":
            remedy = (
                "Make it missing, or give a censored spell its time under follow-up. If it is a "
                "real value, change it slightly, or change the column's units."
            )
            found = column.isin(_codes_apart(column, meanings) or _codes_within(column))
            refuse(column, found, "what looks like a placeholder for an unknown value", remedy)


def _codes_apart(column: pd.Series, meanings: dict[Any, str]) -> list[Any]:
    """The values at either end that look like codes or have a label, and stand apart."""

    def is_code(value: Any) -> bool:
        return bool(PLACEHOLDER.fullmatch(str(value))) or value in meanings

    if not (is_code(column.min()) or is_code(column.max())):
        return []
    counts = column.value_counts().sort_index()
    codes = np.array([*map(is_code, counts.index.array[:FEW])] + [False]).argmin()
    tops = np.array([*map(is_code, counts.index.array[::-1][:FEW])] + [False]).argmin()
    if len(rest := counts.index[codes : len(counts) - tops]) < 2:
        return []
    span, widest, found = rest[-1] - rest[0], (rest[1:] - rest[:-1]).max(), list[Any]()
    for side in filter(len, (counts.iloc[:codes][::-1], counts.iloc[len(counts) - tops :])):
        code, dated = side.index[0], column.dtype.kind == "M"
        gap = code - rest[-1] if code > rest[0] else rest[0] - code
        alone_negative = not dated and code < 0 <= rest[0] and len(rest) > FEW
        heaped = side.sum() >= HEAP and (gap > 3 * widest or alone_negative)
        far = gap > span and len(rest) > 2 and (dated or not -9 < code <= 9)
        if heaped or far:
            found += list(side.index)
    return found


def _codes_within(column: pd.Series) -> list[Any]:
    """Or one such value that is far commoner than any other. At an end it would be a cap."""
    counts = column.iloc[:: len(column) // TYPICAL_ROWS + 1].value_counts()
    counts = counts[~counts.index.isin([0, 9, column.min(), column.max()])]
    if len(counts) < PATTERN or counts.iloc[0] < PATTERN * counts.iloc[1]:
        return []
    return [x for x in counts.index[:1] if PLACEHOLDER.fullmatch(str(x))]


def no_row_outweighs_the_rest(read: Reading) -> None:
    """A row's information grows with the square of its weight, and of its distance from most."""
    rows, weights = read.rows, read.roles.sampling_weights
    sizes = {k: abs(z - np.median(z)) for k, z in rows.covariates.items() if k not in rows.levels}
    sizes |= {weights: read.frame[weights].to_numpy(float)} if weights else {}
    for name, own in sizes.items():
        problem = "a weight" if name == weights else "a value"
        remedy = (
            f"It holds over {LARGEST_SHARE:.0%} of what it and all less extreme rows can tell. "
            "Correct or remove the row. If it is real, cap it, or take a covariate's logarithm."
        )
        refuse(read.frame[name], _dominant(own, rows.counts), f"{problem} far too large", remedy)


def _dominant(sizes: Array, copies: Array) -> Array:
    """Each of the largest is set against those below it, so two cannot hide each other."""
    sizes = np.where(copies > 0, sizes / (sizes.max() or 1), 0)
    used = np.count_nonzero(sizes)
    if (count := min(used // 100 + 3, used - PATTERN)) < 1:
        return np.zeros(len(sizes), bool)
    order = np.argpartition(sizes, -count)
    top = order[-count:][np.argsort(sizes[order[-count:]])]
    own, held = sizes[top] ** 2, copies * sizes**2
    below = held[order[:-count]].sum() + np.append(0, np.cumsum(held[top])[:-1])
    return sizes >= np.min(sizes[top], where=own > LARGEST_SHARE * (own + below), initial=np.inf)


def rows_are_not_stacked_by_cause(read: Reading) -> None:
    """Then rows come in equal sets, alike but for the cause, with one failure at most."""
    rows = read.rows
    if 2 * np.count_nonzero(rows.cause) > len(rows) or read.roles.id:
        return
    times = np.unique(rows.time, return_counts=True)[1]
    if np.gcd.reduce(times) == 1:
        return
    keys = [rows.time] if len(times) >= PATTERN else [rows.time, *rows.covariates.values()]
    sets = pd.Series(rows.cause > 0).groupby([*keys, np.array(rows.counts)]).agg(["size", "sum"])
    size = np.gcd.reduce(sets["size"])
    if size > 1 and len(sets) >= PATTERN and (size * sets["sum"] <= sets["size"]).all():
        raise DataError(
            f"Each value of {read.roles.time or read.roles.end!r} comes in {size} rows, of which "
            "at most one fails, as if each subject had a row for each cause. Keep one row for each "
            "subject: the one with its failure, or any if it has none."
        )


def rows_are_not_episodes(read: Reading) -> None:
    """With no id. Censored rows are then often continued by another row, and failures never."""
    censored = read.rows.cause == 0
    if read.roles.id or censored.sum() < PATTERN:
        return
    for sign, continued, could_be in _continuations(read):
        links, chance = continued[censored], continued[~censored & could_be]
        if links.mean() > 0.25 and links.mean() * len(chance) > 10 * (chance.sum() + 1):
            refuse(
                read.frame[read.roles.time or read.roles.end],
                continued & censored,
                f"a censored row that is continued by {sign}",
                "Such rows look like episodes or person-periods: pieces of one spell. Name the "
                "column that tells whose they are with the option id. If each row is a subject of "
                "its own, name a column that numbers the rows.",
            )


def _continuations(read: Reading) -> Iterator[tuple[str, Array, Array | bool]]:
    """Ways to tell that a row goes on: their words, the rows that do, and those that could have."""
    rows = read.rows
    if read.spans is not None:
        starts, ends = read.spans.astype(np.float32) if rows.entry is not None else read.spans
        values, counts = np.unique(starts, return_counts=True)
        yield "one that starts where it ends", np.isin(ends, values[counts == 1]), True
        alike = np.roll(rows.counts, -1) == rows.counts
        yield "the next", (np.roll(starts, -1) == ends) & alike, True
    else:
        steps, first = np.diff(rows.time, append=0), rows.time == rows.time.min()
        follows = np.isclose(steps, np.min(steps, where=steps > 0, initial=np.inf))
        if follows[rows.cause == 0].sum() > 0.9 * np.count_nonzero(~first):
            yield "the next, one period later", follows, True
    for name in filter(None, [read.roles.cluster, *rows.covariates]):
        codes, distinct = pd.factorize(read.frame[name])
        if len(rows) / 1000 < len(distinct) < 0.9 * len(rows):
            last = pd.Series(rows.time).groupby(codes).transform("max").to_numpy()
            varied = np.bincount(codes, rows.time < last)[codes] > 0
            yield f"a later one with the same {name!r}", rows.time < last, varied


def covariates_vary(read: Reading) -> None:
    """Each must, and in a way that those before it do not."""
    sample, earlier = read.sample.episodes, list[Array]()
    for name, values in sample.covariates.items():
        if not np.ptp(values):
            raise DataError(
                f"Column {name!r} is constant, the same in every row, so it cannot move a risk. "
                "Choose a covariate that varies."
            )
        if name not in sample.levels:
            residual = (values - values.mean()) / np.ptp(values)
            size = np.linalg.norm(residual)
            for other in earlier:
                residual -= (other @ residual) * other
            if (left := np.linalg.norm(residual)) < 1e-7 * size:
                raise DataError(
                    f"Column {name!r} is a linear function of the other covariates. Leave it out."
                )
            earlier.append(residual / left)


def excluded_covariates_are_not_nested(read: Reading) -> None:
    """A category that fixes an excluded covariate would carry it into the other risks."""
    sample = read.sample.episodes
    for name, other in product(sample.risk_of, sample.covariates):
        if name == other or not {name, other} & sample.levels.keys():
            continue
        z, by = sample.covariates[name], sample.covariates[other]
        absorbs = other in sample.levels and other not in sample.risk_of
        if _determines(by, z) and (absorbs or _determines(z, by)):
            raise DataError(
                f"Column {other!r} determines the excluded covariate {name!r}, which then has no "
                f"variation of its own to identify theta. Leave out {other!r}."
            )


def _determines(codes: Array, values: Array) -> bool:
    """Whether rows with the same code have the same value."""
    index = pd.factorize(codes)[0]
    one_for_each = np.empty(index.max() + 1)
    one_for_each[index] = values
    return bool(np.all(one_for_each[index] == values))


def changes_come_at_different_times(read: Reading) -> None:
    sample, rows = read.sample, read.sample.episodes
    for name in sample.changing:
        t = np.quantile(sample.time[sample.cause > 0], np.arange(0.5, 20) / 20, method="lower")
        at_risk = (rows.covariates[name][(rows.entry < x) & (x <= rows.time)] for x in t)
        if not any(len(z) and np.ptp(z) for z in at_risk):
            raise DataError(
                f"Column {name!r} changes at the same time in every spell, so it never differs "
                "between those at risk. Its effect cannot be told from that of time. Leave it out."
            )


CHECKS = (
    some_row_fails,
    model_is_within_limits,
    no_placeholders,
    no_row_outweighs_the_rest,
    rows_are_not_stacked_by_cause,
    rows_are_not_episodes,
    covariates_vary,
    excluded_covariates_are_not_nested,
    changes_come_at_different_times,
)
