"""The one validator: turns a table into a `Sample`, or says what is wrong with it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from crlib.copulas import Array
from crlib.errors import DataError, StatisticalWarning, suggestion
from crlib.numerics.sample import Sample
from crlib.sieve.layout import check_size

Table: TypeAlias = pd.DataFrame | xr.Dataset | Mapping[str, Any]
Names = str | Sequence[str] | None
MOST_LEVELS = 60


def as_names(names: Names) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def columns(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The named columns, which must exist and be equally long."""
    if not isinstance(table, pd.DataFrame | xr.Dataset | Mapping):
        raise DataError(
            "The table must be a pandas DataFrame, an xarray Dataset or a dict of columns, not "
            f"{type(table).__name__}. To read a file, call crlib.read_table first."
        )
    available = list(table.variables if isinstance(table, xr.Dataset) else table)
    for name in names:
        if name not in available:
            raise DataError(f"There is no column {name!r}. {suggestion(name, available)}")
        if available.count(name) > 1:
            raise DataError(f"Several columns are called {name!r}. Rename all but one.")
    if isinstance(table, pd.DataFrame):
        return table[list(dict.fromkeys(names))]
    found = {name: table[name] for name in names}
    found = {k: v.array if isinstance(v, pd.Series) else v for k, v in found.items()}
    found = {k: v if hasattr(v, "isna") else np.atleast_1d(np.asarray(v)) for k, v in found.items()}
    shapes = {name: values.shape for name, values in found.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise DataError(f"Columns must be one-dimensional and equally long, but are {shapes}.")
    return pd.DataFrame(found, copy=False)


def place(index: pd.Index, position: int) -> str:
    """A row by its label. `read_table` labels the rows of a text file by their lines."""
    return f"{'line' if index.name == 'line' else 'row'} {index[position]}"


def refuse(column: pd.Series, bad: Any, problem: str, remedy: str) -> None:
    """Raise a `DataError` that points at the first row where `bad` holds, if there is one."""
    rows = np.flatnonzero(bad)
    if rows.size:
        where = place(column.index, rows[0])
        more = f" and {rows.size - 1:,} more" if rows.size > 1 else ""
        value = column.iloc[rows[0]]
        shown = repr(value[:40]) if isinstance(value, str) else value
        raise DataError(
            f"Column {column.name!r} has {problem} at {where} ({shown}){more}. {remedy}"
        )


def check_complete(frame: pd.DataFrame, remedy: str = "Fill them in or remove those rows.") -> None:
    missing = {name: np.flatnonzero(pd.isna(column.array)) for name, column in frame.items()}
    counts = [
        f"{rows.size:,} in column {name!r} (first at {place(frame.index, rows[0])})"
        for name, rows in missing.items()
        if rows.size
    ]
    if counts:
        raise DataError(f"There are missing values: {'; '.join(counts)}. {remedy}")


def numbers(column: pd.Series, remedy: str = "Correct it to a number.") -> Array:
    refuse(column, [column.dtype.kind in "mMc"], "a date, a time span or a complex number",
           "Convert the column to plain numbers, such as days.")  # fmt: skip
    if column.dtype.kind not in "biuf":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        refuse(column, converted.isna(), "a value that is not a number", remedy)
        column = converted
    values = column.to_numpy(dtype=float)
    refuse(column, ~np.isfinite(values), "an infinite value", "Correct it or remove the row.")
    return values


def labels(column: pd.Series) -> pd.Series:
    """Values as text, with 2 and 2.0 alike."""
    codes, distinct = pd.factorize(column)
    text = [f"{v:.15g}" if isinstance(v, float | np.floating) else str(v) for v in distinct]
    return pd.Series(
        np.array([*text, None], dtype=object)[codes], column.index, object, column.name
    )


def level_codes(column: pd.Series, levels: list[str]) -> Array:
    codes = pd.Index(levels).get_indexer(labels(column))
    refuse(column, codes < 0, "a level that the fit never saw", f"Use one of {levels}.")
    return codes.astype(float)


def _covariate(column: pd.Series, categorical: bool) -> tuple[Array, list[str]]:
    """Numbers, or level codes with their labels."""
    if not categorical and not isinstance(column.dtype, pd.CategoricalDtype):
        text = column.dtype.kind not in "biufmMc"
        if not text or pd.to_numeric(column.astype(object), errors="coerce").notna().mean() > 0.5:
            return numbers(column, "Correct it, or declare the column categorical."), []
    levels = sorted(labels(column).unique())
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"Column {column.name!r} is categorical with {len(levels):,} levels, such as "
            f"{levels[0]!r}; at most {MOST_LEVELS} are allowed. Merge levels, or make it numeric."
        )
    return level_codes(column, levels), levels


def _durations(column: pd.Series) -> Array:
    values = numbers(column)
    refuse(column, values < 0, "a negative time", "Measure time from the start of the spell.")
    return values


def _causes(column: pd.Series) -> Array:
    remedy = "Use 0 for censored, 1 and 2 for the risks; crlib.code_causes converts other codings."
    whole = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
    values = column.to_numpy() if whole else numbers(column, remedy)
    refuse(column, (values != 0) & (values != 1) & (values != 2), "an unknown cause code", remedy)
    return values.astype(np.int8)


def _weights(column: pd.Series) -> Array:
    values = numbers(column)
    refuse(column, values < 0, "a negative weight", "A weight counts identical subjects.")
    if np.any(values != np.round(values)):
        warnings.warn(
            f"Column {column.name!r} has fractional weights. They are read as numbers of "
            "subjects, so intervals and tests are not valid for sampling weights.",
            StatisticalWarning,
            stacklevel=4,
        )
    return values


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


def check_table(
    table: Table,
    time: str,
    cause: str | None,
    z1: str | None = None,
    z2: str | None = None,
    controls: Names = None,
    categorical: Names = None,
    entry: str | None = None,
    weights: str | None = None,
) -> Sample:
    """Check every column that an estimator will use. With `cause=None`, every row is a failure."""
    covariates = [name for name in (z1, z2, *as_names(controls)) if name is not None]
    used = [name for name in (time, cause, entry, weights) if name is not None] + covariates
    for name in used:
        if used.count(name) > 1:
            raise DataError(
                f"Column {name!r} is given two roles. A covariate that moves both risks belongs "
                "in controls only."
            )
    for name in set(as_names(categorical)) - set(covariates):
        raise DataError(f"{name!r} is declared categorical but is not among z1, z2 and controls.")
    frame = columns(table, used)
    if frame.empty:
        raise DataError("The table has no rows.")
    check_complete(frame)
    coded = {name: _covariate(frame[name], name in as_names(categorical)) for name in covariates}
    sample = Sample(
        _durations(frame[time]),
        np.ones(len(frame), np.int8) if cause is None else _causes(frame[cause]),
        {name: values for name, (values, _) in coded.items()},
        (z1, z2),
        {name: levels for name, (_, levels) in coded.items() if levels},
        None if entry is None else _durations(frame[entry]),
        None if weights is None else _weights(frame[weights]),
    )
    if sample.entry is not None:
        late = (sample.entry >= sample.time) & (sample.entry > 0)
        remedy = f"Entry must come before {time!r}, with both measured from the same origin."
        refuse(frame[entry], late, "an entry at or after the exit", remedy)
    if not (sample.cause.any() if sample.weights is None else sample.events()[1:].any()):
        raise DataError(f"No row fails: column {cause!r} shows only censoring. Check its coding.")
    if sample.weights is not None and not sample.weights.all():
        sample = sample.take(sample.weights > 0)  # such rows stand for nobody
    check_size(sample)
    _check_covariates(sample)
    return sample
