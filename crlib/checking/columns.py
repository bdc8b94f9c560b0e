"""Takes columns from any kind of table, and points at the rows that are wrong."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from crlib.copulas import Array
from crlib.errors import DataError, suggestion

#: Also a polars or an Arrow table; crlib imports neither library.
Table: TypeAlias = pd.DataFrame | xr.Dataset | Mapping[Any, Any] | Any

MOST_LEVELS = 60


def _library(table: Table) -> str:
    return type(table).__module__.partition(".")[0]


def column_keys(table: Table) -> list[Any]:
    if isinstance(table, pd.DataFrame | Mapping):
        return list(table)
    if isinstance(table, xr.Dataset):
        return list(table.variables)
    if _library(table) == "polars" and hasattr(table, "collect_schema"):
        return table.collect_schema().names()
    if _library(table) == "pyarrow" and hasattr(table, "column_names"):
        return table.column_names
    raise DataError(
        "The table must be a pandas, polars or Arrow table, an xarray Dataset or a dict of "
        f"columns, not {type(table).__name__}. To read a file, call crlib.read_table first."
    )


def _values(column: Any) -> Any:
    if _library(column) == "pyarrow":
        column = column.to_pandas()
    elif _library(column) == "polars":  # its to_pandas needs pyarrow
        coded = str(column.dtype).startswith(("Categorical", "Enum"))
        return pd.Categorical(column.to_numpy()) if coded else column.to_numpy()
    if isinstance(column, pd.Series):
        return column.array
    return column if hasattr(column, "isna") else np.atleast_1d(np.asarray(column))


def columns(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The named columns, which must exist and be equally long. Their names become text."""
    keys, names = column_keys(table), list(dict.fromkeys(names))
    available = list(map(str, keys))
    for name in names:
        if name not in available:
            raise DataError(f"There is no column {name!r}. {suggestion(name, available)}")
        if available.count(name) > 1:
            raise DataError(f"Several columns are called {name!r}. Rename all but one.")
    places = [available.index(name) for name in names]
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, places].set_axis(names, axis=1)
    if _library(table) == "polars":
        table = table.lazy().select(names).collect()  # type: ignore[union-attr]
    found = {name: _values(table[keys[i]]) for name, i in zip(names, places)}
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
