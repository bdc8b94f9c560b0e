"""Takes columns from any kind of table, and points at the rows that are wrong."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from crlib.copulas import Array
from crlib.errors import CodingWarning, DataError, suggestion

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


def exactly(values: Any) -> pd.Series:
    """Python's objects in the narrowest type, but long whole numbers never as floats."""
    found = pd.Series(values, dtype=object)
    whole = pd.api.types.infer_dtype(found) in ("integer", "integer-na")
    return (
        found
        if whole and found.hasnans and found.dropna().abs().max() > 2**53
        else found.infer_objects()
    )


def _values(column: Any) -> Any:
    """With its missing values, the order of its categories, its time zone and all its digits."""
    if _library(column) == "pyarrow":
        column = column.to_pandas(integer_object_nulls=True)
        return (exactly(column) if column.dtype == object else column).array
    if _library(column) == "polars":  # its to_pandas needs pyarrow
        kind = column.dtype
        if str(kind).startswith(("Categorical", "Enum")):
            order = kind.categories.to_list() if str(kind).startswith("Enum") else None
            return pd.Categorical(column.to_numpy(), order)
        if zone := getattr(kind, "time_zone", None):
            return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone).array
        column = (
            column.to_list() if kind.is_integer() and column.null_count() else column.to_numpy()
        )
    if np.ma.is_masked(column) and np.ndim(column) == 1:
        dated = column.dtype.kind in "mM"
        column = pd.Series(column.data).mask(column.mask) if dated else column.tolist()
    if isinstance(column, list | tuple) and all(map(pd.api.types.is_scalar, column)):
        column = exactly(column)
    if isinstance(column, pd.Series):
        return column.array
    return column if hasattr(column, "isna") else np.atleast_1d(np.asarray(column))


def _aligned(given: dict[str, Any]) -> tuple[dict[str, Any], pd.Index | None]:
    """Series are matched by their labels, in the order of the first."""
    series = {name: x for name, x in given.items() if isinstance(x, pd.Series)}
    index = next((x.index for x in series.values()), None)
    if not (others := [name for name, x in series.items() if not x.index.equals(index)]):
        return given, index
    same = len({len(x) for x in series.values()}) == 1 and all(
        x.index.is_unique and x.index.isin(index).all() for x in series.values()
    )
    if same and len(series) == len(given):
        return {name: x.reindex(index) for name, x in series.items()}, index
    warnings.warn(
        f"The index of {others[0]!r} differs from that of {next(iter(series))!r}, and the columns "
        "cannot all be matched by label. They are matched by position. Give one DataFrame instead.",
        CodingWarning,
        stacklevel=5,
    )
    return given, None


def columns(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The named columns, which must exist and be equally long. Their names become text."""
    keys, names = column_keys(table), list(dict.fromkeys(names))
    available = list(map(str, keys))
    for name in names:
        if name not in available:
            reason = getattr(table, "attrs", {}).get("left_out", {}).get(name)
            raise DataError(f"There is no column {name!r}. {reason or suggestion(name, available)}")
        if available.count(name) > 1:
            raise DataError(f"Several columns are called {name!r}. Rename all but one.")
    places = [available.index(name) for name in names]
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, places].set_axis(names, axis=1)
    if _library(table) == "polars":
        table = table.lazy().select(names).collect()  # type: ignore[union-attr]
    given, index = _aligned({name: table[keys[i]] for name, i in zip(names, places)})
    found = {name: _values(column) for name, column in given.items()}
    shapes = {name: values.shape for name, values in found.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise DataError(f"Columns must be one-dimensional and equally long, but are {shapes}.")
    if isinstance(table, xr.Dataset) and given:
        index = table.indexes.get(given[names[0]].dims[0])
    return pd.DataFrame(found, index, copy=False)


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


def check_complete(frame: pd.DataFrame) -> None:
    check_missing(frame.isna(), "Fill them in or remove those rows.")


def check_missing(frame: pd.DataFrame, remedy: str) -> None:
    """`frame` is true where a value is missing."""
    missing = {name: np.flatnonzero(column) for name, column in frame.items()}
    counts = [
        f"{rows.size:,} in column {name!r} (first at {place(frame.index, rows[0])})"
        for name, rows in missing.items()
        if rows.size
    ]
    if counts:
        raise DataError(f"There are missing values: {'; '.join(counts)}. {remedy}")


def _float_text(value: Any) -> str:
    return f"{value:.0f}" if 1e15 <= abs(value) < 1e22 else f"{value:.15g}"


def labels(column: pd.Series) -> pd.Series:
    """Values as text, with 2 and 2.0 alike."""
    codes, distinct = pd.factorize(column)
    text = [_float_text(v) if isinstance(v, float | np.floating) else str(v) for v in distinct]
    return pd.Series(
        np.array([*text, None], dtype=object)[codes], column.index, object, column.name
    )


def level_codes(column: pd.Series, levels: list[str]) -> Array:
    codes = pd.Index(levels).get_indexer(labels(column))
    refuse(column, codes < 0, "a level that the fit never saw", f"Use one of {levels}.")
    return codes.astype(float)
