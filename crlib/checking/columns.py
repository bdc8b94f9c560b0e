"""Takes columns from any kind of table, and points at the rows that are wrong."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr

from crlib.errors import DataError, suggestion

#: Also any table that narwhals knows, such as one of polars or Arrow.
Table: TypeAlias = pd.DataFrame | xr.Dataset | Mapping[Any, Any] | Any

MOST_LEVELS = 60


def column_keys(table: Table) -> list[Any]:
    """The named levels of a DataFrame's index count as columns too."""
    if isinstance(table, pd.DataFrame):
        return [*table, *(x for x in table.index.names if x is not None and x not in table)]
    if isinstance(table, Mapping):
        return list(getattr(table, "variables", table))
    if isinstance(frame := nw.from_native(table, pass_through=True), nw.DataFrame | nw.LazyFrame):
        return frame.collect_schema().names()
    raise DataError(
        "The table must be a pandas, polars or Arrow table, an xarray Dataset or a dict of "
        f"columns, not {type(table).__name__}. To read a file, call crlib.read_table first."
    )


def plain(text: object) -> str:
    """Without what does not show: stray spaces, and Unicode's other ways to write a letter."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).split())


def find_column(table: Table, name: object) -> str | None:
    """The table's own spelling of `name`, which may differ in letter case and spacing."""
    keys = list(map(str, column_keys(table)))
    if str(name) in keys:
        return str(name)
    matches = {key for key in keys if plain(key).casefold() == plain(name).casefold()}
    if len(matches) > 1:
        raise DataError(
            f"{name!r} could be any of the columns {sorted(matches)}. Spell it exactly."
        )
    return next(iter(matches), None)


def exactly(values: Any) -> pd.Series:
    """Python's objects in the narrowest type, but long whole numbers never as floats."""
    found = pd.Series(values, dtype=object)
    whole = pd.api.types.infer_dtype(found) in ("integer", "integer-na")
    long = whole and found.hasnans and found.dropna().abs().max() > 2**53
    return found if long else found.infer_objects()


def _values(column: Any) -> Any:
    """With its missing values, the order of its categories, its time zone and all its digits."""
    if isinstance(getattr(column, "dtype", None), pd.ArrowDtype):
        column = nw.from_native(pd.array(column).__arrow_array__(), series_only=True)
    if isinstance(column, nw.Series):  # its to_pandas would need pyarrow
        if column.dtype in (nw.Categorical, nw.Enum):
            ordered = column.dtype == nw.Enum or column.implementation.is_pyarrow()
            order = column.cat.get_categories().to_list() if ordered else None
            return pd.Categorical(column.to_list(), order)
        simple = column.dtype == nw.Duration or (
            column.dtype.is_numeric() and not column.null_count()
        )
        column = column.to_numpy() if simple else column.to_list()
    if np.ma.is_masked(column) and np.ndim(column) == 1:
        dated = column.dtype.kind in "mM"
        column = pd.Series(column.data).mask(column.mask) if dated else column.tolist()
    if isinstance(column, list | tuple) and all(map(pd.api.types.is_scalar, column)):
        column = exactly(column)
    if isinstance(column, pd.Series | pd.Index):
        return column.array
    return column if hasattr(column, "isna") else np.atleast_1d(np.asarray(column))


def _aligned(given: dict[str, Any]) -> tuple[dict[str, Any], pd.Index | None]:
    """Series are matched by their labels, in the order of the first."""
    series = {name: x for name, x in given.items() if isinstance(x, pd.Series)}
    index = next((x.index for x in series.values()), None)
    if not (others := [name for name, x in series.items() if not x.index.equals(index)]):
        return given, index
    labelled = [x.index for x in series.values() if x.index.is_unique and len(x) == len(index)]  # type: ignore[arg-type]
    if len(labelled) < len(given) or not all(x.isin(index).all() for x in labelled):
        raise DataError(
            f"The index of {others[0]!r} differs from that of {next(iter(series))!r}, and not all "
            "columns can be matched by label. Give one DataFrame, or arrays in the same order."
        )
    return {name: x.reindex(index) for name, x in series.items()}, index


def columns(table: Table, names: Iterable[str]) -> pd.DataFrame:
    """The named columns, which must exist and be equally long, under the names asked for."""
    keys, chosen = column_keys(table), dict[str, Any]()
    for name in dict.fromkeys(names):
        own = find_column(table, name)
        matches = [key for key in keys if str(key) == own]
        if not matches or matches[0] in chosen.values():
            reason = getattr(table, "attrs", {}).get("left_out", {}).get(name)
            raise DataError(f"There is no column {name!r}. {reason or suggestion(name, keys)}")
        if len(matches) > 1:
            raise DataError(f"Several columns are called {name!r}. Rename all but one.")
        chosen[name] = matches[0]
    if isinstance(table, pd.DataFrame):
        levels = set(chosen.values()) - set(table)
        table = {key: table[key] for key in chosen.values() if key not in levels} | {
            key: table.index.get_level_values(key).to_series(table.index) for key in levels
        }
    elif not isinstance(table, Mapping):
        table = nw.from_native(table).lazy().select(*chosen.values()).collect()
    given, index = _aligned({name: table[key] for name, key in chosen.items()})
    found = {name: _values(column) for name, column in given.items()}
    shapes = {name: values.shape for name, values in found.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise DataError(f"Columns must be one-dimensional and equally long, but are {shapes}.")
    if isinstance(table, xr.Dataset) and given:
        index = table.indexes.get(next(iter(given.values())).dims[0])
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


def check_missing(missing: pd.DataFrame, remedy: str = "Fill them in or remove the rows.") -> None:
    counts = [
        f"{gaps.sum():,} in column {name!r} (first at {place(missing.index, gaps.argmax())})"
        for name, gaps in missing.items()
        if gaps.any()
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
